"""An evaluation's summary.json."""

from typing import Any

from bci_synth.evaluation.comparison import Candidate, Outcome, Score
from bci_synth.evaluation.metrics import confusions
from bci_synth.evaluation.result import UNCHECKED, Evaluation
from bci_synth.evaluation.tally import r_of
from bci_synth.evaluation.verdict import conclude
from bci_synth.quality.contamination import untested
from calibration.verdict import permutation_p_value


def summarise(evaluation: Evaluation) -> dict[str, Any]:
    inputs, comparison, check = evaluation.inputs, evaluation.comparison, evaluation.inputs.check
    level, verdict, findings = conclude(evaluation)
    (r, accuracy), main = comparison.headline, _outcome_summary(evaluation, comparison.main_outcome)
    return {
        "source": inputs.name,
        "simulated": inputs.simulated,
        "method": evaluation.method,
        "causal": None if check is None else evaluation.method != "thesis",
        "optimistic": evaluation.method == "thesis",
        "level": level,
        "verdict": verdict,
        "findings": findings,
        "r": r.value,
        "accuracy": accuracy and accuracy.value,
        "p_value": evaluation.tested.p_value,
        "p_value_of": "r" if evaluation.tested is r else "accuracy",
        "scores": {"r": _score(r), "accuracy": _score(accuracy)},
        "r_squared": main["r_squared"]["value"],
        "mcd_db": main["mcd_db"] and main["mcd_db"]["decoded_db"],
        "stoi": evaluation.listening and (evaluation.listening.stoi or None),
        "r_in_speech": evaluation.r_in_speech,
        "permutations": len(r.chance),
        "folds": comparison.folds,
        "trials": inputs.trials and len(inputs.trials.trials),
        "phonemes": inputs.trials and inputs.trials.phonemes,
        "winner": _candidate(comparison.winner),
        "tuned": {
            "bands": [band for band in evaluation.tuning.named(inputs.features.bands) if band],
            "channels": evaluation.tuning.named(inputs.features.channels),
        },
        "bad_channels": list(check.bad_channels) if check else [],
        "contamination": check.contamination_summary() if check else untested(UNCHECKED),
        "heard_feedback": inputs.heard_feedback,
        "targets": {each.kind: _outcome_summary(evaluation, each) for each in comparison.outcomes},
        "candidates": [
            {**_candidate(candidate), "r": score, "accuracy": share}
            for candidate, score, share in comparison.ranking
        ],
        "notes": evaluation.notes(),
    }


def _outcome_summary(evaluation: Evaluation, outcome: Outcome) -> dict[str, Any]:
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


def _candidate(candidate: Candidate) -> dict[str, str]:
    return {"targets": candidate.targets, "bands": candidate.bands.name, "model": candidate.model}


def _score(score: Score | None) -> dict[str, Any] | None:
    if score is None:
        return None
    return {
        "value": score.value,
        "interval": score.interval,
        "chance": score.chance.mean(),
        "p_value": score.p_value,
    }
