"""What to tell the user about texts that may not be said as they were meant."""

import functools
import re
from collections.abc import Sequence
from typing import Any

from corpora.phonetics.espeak import base_language
from corpora.phonetics.pronunciation import borrowed_words
from corpora.phonetics.spoken_form import ambiguous_dates, is_picture

_LIKELY_LANGUAGES = "en fr de nl es it pt sv da no fi pl cs ro hu tr el ru uk ar he hi zh ja ko"
_SURE = 0.9  # the detector's probability; at this, it took none of our own lists for another's
_MOST_LETTERS = 20_000
_MOST_LISTED = 8
_FOR_A_RUN = 'choose another voice, or set protocol.language = "{}"'


def notes_on_texts(texts: Sequence[str], language: str, remedy: str = _FOR_A_RUN) -> list[str]:
    """On texts that are to be read in `language`. The `remedy` says how to name another."""
    plain = re.sub(r"\[[^\[\]]*\]", " ", "\n".join(dict.fromkeys(texts)))[:_MOST_LETTERS]
    base = base_language(language)
    if other := _another_language(plain, base):
        return [
            f"The texts seem to be in the language {other!r}, but are read as {base!r}. "
            f"If that is wrong, {remedy.format(other)}."
        ]
    findings = {
        "These signs are not said: {}.": list(filter(is_picture, plain)),
        "These words are read as foreign ones: {}. To overrule that, give phonemes in brackets.": (
            borrowed_words(plain, language)
        ),
        "These dates are read as numbers, since either could be the month: {}.": (
            ambiguous_dates(plain) if base == "en" else []
        ),
    }
    return [note.format(_some(found)) for note, found in findings.items() if found]


def _some(found: list[str]) -> str:
    distinct = list(dict.fromkeys(found))
    return ", ".join(distinct[:_MOST_LISTED]) + (" and more" if distinct[_MOST_LISTED:] else "")


def _another_language(text: str, language: str) -> str | None:
    # Vowels and syllables, such as "apa", are in no language.
    has_words = len(re.findall(r"[^\W\d]{4,}", text)) > 1
    if not has_words or language not in _LIKELY_LANGUAGES.split():
        return None
    found, probability = _detector().classify(text)
    return str(found) if found != language and probability > _SURE else None


@functools.cache
def _detector() -> Any:
    from py3langid.langid import MODEL_FILE, LanguageIdentifier  # its model takes a second to load

    detector = LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)
    detector.set_languages(_LIKELY_LANGUAGES.split())
    return detector
