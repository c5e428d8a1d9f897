"""Trials from a BIDS events table or from a recording's markers, and back to a table."""

from bisect import bisect_right
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from calibration.trials import Trial
from corpora.errors import InputError
from corpora.phonemes import is_silence, normalise_labels, normalise_phoneme
from corpora.tables import SECONDS, read_table, write_table

_COLUMNS = ("onset", "duration", "trial_type")
_OTHER_HEADINGS = {
    "onset_s": "onset",
    "duration_s": "duration",
    "phoneme": "trial_type",
    "label": "trial_type",
}
_ENDINGS = {"end", "stop", "offset", "off", "trial_end", "end_trial"}


class MarkerLike(Protocol):
    @property
    def onset_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def label(self) -> str: ...


def read_trials(path: Path | str, *, language: str = "fr") -> list[Trial]:
    """The trials of a table with onset, duration (seconds) and trial_type, in order of onset.

    Rows of rest or silence are not trials. Any other label must be a phoneme, so that a typing
    mistake cannot lose a trial unnoticed.
    """
    table = read_table(path, _COLUMNS, _OTHER_HEADINGS)
    labels = table.texts("trial_type")
    onsets_s = table.numbers("onset", SECONDS, missing_ok=True).tolist()
    durations_s = table.numbers("duration", SECONDS, missing_ok=True).tolist()
    phonemes = _phonemes(labels, language)
    trials = []
    for row, label in enumerate(labels):
        if is_silence(label):
            continue
        try:
            phoneme = phonemes.get(label) or normalise_phoneme(label, language=language)
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error} (or rest, for no trial).") from error
        for name, seconds in (("onset", onsets_s[row]), ("duration", durations_s[row])):
            if not seconds >= 0:
                state = "negative" if seconds < 0 else "missing"
                raise InputError(
                    f"{table.where(row)}: the {name} of /{phoneme}/ is {state}. "
                    "Give it in seconds, or remove the row."
                )
        trials.append(Trial(onsets_s[row], durations_s[row], phoneme))
    if not trials:
        raise InputError(f"{path} has no trials. It needs rows whose trial_type is a phoneme.")
    return sorted(trials, key=lambda trial: trial.onset_s)


def trials_from_markers(markers: Iterable[MarkerLike], language: str = "fr") -> list[Trial]:
    """A trial for each marker that is a phoneme; an empty list if there is none.

    One without a duration lasts until the next phoneme, "end" or "rest", and is left out if none
    follows. Other markers are ignored.
    """
    ordered = sorted(markers, key=lambda marker: marker.onset_s)
    phonemes = _phonemes([marker.label for marker in ordered], language)
    if all(label.strip().isdigit() for label in phonemes):
        return []  # trigger codes, though "2" and "9" are vowels in SAMPA
    ends_s = [m.onset_s for m in ordered if m.label in phonemes or marks_an_end(m.label)]
    trials = []
    for marker in ordered:
        if marker.label not in phonemes or marker.onset_s < 0:
            continue
        following = bisect_right(ends_s, marker.onset_s)
        if marker.duration_s > 0:
            trials.append(Trial(marker.onset_s, marker.duration_s, phonemes[marker.label]))
        elif following < len(ends_s):
            duration_s = ends_s[following] - marker.onset_s
            trials.append(Trial(marker.onset_s, duration_s, phonemes[marker.label]))
    return trials


def write_trials(path: Path | str, trials: Iterable[Trial]) -> None:
    """Write a table that `read_trials` reads back exactly: BIDS, if the name ends in .tsv."""
    rows = ((float(trial.onset_s), float(trial.duration_s), trial.phoneme) for trial in trials)
    write_table(path, _COLUMNS, rows)


def marks_an_end(label: str) -> bool:
    word = label.strip().lower().replace(" ", "_")
    return bool(word) and (word in _ENDINGS or is_silence(word))


def _phonemes(labels: list[str], language: str) -> dict[str, str]:
    """The phoneme of each label that has one.

    "I" can only be a capital i, unless other capitals here could be SAMPA ("E" is /ɛ/, not /e/).
    """
    as_written = normalise_labels(labels, language)
    lowered = normalise_labels([label.lower() for label in labels], language)
    if any(lowered.get(label.lower(), sound) != sound for label, sound in as_written.items()):
        return as_written
    return {x: lowered[x.lower()] for x in labels if x.lower() in lowered} | as_written
