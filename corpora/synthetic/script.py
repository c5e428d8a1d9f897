"""What the synthetic speaker says, and when."""

from pathlib import Path

import numpy as np

from corpora.phonetics.phonemes import is_voiceless, is_vowel
from corpora.phonetics.pronunciation import read_aloud
from corpora.readers.labels import Segment

_VOWELS = ("a", "i", "ou", "u", "é", "è", "e", "o", "eu", "an", "on", "in")
_CONSONANTS = ("m", "n", "v", "z", "j", "l", "r", "f", "ss", "ch", "p", "t", "k", "b", "d", "gu")


def texts() -> list[str]:
    """Vowel lists, vowel chains, VCVs and sentences, shuffled so that any first few are a mix."""
    rng = np.random.default_rng(0)
    lists = [", ".join(row) for _ in range(4) for row in rng.permutation(_VOWELS).reshape(-1, 4)]
    # Chains visit the space between the vowels, where a decoder spends much of its time.
    chains = [" ".join(rng.permutation(_VOWELS)[:9]) for _ in range(18)]
    vcvs = [
        ", ".join(vowel + consonant + vowel for vowel in vowels)
        for consonant in _CONSONANTS
        for vowels in (("a", "i", "ou"), rng.choice(("u", "é", "è", "o", "an", "on"), 3, False))
    ]
    sentences = _lines("sentences.txt")
    return [str(text) for text in rng.permutation(lists + chains + vcvs + sentences)]


def french_texts() -> list[str]:
    """Sentences with every phoneme and the usual clusters."""
    return _lines("french.txt")


def english_texts() -> list[str]:
    return _lines("english.txt")


def schedule(text: str, rng: np.random.Generator) -> list[Segment]:
    """Phonemes and pauses ("") with lifelike, varying durations, on a 10 ms grid."""
    plan = [("", rng.uniform(0.15, 0.3))]
    for phonemes in _phrases(text):
        careful = len(phonemes) <= 3 or all(map(is_vowel, phonemes))
        for position, phoneme in enumerate(phonemes, 1):
            if is_vowel(phoneme):
                typical_s = 0.12 if not careful else 0.4 if len(phonemes) == 1 else 0.2
            else:
                typical_s = (0.115 if is_voiceless(phoneme) else 0.09) * (1.6 if careful else 1)
            final = 1.4 if position == len(phonemes) and not careful else 1
            plan.append((phoneme, max(0.06, typical_s * final * rng.lognormal(0, 0.2))))
        plan.append(("", rng.uniform(0.15, 0.3)))
    edges = np.round(np.cumsum([0, *(duration_s for _, duration_s in plan)]), 2)
    return [Segment(edges[i], edges[i + 1], label) for i, (label, _) in enumerate(plan)]


def _lines(name: str) -> list[str]:
    return Path(__file__).with_name(name).read_text("utf-8").splitlines()


def _phrases(text: str) -> list[list[str]]:
    """The phonemes between pauses."""
    phrases: list[list[str]] = [[]]
    for word in read_aloud(text, "fr"):
        phrases[-1] += word.phonemes
        if word.ending:
            phrases.append([])
    return [phrase for phrase in phrases if phrase]
