"""Texts that give their sounds in brackets: a syllable such as "[p a]", or a held "[aː]"."""

import re
from collections.abc import Collection
from typing import Literal

TextKind = Literal["held", "syllable", "words"]

_LONG = "ː"
_GIVEN = re.compile(r"\[([^\[\]]+)\]")


def held_text(phoneme: str) -> str:
    """What a trial of this phoneme is among trials of text."""
    return f"[{phoneme}{_LONG}]"


def given_sounds(text: str) -> list[str]:
    """Those of a text that is one pair of brackets, and none for any other."""
    found = _GIVEN.fullmatch(text)
    return found[1].replace(_LONG, "").split() if found else []


def kind_of(text: str) -> TextKind:
    if not (sounds := given_sounds(text)):
        return "words"
    return "held" if text == held_text(sounds[0]) else "syllable"


def list_of(texts: Collection[str]) -> str:
    """The built-in list that these texts are like: "syllables", "words" or "sentences"."""
    if texts and all(map(given_sounds, texts)):
        return "syllables"
    return "words" if texts and all(len(text.split()) == 1 for text in texts) else "sentences"
