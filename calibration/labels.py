"""What the label of a marker, or of a table's row, says: a phoneme, a text, an end or a code."""

import re
from collections.abc import Collection

from corpora.phonemes import is_silence, normalise_labels

TEXT_PREFIX = "text: "
_TEXT = re.compile(r"\s*text\s*:\s*(\S.*)", re.IGNORECASE | re.DOTALL)
_ENDINGS = {"end", "stop", "offset", "off", "trial_end", "end_trial", "fixation"}
_TYPES_OF_TEXT = ("word", "words", "sentence", "sentences", "phrase", "text")


def text_of(label: str) -> str | None:
    """The words of "text: the words"; None for any other label."""
    found = _TEXT.fullmatch(label)
    return " ".join(found[1].split()) if found else None


def marks_an_end(label: str) -> bool:
    word = label.strip().lower().replace(" ", "_")
    return bool(word) and (word in _ENDINGS or is_silence(word))


def is_trial_label(label: str) -> bool:
    """Whether it is a text, or a phoneme in any language."""
    return bool(text_of(label)) or any(phonemes_of([label], language) for language in ("fr", "en"))


def row_label(trial_type: str, text: str = "", value: str = "") -> str:
    """A table's row as a marker's label. BIDS may have a word as the `value` of a type "word"."""
    if trial_type.casefold() in _TYPES_OF_TEXT:
        text = text or value
    if text and not marks_an_end(trial_type) and any(map(str.isalnum, text)):
        return TEXT_PREFIX + re.sub(r"^'(?=[-+=@])", "", text)  # the guard against formulas
    if not trial_type and value:
        return f"code {value}" if value.isdecimal() else value
    return trial_type or "n/a"


def phonemes_of(labels: Collection[str], language: str) -> dict[str, str]:
    """The phoneme of each label that has one.

    "I" can only be a capital i, unless other capitals here could be SAMPA ("E" is /ɛ/, not /e/).
    """
    as_written = normalise_labels(labels, language)
    lowered = normalise_labels([label.lower() for label in labels], language)
    if any(lowered.get(label.lower(), sound) != sound for label, sound in as_written.items()):
        return as_written
    return {x: lowered[x.lower()] for x in labels if x.lower() in lowered} | as_written
