"""Adds the second answer to a run's summary: whether its voice could be understood."""

from collections.abc import Sequence
from typing import cast

from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.loop.summary_types import RunSummary
from calibration.pairing import Example
from calibration.score import second_half
from calibration.understanding import Understanding, describe_understanding


def add_assessment(summary: RunSummary, examples: Sequence[Example]) -> None:
    """In place, where its task has that question. `examples` are those of its decoder."""
    outcome = read_outcome(summary["folder"], summary)
    if not outcome.must_be_understood:
        return
    results = second_half([trial.result for trial in outcome.trials])
    scored = [(result, part) for _, result, part in outcome.trials if part and result in results]
    more = outcome.task.assess(scored, summary["unassisted"]["shows"], examples, outcome.last)
    more["verdict"] = f"{summary['verdict']} {describe_understanding(cast(Understanding, more))}"
    summary.update(cast(RunSummary, more))
