"""Finds the sessions in a folder, and joins the parts of those that were resumed."""

import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from bci_synth.io.sessions import layout
from bci_synth.io.sessions.log import SessionLog
from bci_synth.loop.reports.identity import identity
from bci_synth.loop.reports.outcome import Outcome, is_from_recording, read_outcome
from corpora.errors import InputError

_VERDICTS = {
    "leak": "sound leak",
    "fitted on it": "fitted on this input",
    "runs": "cues in runs",
    "too few": "too few trials",
}
_UNDERSTOOD = {
    True: "intelligible",
    False: "information, not intelligible",
    None: "information, intelligibility unknown",
}


@dataclass(frozen=True)
class Listed:
    """A session, as its newest part left it."""

    number: int
    outcome: Outcome
    left_out: list[Path]  # parts that also resume it, but that the newest does not build on

    @property
    def started(self) -> datetime:
        return self.outcome.parts[0].started

    @property
    def participant(self) -> str:
        return self.outcome.last.settings.session.participant

    @property
    def kind(self) -> str:
        """Scores can only be compared within one kind."""
        protocol = self.outcome.last.settings.protocol
        kind = self.outcome.task.name_trials(protocol) if protocol.traits.cued else "free speech"
        return f"{kind}, from a recording" if is_from_recording(self.outcome.last) else kind

    @property
    def verdict(self) -> str:
        """In a word or three."""
        score = self.outcome.conclusion.unassisted
        if score.accuracy is None and score.shows != "leak":
            return "no score"
        plainly = {True: "working", False: "not working", None: "cannot tell"}[score.working]
        if score.working and self.outcome.must_be_understood:
            plainly = _UNDERSTOOD[self.outcome.conclusion.intelligible]
        return _VERDICTS.get(score.shows, plainly)

    def to_json(self) -> dict[str, Any]:
        outcome, conclusion = self.outcome, self.outcome.conclusion
        return {
            "number": self.number,
            **identity(outcome.parts),
            "started": self.started.isoformat(timespec="seconds"),
            "kind": self.kind,
            "simulated": outcome.simulated,
            "duration_s": round(outcome.duration_s, 2),
            "trials": sum(bool(trial.number) for trial in outcome.trials),
            **conclusion.unassisted.model_dump(exclude={"trials", "shows"}),
            "accuracy_interval": outcome.interval,
            **conclusion.model_dump(exclude={"unassisted"}),
            "folder": outcome.last.folder,
            "parts": [part.folder for part in outcome.parts],
            "parts_left_out": self.left_out,
        }


def list_sessions(folder: Path) -> tuple[list[Listed], dict[Path, str]]:
    """The sessions in order of their start, and why each other folder could not be read."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder. Give the one that holds the sessions.")
    found, unreadable = _find(folder.resolve())
    by_first_part: dict[Path, list[Outcome]] = {}
    for path in found:
        try:
            outcome = read_outcome(path)
            Listed(0, outcome, []).to_json()  # an event may be damaged in a line that still parses
        except Exception as error:  # one folder must not hide the week
            unreadable[path] = str(error) if isinstance(error, InputError) else repr(error)
        else:
            by_first_part.setdefault(outcome.parts[0].folder, []).append(outcome)
    if not by_first_part and not unreadable:
        raise InputError(f"There is no session in {folder} or below it: none has {layout.HEADER}.")
    sessions: list[Listed] = []
    for outcomes in sorted(by_first_part.values(), key=lambda each: _start(each[0].parts[0])):
        resumed = {part.folder for outcome in outcomes for part in outcome.parts[:-1]}
        ends = [outcome for outcome in outcomes if outcome.last.folder not in resumed]
        newest = max(ends or outcomes, key=lambda outcome: _start(outcome.last))
        used = {part.folder for part in newest.parts}
        others = [outcome.last.folder for outcome in outcomes if outcome.last.folder not in used]
        sessions.append(Listed(len(sessions) + 1, newest, others))
    return sessions, unreadable


def _start(log: SessionLog) -> float:
    return log.started.timestamp()


def _find(folder: Path) -> tuple[list[Path], dict[Path, str]]:
    """Links are followed, and each folder is taken once."""
    found, seen, unreadable = [], set(), {}

    def refused(error: OSError) -> None:
        unreadable[Path(error.filename)] = f"It cannot be looked into: {error.strerror}."

    for place, folders, files in os.walk(folder, onerror=refused, followlinks=True):
        if (path := Path(place).resolve()) in seen:
            folders.clear()
            continue
        seen.add(path)
        folders.sort()
        if layout.HEADER in files:
            found.append(path)
        elif layout.FRAMES in files:
            unreadable[path] = f"It has {layout.FRAMES}, but no {layout.HEADER}."
    return found, unreadable
