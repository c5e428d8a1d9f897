"""Loudness: 0 is silence, 1 is an ordinary vowel, and each tenth between them is 5 dB."""

import numpy as np
from numpy.typing import ArrayLike

VOWEL_RMS = 0.07
_RANGE_DB = 50.0


def rms_of(loudness: float) -> float:
    """The level that a loudness above 0 stands for, where full scale is 1."""
    return VOWEL_RMS * 10 ** ((loudness - 1) * _RANGE_DB / 20)


def loudness_of(power: ArrayLike) -> np.ndarray:
    """The loudness of a mean square."""
    level_db = 10 * np.log10(np.maximum(power, 1e-30) / VOWEL_RMS**2)
    return np.maximum(1 + level_db / _RANGE_DB, 0.0)
