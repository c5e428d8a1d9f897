"""Trials from a BIDS events table or from a recording's markers, and back to a table."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from calibration.codes import HELD_S, CodeTable
from calibration.labels import marks_an_end, phonemes_of, row_labels, switch_label, text_of
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.phonetics.phonemes import normalise_phoneme
from corpora.tables import SECONDS, Table, read_table, write_table

_OTHER_HEADINGS = {
    "onset_s": "onset",
    "duration_s": "duration",
    "phoneme": "trial_type",
    "label": "trial_type",
    "sentence": "text",
    "word": "text",
}
_LABEL_COLUMNS = ("trial_type", "text", "value")
_MOST_LABELS = 2000  # no alphabet has as many spellings of phonemes
LONGEST_TEXT = 5000  # characters: several times what the longest trial could hold


class MarkerLike(Protocol):
    @property
    def onset_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def label(self) -> str: ...


class EventRows(NamedTuple):
    """An events table as markers, a list for each field. A missing time is NaN."""

    table: Table
    onsets_s: list[float]
    durations_s: list[float]
    labels: list[str]


def read_trials(
    path: Path | str, *, language: str = "fr", codes: Mapping[str, str] | None = None
) -> list[Trial]:
    """Read the trials of a BIDS events table, or of a spreadsheet like one.

    Rows of rest or silence are not trials. Any other row must have a text or a phoneme, so that a
    typing mistake cannot lose a trial unnoticed. A trial with no duration lasts until the next row.

    Parameters
    ----------
    path : Path or str
        A table with `onset` and `duration` in seconds, and `trial_type` (a phoneme in IPA, SAMPA or
        ARPAbet) or `text` (words to be said).
    language : {"fr", "en"}
        Whose phonemes the labels are.
    codes : dict, optional
        What trigger codes in the table stand for, as in ``{"1": "a", "9": "end"}``.

    Returns
    -------
    list of Trial
        In order of onset, with phonemes in IPA. A trial of text has the phoneme "".

    Raises
    ------
    corpora.InputError
        With the line at fault.

    Examples
    --------
    >>> from pathlib import Path
    >>> from calibration import read_trials
    >>> rows = ["onset,duration,trial_type,text", "2,3,E,", "5,1,rest,", "6,2.5,,good morning"]
    >>> _ = Path("events.csv").write_text("\\n".join(rows))
    >>> [(trial.onset_s, trial.phoneme, trial.text) for trial in read_trials("events.csv")]
    [(2.0, 'ɛ', ''), (6.0, '', 'good morning')]
    """
    table, onsets_s, durations_s, labels = read_event_rows(path)
    if codes:
        meanings, _ = CodeTable(codes).translate(labels)
        pulses = (
            label in meanings and s < HELD_S for label, s in zip(labels, durations_s, strict=True)
        )
        durations_s = np.where(list(pulses), 0.0, durations_s).tolist()
        labels = [meanings.get(label, label) for label in labels]
    for row in (row for row, label in enumerate(labels) if len(label) > LONGEST_TEXT):
        require_speakable_length(text_of(labels[row]) or labels[row], table.where(row))
    contents = _contents(labels, language)
    is_end, has_durations = cache(marks_an_end), np.nan_to_num(durations_s).any()
    for row, label in enumerate(labels):
        if is_end(label) or switch_label(label) or (codes and label.startswith("code ")):
            continue
        if label not in contents:
            try:
                contents[label] = normalise_phoneme(label, language=language), ""
            except InputError as error:
                raise InputError(
                    f"{table.where(row)}: {error} (or rest, for no trial). Words go in a column "
                    "named text, and trigger codes under [input.codes] in the settings."
                ) from error
        # Where other rows have a duration, the next trial's onset is no stand-in for this one's.
        is_ended = row + 1 < len(labels) and (not has_durations or is_end(labels[row + 1]))
        duration_s = 0.0 if is_ended and np.isnan(durations_s[row]) else durations_s[row]
        for name, seconds in (("onset", onsets_s[row]), ("duration", duration_s)):
            if not seconds >= 0:
                phoneme, text = contents[label]
                raise InputError(
                    f"{table.where(row)}: the {name} of {repr(text) if text else f'/{phoneme}/'} "
                    f"is {'negative' if seconds < 0 else 'missing'}. "
                    "Give it in seconds, or remove the row."
                )
    if not contents:
        raise InputError(
            f"{path} has no trials. It needs rows with a text, or whose trial_type is a phoneme."
        )
    return _trials(onsets_s, durations_s, labels, contents)


def read_event_rows(path: Path | str) -> EventRows:
    """The one reading of an events table, whether it is a sidecar or given with --events."""
    table = read_table(path, ("onset", "duration"), _OTHER_HEADINGS)
    if not any(map(table.has, _LABEL_COLUMNS)):
        raise InputError(
            f"{path} has no column named trial_type or text. "
            f"Its columns are: {', '.join(table.columns)}."
        )
    cells = [table.texts(c) if table.has(c) else [""] * len(table.rows) for c in _LABEL_COLUMNS]
    onsets_s = table.numbers("onset", SECONDS, missing_ok=True).tolist()
    durations_s = table.numbers("duration", SECONDS, missing_ok=True).tolist()
    return EventRows(table, onsets_s, durations_s, row_labels(*cells))


def trials_from_markers(markers: Iterable[MarkerLike], language: str = "fr") -> list[Trial]:
    """A trial for each marker that is a phoneme or a text; an empty list if there is none.

    One without a duration lasts until the next trial, "end" or "rest". Other markers are ignored.
    """
    markers = list(markers)
    labels = [marker.label for marker in markers]
    contents = _contents(labels, language)
    if all(label.strip().isdigit() for label in contents):
        return []  # trigger codes, though "2" and "9" are vowels in SAMPA
    onsets_s, durations_s = [m.onset_s for m in markers], [m.duration_s for m in markers]
    trials = _trials(onsets_s, durations_s, labels, contents)
    return trials if any(trial.duration_s for trial in trials) else []


def require_speakable_length(text: str, where: str) -> None:
    """Refuse a text that would take minutes only to be pronounced."""
    if len(text) > LONGEST_TEXT:
        raise InputError(
            f"{where}: the text has {len(text):,} characters, and the limit is {LONGEST_TEXT:,}. "
            "Give each sentence a trial of its own."
        )


def write_trials(path: Path | str, trials: Iterable[Trial]) -> None:
    """Write a table that `read_trials` reads back exactly: BIDS, if the name ends in .tsv."""
    rows = [
        (float(t.onset_s), float(t.duration_s), t.phoneme or "text", t.text or "n/a")
        for t in trials
    ]
    width = 4 if any(text != "n/a" for *_, text in rows) else 3
    header = ("onset", "duration", "trial_type", "text")
    write_table(path, header[:width], (row[:width] for row in rows))


def _contents(labels: Sequence[str], language: str) -> dict[str, tuple[str, str]]:
    """The phoneme and the text of each label that begins a trial."""
    texts = {label: text_of(label) for label in dict.fromkeys(labels)}
    short = [label for label, text in texts.items() if not text and len(label.split()) == 1]
    if len(short) > _MOST_LABELS:
        short = sorted(short, key=len)[:_MOST_LABELS]
    phonemes = phonemes_of(short, language)
    contents = {label: ("", text) for label, text in texts.items() if text}
    return contents | {label: (phoneme, "") for label, phoneme in phonemes.items()}


def _trials(
    onsets_s: Sequence[float],
    durations_s: Sequence[float],
    labels: Sequence[str],
    contents: Mapping[str, tuple[str, str]],
) -> list[Trial]:
    """A trial that nothing ends keeps no duration, so that it is reported as left out."""
    is_end = cache(marks_an_end)
    rows = [row for row in zip(onsets_s, durations_s, labels, strict=True) if row[0] >= 0]
    rows.sort(key=lambda row: row[0])
    ends_s = [onset_s for onset_s, _, label in rows if label in contents or is_end(label)]
    trials = []
    for onset_s, duration_s, label in rows:
        if label not in contents:
            continue
        if not duration_s > 0:
            following = bisect_right(ends_s, onset_s)
            duration_s = ends_s[following] - onset_s if following < len(ends_s) else 0.0
        trials.append(Trial(onset_s, duration_s, *contents[label]))
    return trials
