"""Mains hum in a microphone's sound. The pitch tracker would take it for the voice."""

import numpy as np
from scipy import signal

from corpora.acoustics.analysis import frame_power
from corpora.acoustics.levels import without_padding

_LINES_HZ = sorted({*range(50, 400, 50), *range(60, 400, 60)})  # higher ones pass for no pitch
_WINDOW_S = 0.5
_BESIDE_HZ = (5, 15)
_STANDS_OUT = 30.0  # times the power beside it
_PAUSE = 0.25  # of the loud frames' power, at most
_NOTCH_HZ = 4.0


def without_hum(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Notch the multiples of 50 or 60 Hz at which a line goes on through the pauses.

    Sound with no such line is returned as it is, and so is sound too short or too steady to tell.
    """
    window = round(_WINDOW_S * rate_hz)
    if len(samples) < 2 * window or not samples.any():
        return samples
    quiet, loud = np.percentile(without_padding(frame_power(samples, rate_hz)), [3, 97])
    if quiet > _PAUSE * loud:
        return samples
    hertz, _, spectra = signal.spectrogram(
        samples, rate_hz, "hann", window, window // 2, scaling="spectrum"
    )
    steady = np.percentile(spectra[hertz < 2 * _LINES_HZ[-1]], 10, axis=1)

    def is_hum(line_hz: float) -> bool:
        away_hz = np.abs(hertz[: len(steady)] - line_hz)
        beside = steady[(away_hz > _BESIDE_HZ[0]) & (away_hz < _BESIDE_HZ[1])]
        # A held vowel is a line too, but a louder one than the pauses could hold.
        return bool(_STANDS_OUT * np.median(beside) < steady[away_hz.argmin()] < 2 * quiet)

    notches = [
        np.concatenate(signal.iirnotch(line_hz, line_hz / _NOTCH_HZ, rate_hz))
        for line_hz in filter(is_hum, _LINES_HZ)
    ]
    return signal.sosfiltfilt(notches, samples) if notches else samples
