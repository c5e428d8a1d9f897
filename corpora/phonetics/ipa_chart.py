"""The IPA chart as numbers: what sounds have in common, and which one is nearest to another."""

import functools
from collections.abc import Sequence

import numpy as np

# From close to open; in each row front, central and back; in each place unrounded, then rounded.
_VOWEL_CHART = ("iy ɨʉ ɯu", "ɪʏ ᵻᵿ .ʊ", "eø ɘɵ ɤo", ".. ə. ..", "ɛœ ɜɞ ʌɔ", "æ. ɐ. ..", ".ɶ a. ɑɒ")
# From the lips to the glottis; in each place voiceless, then voiced.
_CONSONANT_CHART = {
    "stop":        "pb .. .. td .. ʈɖ cɟ kg qɢ ʔ.",
    "nasal":       ".m .ɱ .. .n .. .ɳ .ɲ .ŋ .ɴ ..",
    "fricative":   "ɸβ fv θð sz ʃʒ ʂʐ çʝ xɣ χʁ hɦ",
    "approximant": ".. .ʋ .. .ɹ .. .ɻ .j .ɰ .. ..",
    "lateral":     ".. .. .. ɬl .. .ɭ .ʎ .ʟ .. ..",
}  # fmt: skip
_PLACES = 10
_GLIDES = {"j": "i", "w": "u", "ɥ": "y"}
# Sounds that are not on those charts, and one that is and will do for them.
_LIKE = str.maketrans("rɾɽʀɫɕʑħʕʍɓɗɠɝɚ", "ɹɹɻʁlʃʒhɦwbdgɜə")

_VOWELS = {
    symbol: (1 - row / (len(_VOWEL_CHART) - 1), column / 2, rounded)
    for row, line in enumerate(_VOWEL_CHART)
    for column, pair in enumerate(line.split())
    for rounded, symbol in enumerate(pair)
    if symbol != "."
}
_CONSONANTS = {
    symbol: (manner, place, voiced)
    for manner, line in _CONSONANT_CHART.items()
    for place, pair in enumerate(line.split())
    for voiced, symbol in enumerate(pair)
    if symbol != "."
} | {"w": ("approximant", 0, 1), "ɥ": ("approximant", 6, 1)}


def is_on_chart(symbol: str) -> bool:
    return symbol.translate(_LIKE) in _VOWELS.keys() | _CONSONANTS.keys()


@functools.cache
def describe(phoneme: str) -> np.ndarray:
    """A sound's features, each from 0 to 1. Those of a pause, "", are all 0.

    Stored voices were trained on these, so a change needs a new format of voice.
    """
    letters = [letter for letter in phoneme.translate(_LIKE) if is_on_chart(letter)] or [""]
    first, last = letters[0], letters[-1]  # they differ in a diphthong or an affricate
    manners = {_CONSONANTS[letter][0] for letter in letters if letter in _CONSONANTS}
    _, place, voiced = _CONSONANTS.get(last, ("", -np.inf, last in _VOWELS))
    if "\u0303" in phoneme:
        manners.add("nasal")
    return np.array(
        [
            first in _VOWELS,
            *_VOWELS.get(_GLIDES.get(first, first), (0, 0, 0)),
            *_VOWELS.get(_GLIDES.get(last, last), (0, 0, 0)),
            voiced,
            phoneme in ("ɝ", "ɚ", "ɹ", "ʁ"),
            last in ("s", "z", "ʃ", "ʒ"),
            *(manner in manners for manner in _CONSONANT_CHART),
            # Neighbouring places overlap, so that what is learnt of one helps the next.
            *(max(0, 1 - abs(place - other) / 1.5) for other in range(_PLACES)),
        ],
        np.float32,
    )


def nearest_sound(sound: str, among: Sequence[str]) -> str:
    """The phoneme of `among` that has the most in common with `sound`."""
    wanted = describe(sound)

    def distance(phoneme: str) -> tuple[bool, float]:
        difference = describe(phoneme) - wanted
        return bool(difference[0]), float(difference @ difference)  # a vowel stays a vowel

    return min(among, key=distance)
