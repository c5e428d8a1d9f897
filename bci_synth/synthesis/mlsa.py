"""The mel log spectrum approximation filter: a spectral envelope from mel-cepstra."""

import numpy as np
from numpy.typing import NDArray

from bci_synth.synthesis import _kernels

# The approximation is accurate while a stage's log spectrum is under 6, and unstable past 7.65.
_LARGEST_LOG_SPECTRUM = 6.5
_GRID = 128


class MlsaFilter:
    """A streaming MLSA filter whose coefficients glide from each frame to the next."""

    def __init__(self, coefficients: int, alpha: float) -> None:
        self._alpha = float(alpha)
        self._state = np.zeros((3 + coefficients + 1, _kernels.ORDER))
        self._previous: NDArray[np.float64] | None = None
        self._to_filter = np.linalg.inv(np.eye(coefficients) + alpha * np.eye(coefficients, k=1))
        # Each coefficient's log spectrum, at even steps of warped frequency.
        warped = (np.arange(_GRID) + 0.5) * np.pi / _GRID
        delay = np.exp(-1j * np.outer(warped, np.arange(coefficients)))
        self._spectra = delay[:, 1:] + alpha * delay[:, :-1]
        self._hertz_share = (1 - alpha**2) / (1 + 2 * alpha * np.cos(warped) + alpha**2) / _GRID

    def stable_coefficients(self, mel: NDArray[np.floating], loudest_rms: float) -> NDArray:
        """Filter coefficients for any finite `mel`, flattened and turned down only if need be."""
        b = self._to_filter @ mel
        tilt_limit = _LARGEST_LOG_SPECTRUM / (1 + abs(self._alpha))
        b[1] = min(max(b[1], -tilt_limit), tilt_limit)
        detail = self._spectra[:, 1:] @ b[2:]
        scale = _LARGEST_LOG_SPECTRUM / max(np.abs(detail).max(), _LARGEST_LOG_SPECTRUM)
        b[2:] *= scale
        power = self._hertz_share @ np.exp(
            2 * (scale * detail.real + b[1] * self._spectra[:, 0].real)
        )
        b[0] = min(max(b[0], -30.0), np.log(loudest_rms / np.sqrt(power)))
        return b

    def process(
        self, excitation: NDArray[np.float64], coefficients: NDArray
    ) -> NDArray[np.float64]:
        """Filter one frame in place, arriving at `coefficients` at its end."""
        start = coefficients if self._previous is None else self._previous
        _kernels.filter_mlsa(excitation, start, coefficients, self._alpha, self._state)
        self._previous = coefficients
        # Every fixed filter is stable, but wild changes between them can still pump energy in.
        if not excitation @ excitation < 1e4 * len(excitation):
            self._state[:] = 0
            excitation[:] = 0
        return excitation
