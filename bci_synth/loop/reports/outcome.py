"""How a session went, from its folder: whichever release wrote it, and however it ended."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from bci_synth.core.events import Alert, BadChannels, LeakFound
from bci_synth.io.sessions.log import SessionLog, open_log, with_earlier_parts
from bci_synth.loop.summary import describe_score, ended_early
from bci_synth.report.page import Level
from bci_synth.tasks.choice import task_of
from bci_synth.tasks.task import Task
from calibration.intervals import interval_of_share
from calibration.response import response_ms
from calibration.score import TrialResult, second_half, summarise_score

CUT_SHORT = "cut short"


class Unassisted(BaseModel):
    accuracy: float | None
    chance: float | None
    p_value: float | None
    working: bool | None
    trials: int
    shows: str = ""  # not in format 1


class Conclusion(BaseModel):
    """The part of summary.json that the events can stand in for."""

    verdict: str
    ended: str
    unassisted: Unassisted
    bad_channels: list[str]
    response_ms: float | None = None  # not in format 1
    # Of trials of text, from format 4 on, and only where the run has reached its end:
    phoneme_error: float | None = None
    phoneme_error_interval: tuple[float, float] | None = None
    intelligible: bool | None = None


class NumberedTrial(NamedTuple):
    number: int | None  # among those that count, over all parts
    result: TrialResult
    part: SessionLog | None  # None if its folder is gone


@dataclass(frozen=True)
class Outcome:
    """A session up to one of its parts. `summary` is that part's, and empty if it has none."""

    parts: list[SessionLog]
    summary: Mapping[str, Any]
    conclusion: Conclusion

    @property
    def last(self) -> SessionLog:
        return self.parts[-1]

    @property
    def simulated(self) -> bool:
        return bool(self.last.header["simulated"])

    @property
    def duration_s(self) -> float:
        return sum(part.duration_s for part in self.parts)

    @property
    def task(self) -> Task:
        return task_of(self.last.settings)

    @property
    def ended_early(self) -> bool:
        return ended_early(self.conclusion.ended, self.last.settings.protocol.traits.cued)

    @property
    def level(self) -> Level:
        score = self.conclusion.unassisted
        if score.working is False:
            return "bad"
        if ended_early(self.conclusion.ended, is_cued=False):  # by a fault, and not by the operator
            return "warning"
        if not self.last.settings.protocol.traits.cued:
            return "neutral"  # free speech is not judged
        return "good" if self.is_success else "warning"

    @property
    def must_be_understood(self) -> bool:
        return self.task.must_be_understood and self.last.settings.protocol.traits.cued

    @property
    def is_success(self) -> bool:
        """Telling texts apart is not yet speech."""
        understood = self.conclusion.intelligible or not self.must_be_understood
        return bool(self.conclusion.unassisted.working and understood)

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """Of its score."""
        results = second_half([trial.result for trial in self.trials])
        counts = [(r.nearest.get(r.trial.label, 0), sum(r.nearest.values())) for r in results]
        return interval_of_share(counts) if len(counts) > 1 else None

    @cached_property
    def trials(self) -> list[NumberedTrial]:
        """Of all parts, also those that were given up."""
        trials, number = [], 0
        for index, result in enumerate(_all_results(self.last)):
            number += result.counts
            begun = [part for part in self.parts if len(part.earlier_results) <= index]
            counted_as = number if result.counts else None
            trials.append(NumberedTrial(counted_as, result, begun[-1] if begun else None))
        return trials

    def warnings_of(self, part: SessionLog) -> list[tuple[float, str]]:
        """Each with its time. The summary also has those that came after the last frame."""
        logged = part.texts_of(Alert)
        told = self.summary.get("warnings", ()) if part is self.last else ()
        return [(line["time_s"], line["text"]) for line in told] + logged[len(told) :]


def read_outcome(folder: Path, summary: Mapping[str, Any] | None = None) -> Outcome:
    """No samples or frames are read. `summary` takes the place of the folder's summary.json."""
    parts = with_earlier_parts(open_log(folder))
    try:
        summary = summary or json.loads((folder / "summary.json").read_bytes())
        return Outcome(parts, summary, Conclusion.model_validate(summary))
    except (OSError, ValueError):
        return Outcome(parts, {}, _conclude_from_events(parts[-1]))


def _all_results(log: SessionLog) -> list[TrialResult]:
    return [*log.earlier_results, *log.results]


def _conclude_from_events(log: SessionLog) -> Conclusion:
    results, bad = _all_results(log), log.last(BadChannels)
    score = summarise_score(results, log.last(LeakFound) is not None)
    verdict = describe_score(score, log.settings, log.header["simulated"])
    # Only the end of a run finds out whether its decoder had learnt from these very samples.
    if score["working"] and log.header["starts_with_model"] and is_from_recording(log):
        score["working"], score["shows"] = None, "fitted on it"
        verdict = "This is no evidence of decoding: the decoder may have been fitted on this input."
    return Conclusion(
        verdict=verdict,
        ended=CUT_SHORT,
        unassisted=Unassisted.model_validate(score),
        bad_channels=sorted(bad.reasons) if bad else [],
        response_ms=response_ms(second_half(results)),
    )


def is_from_recording(log: SessionLog) -> bool:
    """Whether the samples were there before the run, so that nobody heard its voice."""
    return log.header["source_kind"] in ("recording", "session")
