"""Ends a run's summary: whether its voice could be understood, and what should come next."""

from collections.abc import Sequence
from typing import Any, cast

from bci_synth.loop.reports.outcome import Outcome, read_outcome
from bci_synth.loop.summary_types import RunSummary
from calibration.given_sounds import list_of
from calibration.ladder import (
    Proposal,
    Step,
    propose,
    propose_after_free_speech,
    protocol_for,
    step_of_phonemes,
)
from calibration.pairing import Example
from calibration.score import second_half
from calibration.understanding import Understanding, describe_understanding

_FEWEST_CUES = 2


def add_assessment(summary: RunSummary, examples: Sequence[Example]) -> None:
    """In place. `examples` are those of its decoder."""
    outcome, shows = read_outcome(summary["folder"], summary), summary["unassisted"]["shows"]
    step, more = _step_of(outcome, summary, examples), {}
    if outcome.must_be_understood:
        results = second_half([trial.result for trial in outcome.trials])
        scored = [(each, part) for _, each, part in outcome.trials if part and each in results]
        more = outcome.task.assess(scored, shows, examples, outcome.last)
    if outcome.last.settings.protocol.traits.cued:
        proposal = propose(step, shows, cast(Understanding, more) or None)
    else:
        proposal = propose_after_free_speech(step)
    more |= _next_session(proposal, step, outcome, summary)
    if outcome.must_be_understood:
        answer = describe_understanding(cast(Understanding, more))
        more["verdict"] = f"{summary['verdict']} {answer}"
    summary.update(cast(RunSummary, more))


def _step_of(outcome: Outcome, summary: RunSummary, examples: Sequence[Example]) -> Step:
    """Of its trials, or in free speech of its decoder's latest."""
    protocol = outcome.last.settings.protocol
    if outcome.task.targets_move:
        latest = [example.trials[0].text for example in examples[-1:]]
        return cast(
            Step, outcome.task.name_trials(protocol) if protocol.traits.cued else list_of(latest)
        )
    cued = [trial.result.trial.phoneme for trial in outcome.trials]
    return step_of_phonemes(cued or summary["decoder"]["phonemes"] or protocol.phonemes)


def _next_session(
    proposal: Proposal, step: Step, outcome: Outcome, summary: RunSummary
) -> dict[str, Any]:
    protocol = outcome.last.settings.protocol
    same: dict[str, Any] = {"kind": step}
    if not outcome.task.targets_move:
        kind = protocol.kind if protocol.traits.cued else "closed-loop"
        same = {"kind": kind, "phonemes": list(protocol.phonemes)}
    changes = same
    if proposal.step != step:
        changes = protocol_for(proposal.step, outcome.last.voice.phonemes)
    if "kind" not in changes:
        if len(changes["phonemes"]) < _FEWEST_CUES:  # this voice has none to hold
            return _next_session(propose("consonants", "decoding"), step, outcome, summary)
        changes = same | changes
    # A decoder that may have learnt a leak must not be built upon.
    is_sound = summary["decoder"]["saved"] and summary["unassisted"]["shows"] != "leak"
    return {
        "next_step": f"{proposal.advice} {proposal.reason}",
        "next_session": {
            "step": proposal.step,
            "decoder": summary["folder"] if is_sound else summary["started_from"],
            "changes": {"protocol": changes},
        },
    }
