"""The entries of summary.json that only known targets have."""

from typing import Any

from bci_synth.evaluation.report.result import TargetResult
from bci_synth.evaluation.validation.comparison import Candidate, DecodedTargets, TestedScore
from bci_synth.evaluation.validation.metrics import confusions
from bci_synth.evaluation.validation.tally import r_of
from calibration.verdict import permutation_p_value


def own_summary(result: TargetResult) -> dict[str, Any]:
    inputs, comparison, check = result.inputs, result.comparison, result.inputs.check
    (r, accuracy), main = comparison.headline, _outcome_summary(result, comparison.main_outcome)
    scores = {"r": _score(r), "accuracy": _score(accuracy)}
    if deciding := scores[tested := "r" if result.tested is r else "accuracy"]:
        deciding["p_value"] = result.p_value
    return {
        "causal": None if check is None else result.method != "thesis",
        "optimistic": result.method == "thesis",
        "r": r.value,
        "accuracy": accuracy.value if accuracy else None,
        "response_ms": _ms(comparison.response_s),
        "p_value_of": tested,
        "scores": scores,
        "baseline": result.validated.baseline and result.validated.baseline._asdict(),
        "r_squared": main["r_squared"]["value"],
        "mcd_db": main["mcd_db"] and main["mcd_db"]["decoded_db"],
        "stoi": (result.listening.stoi or None) if result.listening else None,
        "r_in_speech": result.r_in_speech,
        "chance_from": comparison.null,
        "folds": comparison.folds,
        "trials": len(inputs.trials.trials) if inputs.trials else None,
        "phonemes": inputs.trials.phonemes if inputs.trials else None,
        "winner": _candidate(comparison.winner),
        "targets": {each.kind: _outcome_summary(result, each) for each in comparison.outcomes},
        "candidates": [
            {**_candidate(candidate), "r": score, "accuracy": share, "response_ms": _ms(response_s)}
            for candidate, score, share, response_s in comparison.ranking
        ],
    }


def _outcome_summary(result: TargetResult, outcome: DecodedTargets) -> dict[str, Any]:
    mcd, trials = result.distortions[outcome.kind], result.inputs.trials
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


def _candidate(candidate: Candidate) -> dict[str, Any]:
    targets, bands, model, lags, lag_s = candidate
    return {"targets": targets, "bands": bands.name, "model": model, "lags": lags, "lag_s": lag_s}


def _ms(time_s: float | None) -> float | None:
    return None if time_s is None else round(1000 * time_s, 1)


def _score(score: TestedScore | None) -> dict[str, Any] | None:
    if score is None:
        return None
    return {
        "value": score.value,
        "interval": score.interval,
        "chance": float(score.chance.mean()),
        "p_value": score.p_value,
    }
