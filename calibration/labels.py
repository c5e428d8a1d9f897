"""What the label of a marker, or of a table's row, says: a phoneme, a text, an end or a code."""

import re
from collections.abc import Collection, Sequence
from functools import cache
from itertools import filterfalse

from calibration.trials import Trial
from corpora.phonetics.phonemes import is_silence, normalise_labels

TEXT_PREFIX = "text: "
_TEXT = re.compile(r"\s*text\s*:\s*(\S.*)", re.IGNORECASE | re.DOTALL)
_ENDINGS = {"end", "stop", "offset", "off", "trial_end", "end_trial", "fixation"}
SWITCH_LABELS = {"switch": None, "switch_off": False, "switch_on": True}  # None is a press
_TYPES_OF_TEXT = ("word", "words", "sentence", "sentences", "phrase", "text")


def text_of(label: str) -> str | None:
    """The words of "text: the words"; None for any other label."""
    found = _TEXT.fullmatch(label)
    return " ".join(found[1].split()) if found else None


def marker_label(trial: Trial) -> str:
    return TEXT_PREFIX + trial.text if trial.text else trial.phoneme


def marks_an_end(label: str) -> bool:
    word = label.strip().lower().replace(" ", "_")
    return bool(word) and (word in _ENDINGS or is_silence(word))


def switch_label(label: str) -> str | None:
    """As `SWITCH_LABELS` spells it, if it works the participant's switch."""
    word = label.strip().lower().replace(" ", "_")
    return word if word in SWITCH_LABELS else None


def is_trial_label(label: str) -> bool:
    """Whether it is a text, or a phoneme in any language."""
    return bool(text_of(label)) or any(phonemes_of([label], language) for language in ("fr", "en"))


def row_labels(types: Sequence[str], texts: Sequence[str], values: Sequence[str]) -> list[str]:
    """A table's rows as markers' labels, from its columns trial_type, text and value."""
    beside_text = {type for type, text in zip(types, texts, strict=True) if text}
    cued = list(filterfalse(marks_an_end, beside_text))
    if cued and all(map(is_trial_label, cued)):
        texts = [""] * len(texts)  # they are example words for trials of phonemes
    return list(map(cache(_row_label), types, texts, values))


def _row_label(type: str, text: str, value: str) -> str:
    if type.casefold() in _TYPES_OF_TEXT:  # BIDS may have the word as the value of a type "word"
        text = text or value
    is_rest = marks_an_end(type) and (type != text or is_silence(type))  # "stop" is a word too
    if any(map(str.isalnum, text)) and not is_rest:
        return TEXT_PREFIX + re.sub(r"^'(?=[-+=@])", "", text)  # the guard against formulas
    if not type and value:
        return f"code {value}" if re.fullmatch(r"\d+(\.0+|,00?)?", value) else value
    return type or "n/a"


def phonemes_of(labels: Collection[str], language: str) -> dict[str, str]:
    """The phoneme of each label that has one.

    "I" can only be a capital i, unless other capitals here could be SAMPA ("E" is /ɛ/, not /e/).
    """
    as_written = normalise_labels(labels, language)
    lowered = normalise_labels([label.lower() for label in labels], language)
    if any(lowered.get(label.lower(), sound) != sound for label, sound in as_written.items()):
        return as_written
    return {x: lowered[x.lower()] for x in labels if x.lower() in lowered} | as_written
