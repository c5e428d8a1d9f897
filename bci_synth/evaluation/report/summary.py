"""An evaluation's summary.json."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from bci_synth.evaluation.inputs.cue_order import HoldOut
from bci_synth.evaluation.report.result import UNCHECKED, Evaluation, Method
from bci_synth.evaluation.report.verdict import conclude
from bci_synth.evaluation.validation.comparison import Candidate, DecodedTargets, Null, TestedScore
from bci_synth.evaluation.validation.metrics import Values, confusions
from bci_synth.evaluation.validation.session_scores import SessionScore
from bci_synth.evaluation.validation.tally import r_of
from bci_synth.quality.contamination import untested
from bci_synth.report.page import Level
from calibration.verdict import Verdict, permutation_p_value


class ScoreSummary(TypedDict):
    value: float
    interval: Values  # 95%: low, then high
    chance: float
    p_value: float


class CandidateSummary(TypedDict):
    targets: str
    bands: str
    model: str
    lags: int
    lag_s: float


class RankedSummary(CandidateSummary):
    r: float
    accuracy: float | None
    response_ms: float | None


class EvaluationSummary(TypedDict):
    """docs/evaluation.md says what each entry means."""

    source: str
    simulated: bool
    method: Method
    causal: bool | None
    optimistic: bool
    level: Level
    shows: Verdict
    verdict: str
    findings: list[str]
    r: float
    accuracy: float | None
    response_ms: float | None
    p_value: float
    p_value_of: str
    scores: dict[str, ScoreSummary | None]
    baseline: dict[str, Any]
    r_squared: float
    mcd_db: float | None
    stoi: dict[str, float] | None
    r_in_speech: float | None
    permutations: int
    chance_from: Null
    folds: int
    hold_out: HoldOut
    sessions: Sequence[SessionScore]
    trials: int | None
    phonemes: Sequence[str] | None
    winner: CandidateSummary
    tuned: dict[str, list[str]]
    bad_channels: list[str]
    contamination: Mapping[str, Any]
    heard_feedback: bool
    targets: dict[str, dict[str, Any]]
    candidates: list[RankedSummary]
    notes: list[str]
    folder: Path
    settings: str | None


def summarise(evaluation: Evaluation, folder: Path) -> EvaluationSummary:
    inputs, comparison, check = evaluation.inputs, evaluation.comparison, evaluation.inputs.check
    level, verdict, findings = conclude(evaluation)
    (r, accuracy), main = comparison.headline, _outcome_summary(evaluation, comparison.main_outcome)
    scores = {"r": _score(r), "accuracy": _score(accuracy)}
    if deciding := scores[tested := "r" if evaluation.tested is r else "accuracy"]:
        deciding["p_value"] = evaluation.p_value
    return {
        "source": inputs.name,
        "simulated": inputs.simulated,
        "method": evaluation.method,
        "causal": None if check is None else evaluation.method != "thesis",
        "optimistic": evaluation.method == "thesis",
        "level": level,
        "shows": evaluation.shows,
        "verdict": verdict,
        "findings": findings,
        "r": r.value,
        "accuracy": accuracy.value if accuracy else None,
        "response_ms": _ms(comparison.response_s),
        "p_value": evaluation.p_value,
        "p_value_of": tested,
        "scores": scores,
        "baseline": evaluation.baseline._asdict(),
        "r_squared": main["r_squared"]["value"],
        "mcd_db": main["mcd_db"] and main["mcd_db"]["decoded_db"],
        "stoi": (evaluation.listening.stoi or None) if evaluation.listening else None,
        "r_in_speech": evaluation.r_in_speech,
        "permutations": len(r.chance),
        "chance_from": comparison.null,
        "folds": comparison.folds,
        "hold_out": "sessions" if evaluation.sessions else "trials",
        "sessions": evaluation.sessions,
        "trials": len(inputs.trials.trials) if inputs.trials else None,
        "phonemes": inputs.trials.phonemes if inputs.trials else None,
        "winner": _candidate(comparison.winner),
        "tuned": {
            "bands": [band for band in evaluation.tuning.named(inputs.features.bands) if band],
            "channels": evaluation.tuning.named(inputs.features.channels),
        },
        "bad_channels": inputs.bad_channels,
        "contamination": check.contamination_summary() if check else untested(UNCHECKED),
        "heard_feedback": inputs.heard_feedback,
        "targets": {each.kind: _outcome_summary(evaluation, each) for each in comparison.outcomes},
        "candidates": [
            {**_candidate(candidate), "r": score, "accuracy": share, "response_ms": _ms(response_s)}
            for candidate, score, share, response_s in comparison.ranking
        ],
        "notes": evaluation.notes(),
        "folder": folder,
        "settings": "settings.toml" if evaluation.settings_toml() else None,
    }


def _outcome_summary(evaluation: Evaluation, outcome: DecodedTargets) -> dict[str, Any]:
    mcd, trials = evaluation.distortions[outcome.kind], evaluation.inputs.trials
    p_values = permutation_p_value(outcome.r_each, r_of(outcome.chance))
    summary: dict[str, Any] = {
        "r": _score(outcome.r),
        "r_squared": _score(outcome.r_squared),
        "accuracy": _score(outcome.accuracy),
        "mcd_db": mcd and mcd._asdict(),
        "each": {"name": outcome.names, "r": outcome.r_each, "p_value": p_values},
    }
    if trials and outcome.cued is not None and outcome.nearest is not None:
        summary["confusions"] = confusions(outcome.cued, outcome.nearest, len(trials.phonemes))
    return summary


def _candidate(candidate: Candidate) -> CandidateSummary:
    targets, bands, model, lags, lag_s = candidate
    return {"targets": targets, "bands": bands.name, "model": model, "lags": lags, "lag_s": lag_s}


def _ms(time_s: float | None) -> float | None:
    return None if time_s is None else round(1000 * time_s, 1)


def _score(score: TestedScore | None) -> ScoreSummary | None:
    if score is None:
        return None
    return {
        "value": score.value,
        "interval": score.interval,
        "chance": float(score.chance.mean()),
        "p_value": score.p_value,
    }
