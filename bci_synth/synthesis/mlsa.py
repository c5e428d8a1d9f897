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
        _kernels.compile_mlsa()
        self._alpha = float(alpha)
        self._state = np.zeros((2 + coefficients, _kernels.ORDER))
        self._previous: NDArray[np.float64] | None = None
        # Each coefficient's log spectrum, at even steps of warped frequency.
        warped = (np.arange(_GRID) + 0.5) * np.pi / _GRID
        delay = np.exp(-1j * np.outer(warped, np.arange(coefficients)))
        spectra = (delay + alpha * np.roll(delay, 1, axis=1)).T
        self._spectra = np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=1))
        self._hertz_share = (1 - alpha**2) / (1 + 2 * alpha * np.cos(warped) + alpha**2) / _GRID

    def stable_coefficients(
        self, mel: NDArray[np.floating], loudest_rms: float, *, exactly: bool = False
    ) -> NDArray:
        """Filter coefficients for any finite `mel`, flattened and turned down only if need be.

        With `exactly`, the level is `loudest_rms` whatever that of `mel` is.
        """
        if len(mel) != len(self._spectra):  # the compiled loops would not notice
            raise ValueError(f"expected {len(self._spectra)} coefficients, not {len(mel)}")
        return _kernels.to_stable_coefficients(
            np.ascontiguousarray(mel, np.float64),
            self._alpha,
            self._spectra,
            self._hertz_share,
            _LARGEST_LOG_SPECTRUM,
            float(loudest_rms),
            exactly,
        )

    def process(
        self, excitation: NDArray[np.float64], coefficients: NDArray, glide: int | None = None
    ) -> NDArray[np.float64]:
        """Filter one frame in place, arriving at `coefficients` after `glide` samples, or last."""
        start = coefficients if self._previous is None else self._previous
        _kernels.filter_mlsa(excitation[:glide], start, coefficients, self._alpha, self._state)
        if glide is not None:
            held = excitation[glide:]
            _kernels.filter_mlsa(held, coefficients, coefficients, self._alpha, self._state)
        self._previous = coefficients
        return excitation
