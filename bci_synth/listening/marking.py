"""The errors in one answer. A listener is marked on what they heard, and not on their spelling."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from bci_synth.voices.listener import comparable_words
from corpora.phonetics.pronunciation import read_aloud

_MOST_JOINED = 3  # words that may be typed as one, or pieces of one word that are typed apart
# espeak-ng tells "est" from "et", "parlait" from "parlé" and "they're" from "there". Many people
# do not.
_SAME_ENDINGS = {"fr": ("ɛ", "e"), "en": ("eɪɝ", "ɛɹ")}


class Marks(NamedTuple):
    """An error is a replacement, an omission or an addition."""

    words: int
    word_errors: int
    word_errors_as_spelled: int  # where accents and homophones count too
    phonemes: int
    phoneme_errors: int


@dataclass(frozen=True)
class Marker:
    language: str  # the voice's, whose phonemes are counted
    text_language: str

    def mark(self, text: str, answer: str) -> Marks:
        said, typed = comparable_words(text, answer, self.text_language)
        heard = _spaced_like(typed, said)
        # Each word stands for its sound. One that is spelled like a word of the text, but for its
        # accents, is taken to be that word.
        spelled = {_bare(word): word for word in said}
        said_sounds, heard_sounds = (
            [self._word_sound(spelled.get(_bare(word), word)) for word in words]
            for words in (said, heard)
        )
        edits = Levenshtein.editops(said_sounds, heard_sounds)
        # A word that is right gets the text's spelling, or its liaisons could count as errors.
        for first, first_heard, size in edits.as_matching_blocks():
            heard[first_heard : first_heard + size] = said[first : first + size]
        phonemes = self._phonemes(" ".join(said))
        return Marks(
            words=len(said),
            word_errors=len(edits),
            word_errors_as_spelled=Levenshtein.distance(said, typed),
            phonemes=len(phonemes),
            phoneme_errors=Levenshtein.distance(phonemes, self._phonemes(" ".join(heard))),
        )

    def sounds(self, text: str) -> tuple[str, ...]:
        """The same for texts that no listener could tell apart."""
        return tuple(map(self._word_sound, comparable_words(text, "", self.text_language)[0]))

    def _word_sound(self, word: str) -> str:
        sound = "".join(self._phonemes(word)) or word
        ending, said_as = _SAME_ENDINGS[self.language]
        return sound.removesuffix(ending) + said_as if sound.endswith(ending) else sound

    def _phonemes(self, text: str) -> tuple[str, ...]:
        return _phonemes(text, self.language, self.text_language)


@lru_cache(maxsize=2**14)
def _phonemes(text: str, language: str, written_in: str) -> tuple[str, ...]:
    return tuple(x for word in read_aloud(text, language, written_in) for x in word.phonemes)


def _bare(word: str) -> str:
    """Without accents and apostrophes."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFD", word)))


def _spaced_like(typed: Sequence[str], said: Sequence[str]) -> list[str]:
    """The typed words, joined or split as in the text: "l eau" for "l'eau", "icecream"."""
    runs = {
        "".join(map(_bare, said[first : first + size])): said[first : first + size]
        for size in range(_MOST_JOINED, 0, -1)
        for first in range(len(said) - size + 1)
    }
    known, words, place = set(map(_bare, said)), list[str](), 0
    while place < len(typed):
        run, size = typed[place : place + 1], 1
        for count in range(1, _MOST_JOINED + 1):
            pieces = [_bare(word) for word in typed[place : place + count]]
            if "".join(pieces) in runs and not known.issuperset(pieces):
                run, size = runs["".join(pieces)], count
        words += run
        place += size
    return words
