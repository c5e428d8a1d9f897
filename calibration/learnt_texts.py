"""Which texts a decoder has learnt from. Only the others show that it can say anything new."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from calibration.pairing import Example


def words_of(text: str) -> str:
    """What is left of a text without its case and punctuation, which are not spoken."""
    # The tilde of a nasal vowel in IPA stays a character of its own.
    return " ".join(re.findall(r"[\w\u0303]+", unicodedata.normalize("NFC", text).casefold()))


def texts_of(examples: Iterable[Example]) -> set[str]:
    """As `words_of` gives them."""
    return {words_of(trial.text) for each in examples for trial in each.trials if trial.text}


def unseen_first(texts: Sequence[str], learnt: Iterable[str]) -> list[str]:
    """In their own order otherwise."""
    known = set(map(words_of, learnt))
    return sorted(texts, key=lambda text: words_of(text) in known)
