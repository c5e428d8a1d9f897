"""The simulated participant's own articulators. No voice has these, and no decoder aims at them.

Each sound pulls the articulators that it needs towards a position, for a little longer than it
lasts. Where pulls overlap they are blended by their strength, so a sound colours its neighbours.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from calibration.trials import to_frames

ARTICULATORS = (
    "jaw", "lip_closure", "lip_rounding", "tip_height", "tip_front", "body_height", "body_front",
    "velum", "glottis", "breath", "larynx",
)  # fmt: skip
_QUICKNESS_FRAMES = np.array([3, 1.5, 3.5, 1.2, 2, 2.5, 3, 3, 1.2, 2, 4])  # how far a pull reaches
_VOWEL_PULL, _CONSONANT_PULL, _NEUTRAL_PULL = 1.0, 4.0, 0.15
_SLOPPINESS = 0.1  # the spread of a position, from one instance to the next
_RISE_FRAMES, _RISE, _FALL = 35, 2.0, 0.6  # of the larynx, at a question's end and through any text


def _vowel(height: float, front: float, rounding: float = -0.3) -> dict[str, float]:
    return {"jaw": height, "body_height": height, "body_front": front, "lip_rounding": rounding}


_VOWELS = {
    "ij": _vowel(1, 1), "yɥ": _vowel(1, 0.8, 1), "uw": _vowel(1, -1, 1), "ɪᵻ": _vowel(0.6, 0.6),
    "ʊ": _vowel(0.6, -0.6, 0.5), "e": _vowel(0.4, 0.9), "ø": _vowel(0.4, 0.6, 0.9),
    "o": _vowel(0.3, -1, 0.9), "ə": _vowel(0, 0, 0), "ɛ": _vowel(-0.3, 0.7),
    "œ": _vowel(-0.3, 0.4, 0.6), "ʌɐ": _vowel(-0.4, -0.3), "ɔɒ": _vowel(-0.4, -0.9, 0.5),
    "æ": _vowel(-0.8, 0.6), "a": _vowel(-1, 0.1), "ɑ": _vowel(-1, -0.7),
    "ɜɚ": _vowel(0, -0.2, 0.2) | {"tip_height": 0.5, "tip_front": -1},
}  # fmt: skip
_CONSONANTS = {
    "pbm": {"lip_closure": 1.5, "jaw": 0.6}, "fv": {"lip_closure": 0.9, "lip_rounding": -1},
    "θð": {"tip_height": 0.7, "tip_front": 1.4}, "tdnɾʔ": {"tip_height": 1.5, "tip_front": 0.4},
    "sz": {"tip_height": 1, "tip_front": 0.4, "jaw": 1.4},
    "ʃʒ": {"tip_height": 1, "tip_front": -0.6, "jaw": 1.3, "lip_rounding": 0.6},
    "l": {"tip_height": 1.3, "body_height": -0.5}, "ɹr": {"tip_height": 0.6, "tip_front": -1.3},
    "kɡgŋx": {"body_height": 1.8}, "ɲ": {"body_height": 1.8, "body_front": 1.2},
    "ʁ": {"body_height": 0.5, "body_front": -1.6}, "h": {},
}  # fmt: skip
_NASAL, _VOICELESS = "mnŋɲ\u0303", "ptkfθsʃhxʔ"
_POSITIONS = {
    symbol: (positions, pull)
    for table, pull in ((_VOWELS, _VOWEL_PULL), (_CONSONANTS, _CONSONANT_PULL))
    for symbols, positions in table.items()
    for symbol in symbols
}


def articulate(
    sounds: Sequence[tuple[float, str]], frames: int, rises: bool, random: np.random.Generator
) -> NDArray[np.float64]:
    """(frames, articulators), all 0 at rest, from each IPA sound's start in seconds."""
    pulls, pulled = np.zeros((2, frames, len(ARTICULATORS)))
    for (start_s, sound), (end_s, _) in pairwise(sounds):
        symbols = [symbol for symbol in sound if symbol in _POSITIONS]
        edges = np.linspace(to_frames(start_s), to_frames(end_s), len(symbols) + 1).astype(int)
        for symbol, (first, stop) in zip(symbols, pairwise(edges.clip(0)), strict=True):
            positions, pull = _POSITIONS[symbol]
            positions = positions | {
                "velum": 1.5 * any(letter in _NASAL for letter in sound),
                "glottis": 1.5 * (symbol in _VOICELESS),
                "breath": 1.5,
            }
            for name, position in positions.items():
                column = ARTICULATORS.index(name)
                pulls[first:stop, column] += pull
                pulled[first:stop, column] += pull * random.normal(position, _SLOPPINESS)
    if len(speaking := np.flatnonzero(pulls.any(axis=1))):
        until_end = speaking[-1] - speaking
        tune = _FALL * (2 * until_end / len(speaking) - 1)
        pulled[speaking, -1] = tune + rises * _RISE * np.maximum(1 - until_end / _RISE_FRAMES, 0)
        pulls[speaking, -1] = 1
    for array in (pulls, pulled):
        for column, reach in zip(array.T, _QUICKNESS_FRAMES, strict=True):
            column[:] = gaussian_filter1d(column, reach, mode="constant")
    return pulled / (pulls + _NEUTRAL_PULL)
