"""From what the user named to recordings, each opened once, with its trials and its session."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci_synth.core.recording import Recording, channel_kinds
from bci_synth.core.streams import NEURAL_KINDS
from bci_synth.core.wording import some_names
from bci_synth.features.extractor import excluded_names
from bci_synth.io.formats.opening import as_recording, session_folder
from bci_synth.io.formats.registry import days_of, find_recording
from bci_synth.io.sessions.layout import HEADER
from bci_synth.io.sessions.parts import newest_line, parts_of
from bci_synth.io.sessions.reader import Session, open_session
from bci_synth.loop.planning.carrying import Table, carried_from
from bci_synth.loop.planning.new_run import listed_trials
from bci_synth.settings import InputSettings
from bci_synth.settings_file import load_settings
from bci_synth.settings_layers import merge
from bci_synth.synthesis.voice import load_voice
from calibration.trials import Trial
from corpora.errors import InputError

Source = Recording | Path | str

_PROBES, _PROBE_S = 5, 0.5
_SAME_R = 0.9999  # another file format rounds the samples


@dataclass(frozen=True, eq=False)
class Part:
    """One recording. A resumed session has several."""

    recording: Recording
    trials: Sequence[Trial]
    session: str  # the name of the whole, which no other input has
    folder: Path | None  # where it is one of our sessions
    path: Path | None = None  # where it was not given open

    @cached_property
    def stored(self) -> Session | None:
        return open_session(self.folder) if self.folder else None

    @property
    def known_channels(self) -> set[str]:
        """Its own, and those that its session excluded though they were away."""
        excluded = excluded_names(self.stored.settings.features) if self.stored else ()
        return {*channel_kinds(self.recording), *excluded}

    @cached_property
    def had_sound(self) -> bool:
        return bool(self.stored and self.stored.sound().any())

    @property
    def heard_feedback(self) -> bool:
        """Whether the participant heard the voice while this was recorded."""
        return bool(
            self.stored and self.had_sound and self.stored.header["source_kind"] != "recording"
        )


class Sources(NamedTuple):
    parts: list[Part]  # session by session, as they were named
    carried: Table  # what the sessions among them had set for the participant
    notes: list[str]


def open_sources(
    sources: Sequence[Source], tables: Sequence[Any], given: Mapping[str, Any], whole: bool = True
) -> Sources:
    """Recordings and sessions of one participant, with a table of trials or None for each.

    `given` are the user's settings. If `whole`, a resumed session brings its other parts.
    """
    sources, tables, on_splits = _day_by_day(sources, tables)
    sessions = _list_parts(sources, tables, whole)
    carried = carried_from([source for own in sessions for source, _ in own])
    language = load_voice(load_settings(None, merge(carried, given)).voice).language
    # A session's channels and trials already have the kinds and labels that it gave them.
    parts = _open_parts(sessions, load_settings(None, given).input, language)
    if not given.get("session", {}).get("participant"):
        _require_one_participant(parts)
    notes = [*on_splits, *_resumed(parts), *(_other_continuations(sessions) if whole else ())]
    return Sources(parts, carried, [*notes, *_differences(parts, given)])


def latest_session(parts: Sequence[Part]) -> Session | None:
    """The one that started last; None if all are plain recordings."""
    sessions = [part.stored for part in parts if part.stored]
    return sorted(sessions, key=lambda session: session.started)[-1] if sessions else None


def session_numbers(parts: Sequence[Part]) -> Mapping[str, int]:
    return {name: number for number, name in enumerate(dict.fromkeys(p.session for p in parts))}


def require_half_shared(names: Sequence[str], each: Sequence[Sequence[str]], shared: int) -> None:
    """`each` holds the channels of the recordings with these names."""
    own = [list(dict.fromkeys(channels)) for channels in each]
    if 2 * shared < min(map(len, own)):
        listed = (f"{name} has {some_names(its)}" for name, its in zip(names, own, strict=True))
        raise InputError(
            f"The recordings have only {shared} channels in common, going by their names: "
            f"{'; '.join(listed)}. Use them one by one, or give each electrode one name."
        )


def note_on_unshared(names: Iterable[str]) -> str:
    return f"Left out, since not every recording has them: {some_names(sorted(names), 10)}."


def _day_by_day(
    sources: Sequence[Source], tables: Sequence[Any]
) -> tuple[list[Source], list[Any], list[str]]:
    """With each folder of binned features replaced by its files, and the notes on that."""
    days: list[Source] = []
    their_tables, notes = [], []
    for source, table in zip(sources, tables, strict=True):
        own: Sequence[Source] = [source]
        if not (isinstance(source, Recording) or session_folder(source)):
            own, on_splits = days_of(Path(source))
            notes += on_splits
        days += own
        their_tables += [table] * len(own)
    return days, their_tables, notes


def _list_parts(
    sources: Sequence[Source], tables: Sequence[Any], whole: bool
) -> list[list[tuple[Source, Any]]]:
    """For each session its parts in order, with their tables. Unless `whole`, only those named."""
    named: dict[object, tuple[Source, Any]] = {}
    for source, table in zip(sources, tables, strict=True):
        _refuse_folder_of_sessions(source)
        if (key := _identity(source)) in named:
            raise _given_twice(_shown(named[key][0]), _shown(source))
        named[key] = source, table
    sessions: dict[object, dict[object, Source]] = {}
    for key, (source, _) in named.items():
        folder = session_folder(source)
        parts = newest_line(folder) if folder and whole else [source]
        first = _identity(parts[0]) if folder else key
        # A session that was resumed twice from one part has branches, which share that part.
        sessions.setdefault(first, {}).update({_identity(part): part for part in parts})
    return [
        [named.get(key, (part, None)) for key, part in own.items()] for own in sessions.values()
    ]


def _open_parts(
    sessions: Sequence[Sequence[tuple[Source, Any]]], settings: InputSettings, language: str
) -> list[Part]:
    """A part that ended before its first trial is left out, if its session has another."""
    opened = []
    for own in sessions:
        parts = []
        for source, table in own:
            recording = as_recording(source, settings.kinds, settings.codes)
            trials = listed_trials(table, recording, language, settings.codes)
            path = None if isinstance(source, Recording) else Path(source)
            parts.append(Part(recording, trials, "", session_folder(source), path))
        opened.append([part for part in parts if part.trials] or parts)
    names = _distinct_names([own[0][0] for own in sessions], [own[0].recording for own in opened])
    parts = [
        replace(part, session=name) for name, own in zip(names, opened, strict=True) for part in own
    ]
    for one, other in combinations(parts, 2):
        if one.session != other.session and _same_samples(one.recording, other.recording):
            raise _given_twice(one.session, other.session)
    return parts


def _refuse_folder_of_sessions(source: Source) -> None:
    if isinstance(source, Recording) or session_folder(source):
        return
    if inside := sorted(str(header.parent) for header in Path(source).glob(f"*/{HEADER}")):
        try:
            find_recording(Path(source))  # they may only lie beside it
        except InputError:
            remedy = f"Name those to use: {some_names(inside)}."
            raise InputError(f"{source} holds sessions. {remedy}") from None


def _require_one_participant(parts: Sequence[Part]) -> None:
    codes = {part.stored.settings.session.participant: part for part in parts if part.stored}
    each = {code.casefold(): f"{part.session} is of {code}" for code, part in codes.items() if code}
    if len(whose := list(each.values())) > 1:
        raise InputError(
            f"One decoder cannot serve several participants: {some_names(whose)}. If those are "
            "codes of one person, say which holds with --set session.participant=CODE."
        )


def _resumed(parts: Sequence[Part]) -> list[str]:
    names = {
        session: [part.recording.name for part in parts if part.session == session]
        for session in session_numbers(parts)
    }
    return [
        f"{session} was resumed, and counts as one session with its parts: {some_names(own)}."
        for session, own in names.items()
        if len(own) > 1
    ]


def _other_continuations(sessions: Sequence[Sequence[tuple[Source, Any]]]) -> list[str]:
    taken = [f.resolve() for own in sessions for source, _ in own if (f := session_folder(source))]
    others = dict.fromkeys(part for folder in taken for part in parts_of(folder))
    return [
        f"{part} is left out: it continues a part that was resumed once more. Name it to add it."
        for part in others
        if part not in taken
    ]


def _differences(parts: Sequence[Part], given: Mapping[str, Any]) -> list[str]:
    """Where one setting must serve for all, and the user has not said which."""
    if (latest := latest_session(parts)) is None:
        return []
    stored = {part.session: part.stored for part in parts if part.stored}
    voices = [n for n, s in stored.items() if not np.array_equal(s.voice.mel, latest.voice.mel)]
    reference = latest.settings.features.reference
    references = [n for n, s in stored.items() if s.settings.features.reference != reference]
    notes, name = [], latest.folder.resolve().name
    if voices and "voice" not in given:
        notes.append(
            f"The voice of {name}, the latest session, gives all targets, though another spoke in "
            f"{some_names(voices)}. --voice changes that."
        )
    if references and "reference" not in given.get("features", {}):
        notes.append(
            f"The reference was not {reference!r} in {some_names(references)}, as it "
            f"was in {name}. One serves for all; features.reference says which."
        )
    return notes


def _identity(source: Source) -> object:
    if isinstance(source, Recording):
        return id(source)
    return (session_folder(source) or Path(source)).resolve()


def _shown(source: Source) -> str:
    return source.name if isinstance(source, Recording) else str(source)


def _distinct_names(sources: Sequence[Source], recordings: Sequence[Recording]) -> list[str]:
    """Their own names; else their paths; else with their places in the list."""
    names = [recording.name for recording in recordings]
    for longer in (map(_shown, sources), (f"{n} ({k})" for k, n in enumerate(names, 1))):
        counts = Counter(names)
        names = [new if counts[old] > 1 else old for old, new in zip(names, longer, strict=True)]
    return names


def _given_twice(one: str, other: str) -> InputError:
    what = f"{one} is given twice" if one == other else f"{one} and {other} hold the same samples"
    return InputError(f"{what}, so its trials would count twice. Give it once.")


def _same_samples(one: Recording, other: Recording) -> bool:
    """Whether one is a copy of the other, or of its start: a replay, say, or an export."""
    first, second = (
        next((s for s in each.streams if s.info.columns(*NEURAL_KINDS)), None)
        for each in (one, other)
    )
    if not (first and second):
        return False
    columns = [stream.info.columns(*NEURAL_KINDS) for stream in (first, second)]
    if len(columns[0]) != len(columns[1]):
        return False
    length, compared = round(_PROBE_S * first.info.rate_hz), 0
    last = max(min(first.n_samples, second.n_samples) - length, 0)
    for start in np.linspace(0, last, _PROBES).astype(int).tolist():
        stop = min(start + length, first.n_samples, second.n_samples)
        # Steps, since the electrodes' offsets and slow waves are alike from day to day.
        pieces = first.read(start, stop)[:, columns[0]], second.read(start, stop)[:, columns[1]]
        a, b = (np.nan_to_num(np.diff(x.astype(float), axis=0), False, 0, 0, 0) for x in pieces)
        if size := np.linalg.norm(a) * np.linalg.norm(b):
            if np.sum(a * b) < _SAME_R * size:
                return False
            compared += 1
    return compared > 0
