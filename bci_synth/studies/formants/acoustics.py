"""A vowel's first four formants, by linear prediction."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

RATE_HZ = 10_000  # room for five formants
_ORDER = 12
_WINDOW_S = 0.03
_LOWEST_HZ, _WIDEST_HZ = 180.0, 700.0


def measure_formants(sound: NDArray[np.floating], start_s: float, end_s: float) -> NDArray:
    """F1 to F4 in Hz: the median of five windows in the vowel's middle fifth. NaN if not found."""
    length = round(_WINDOW_S * RATE_HZ)
    found = []
    for centre_s in start_s + (end_s - start_s) * np.linspace(0.4, 0.6, 5):
        first = max(round(centre_s * RATE_HZ) - length // 2, 0)
        samples = sound[first : first + length + 1].astype(float)
        if len(samples) > length and len(peaks_hz := _resonances(samples)) >= 4:
            found.append(peaks_hz[:4])
    return np.median(found, axis=0) if found else np.full(4, np.nan)


def _resonances(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    frame = (samples[1:] - 0.97 * samples[:-1]) * np.hamming(len(samples) - 1)
    lags = signal.correlate(frame, frame, method="direct")[len(frame) - 1 :][: _ORDER + 1]
    if lags[0] <= 0:
        return np.zeros(0)
    lags[0] *= 1 + 1e-9
    poles = np.roots(np.r_[1, -linalg.solve_toeplitz(lags[:-1], lags[1:])])
    poles = poles[poles.imag > 0]
    hertz = np.angle(poles) * RATE_HZ / (2 * np.pi)
    width_hz = -np.log(np.abs(poles)) * RATE_HZ / np.pi
    return np.sort(hertz[(hertz > _LOWEST_HZ) & (width_hz < _WIDEST_HZ)])
