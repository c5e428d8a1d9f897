"""What an evaluation comes to, in plain words."""

from bci_synth.core.wording import some_names
from bci_synth.evaluation.comparison import Candidate
from bci_synth.evaluation.result import Evaluation
from bci_synth.report.page import Level
from calibration.verdict import SIGNIFICANCE

_FEW_TRIALS = 12


def conclude(evaluation: Evaluation) -> tuple[Level, str, list[str]]:
    """How far it can be trusted, one sentence, and the findings behind it."""
    scores, findings = _scores_sentence(evaluation), _findings(evaluation)
    check = evaluation.inputs.check
    if check and check.contamination and (leak := check.contamination.result).found:
        if evaluation.leaks_left_in or not leak.exclude_frequencies:
            remedy = "Remove the leak, and record again."
            if evaluation.leaks_left_in and evaluation.settings_toml():
                remedy += " Until then, evaluate with --config settings.toml, which leaves it out."
            verdict = (
                "Sound leaks into the electrodes, so these scores are no evidence of decoding."
            )
            return "bad", verdict, [leak.describe(), remedy, f"With the leak: {scores}.", *findings]
        findings.insert(0, f"{leak.describe()} The settings leave out what was seen of it.")
    if not evaluation.is_significant:
        return "warning", f"No evidence of decoding: {scores}.", findings
    if evaluation.is_confounded:
        verdict = "The phonemes came in runs, so drift cannot be told from decoding."
        remedy = "Record them in shuffled order."
        return "bad", verdict, [remedy, f"With the drift: {scores}.", *findings]
    doubts = (
        evaluation.is_contaminated,
        evaluation.inputs.heard_feedback,
        evaluation.method == "thesis",
    )
    return "warning" if any(doubts) else "good", f"Decoding is above chance: {scores}.", findings


def describe_targets(kind: str) -> str:
    return {"mel": "MEL", "ema": "EMA", "speech": "speech MEL"}.get(kind, kind) + " targets"


def describe(candidate: Candidate) -> str:
    model = "Kalman" if candidate.model == "kalman" else candidate.model
    return f"{describe_targets(candidate.targets)}, {candidate.bands.name}, {model}"


def _scores_sentence(evaluation: Evaluation) -> str:
    r, accuracy = evaluation.comparison.headline
    p = f"p = {evaluation.tested.p_value:.2g}"
    if accuracy is None or evaluation.method == "thesis":
        return f"mean r = {r.value:.2f}, where chance gives {r.chance.mean():z.2f} ({p})"
    return (
        f"{accuracy.value:.0%} of held-out frames are nearest the cued phoneme, where chance "
        f"gives {accuracy.chance.mean():.0%} ({p})"
    )


def _findings(evaluation: Evaluation) -> list[str]:
    inputs, check, ranking = (
        evaluation.inputs,
        evaluation.inputs.check,
        evaluation.comparison.ranking,
    )
    findings = []
    if inputs.heard_feedback:
        findings.append(
            "This session was heard in closed loop. The sound followed the cue, so the brain's "
            "response to hearing it can be what is decoded. An open-loop session settles that."
        )
    if evaluation.method == "thesis":
        findings.append(
            "This is the published analysis. It is non-causal, so the loop cannot run it, and "
            "its scores are optimistic: they are the best of N_s, and so is their chance."
        )
    if len(ranking) > 1:
        doubt = "" if evaluation.is_significant else " That may well be luck."
        findings.append(f"Best of {len(ranking)}: {describe(ranking[0].candidate)}.{doubt}")
    if channels := evaluation.tuning.named(inputs.features.channels):
        bands = some_names(evaluation.tuning.named(inputs.features.bands))
        where = f"Tuned channels: {some_names(channels, 10)}."
        findings.append(f"Tuned bands: {bands}. {where}" if bands else where)
    if evaluation.r_in_speech is not None:
        findings.append(f"Without the silences, mean r = {evaluation.r_in_speech:z.2f}.")
    if 1 / (len(evaluation.tested.chance) + 1) >= SIGNIFICANCE:
        findings.append("Under 20 permutations cannot show p < 0.05. Raise --permutations.")
    if inputs.trials and len(inputs.trials.trials) < _FEW_TRIALS:
        findings.append(f"{len(inputs.trials.trials)} trials are too few to show much.")
    if check and check.bad_channels:
        is_applied = evaluation.settings.features.find_bad_channels or evaluation.method == "thesis"
        fate = "left out" if is_applied else "kept as the settings ask"
        findings.append(f"Bad channels, {fate}: {some_names(list(check.bad_channels), 10)}.")
    return findings + (check.warnings() if check else [])
