"""Mains hum in a microphone's sound. The pitch tracker would take it for the voice."""

import numpy as np
from scipy import signal

_MAINS_HZ = (50, 60)
_HIGHEST_HZ = 400  # a higher harmonic is no pitch
_WINDOW_S = 0.5
_BESIDE_HZ = (5, 15)
_STANDS_OUT = 10.0  # times the power beside it
_NOTCH_HZ = 4.0


def without_hum(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Notch a steady line at 50 or 60 Hz, and those of its harmonics that stand out too.

    Sound with no such line, or too short to tell, is returned as it is.
    """
    window = round(_WINDOW_S * rate_hz)
    if len(samples) < window:
        return samples
    # Speech comes and goes, so the median over time leaves what is steady.
    hertz, power = signal.welch(samples, rate_hz, nperseg=window, average="median")

    def stands_out(line_hz: float) -> bool:
        away_hz = np.abs(hertz - line_hz)
        beside = power[(away_hz > _BESIDE_HZ[0]) & (away_hz < _BESIDE_HZ[1])]
        return bool(power[away_hz.argmin()] > _STANDS_OUT * np.median(beside))

    notches = [
        np.concatenate(signal.iirnotch(line_hz, line_hz / _NOTCH_HZ, rate_hz))
        for mains_hz in filter(stands_out, _MAINS_HZ)
        for line_hz in filter(stands_out, range(mains_hz, _HIGHEST_HZ, mains_hz))
    ]
    return signal.sosfiltfilt(notches, samples) if notches else samples
