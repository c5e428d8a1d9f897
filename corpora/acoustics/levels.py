"""Telling speech from the room by its level. `power` is each frame's mean square."""

import numpy as np
from scipy.ndimage import binary_opening

from corpora.acoustics.loudness import VOWEL_RMS, loudness_of

_ABOVE_ROOM = 4.0  # a room's noise swells this far above its quietest frames
_SHORTEST_SOUND_FRAMES = 5


def speech_by_level(power: np.ndarray) -> np.ndarray:
    """The frames that stand out from the room's noise and are within 35 dB of the loud ones."""
    level_db = 10 * np.log10(power + 1e-20)
    quiet_db, loud_db = np.percentile(level_db, [3, 97])
    # Where nothing is 20 dB quieter than the loud frames, the item has no silence to go by.
    return level_db > min(max(quiet_db + 8, loud_db - 35), loud_db - 20)


def vowel_gain(power: np.ndarray) -> float:
    """What brings the middle of the louder half of speech, which is mostly vowels, to 0.07 RMS."""
    above_room = _above_room(power)
    heard = power[above_room > 0] if above_room.any() else power
    return VOWEL_RMS / float(np.sqrt(np.percentile(heard[speech_by_level(heard)], 75)))


def measure_loudness(power: np.ndarray) -> np.ndarray:
    """Each frame's loudness, without the room's noise. `power` has had its `vowel_gain`."""
    return loudness_of(_above_room(power))


def without_padding(power: np.ndarray) -> np.ndarray:
    """The frames that were recorded, and not the zeros that an editor pads with."""
    return power[power > 1e-12 * power.max()]


def _above_room(power: np.ndarray) -> np.ndarray:
    quiet, loud = np.percentile(without_padding(power), [5, 99.5])
    excess = power - min(_ABOVE_ROOM * quiet, loud / 10)
    return np.where(binary_opening(excess > 0, np.ones(_SHORTEST_SOUND_FRAMES)), excess, 0.0)
