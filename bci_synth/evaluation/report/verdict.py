"""What an evaluation comes to, in plain words."""

from bci_synth.core.wording import some_names
from bci_synth.evaluation.inputs.features_and_trials import FeatureNames
from bci_synth.evaluation.inputs.request import Inputs
from bci_synth.evaluation.report.result import TargetResult
from bci_synth.evaluation.validation.comparison import Candidate
from bci_synth.evaluation.validation.cross_validation import Baseline
from bci_synth.evaluation.validation.session_scores import describe_sessions
from bci_synth.evaluation.validation.tuning import Tuning
from bci_synth.quality.check import SignalCheck
from bci_synth.quality.microphone import microphones
from bci_synth.report.page import Level
from calibration.verdict import SIGNIFICANCE

_FEW_TRIALS = 12


def conclude(result: TargetResult) -> tuple[Level, str, list[str]]:
    """How far it can be trusted, one sentence, and the findings behind it."""
    scores, findings = _scores_sentence(result), _findings(result)
    check, shows = result.inputs.check, result.shows
    if check and check.contamination and (leak := check.contamination.result).found:
        described = _of_recording(result.inputs, check, leak.describe())
        if shows == "leak":
            remedy = "Remove the leak, and record again."
            if result.leaks_left_in and result.settings_toml():
                remedy += " Until then, evaluate with --config settings.toml, which leaves it out."
            verdict = (
                "Sound leaks into the electrodes, so these scores are no evidence of decoding."
            )
            return "bad", verdict, [described, remedy, f"With the leak: {scores}.", *findings]
        findings.insert(0, f"{described} The settings leave out what was seen of it.")
    if shows == "runs":
        verdict = "The cues came in runs, so drift cannot be told from decoding."
        remedy = "Record them in shuffled order."
        return "bad", verdict, [remedy, f"With the drift: {scores}.", *findings]
    if shows != "decoding":
        return "warning", f"No evidence of decoding: {scores}.", findings
    doubts = (
        result.is_contaminated,
        result.inputs.heard_feedback,
        result.method == "thesis",
        any(session["shows"] != "decoding" for session in result.sessions),
    )
    verdict = f"Decoding is above chance: {scores}."
    if check and not check.contamination and microphones(check.recording):
        return "warning", f"{verdict} {check.why_untested}", findings
    return "warning" if any(doubts) else "good", verdict, findings


def describe_targets(kind: str) -> str:
    return {"mel": "MEL", "ema": "EMA", "speech": "speech MEL"}.get(kind, kind) + " targets"


def describe(candidate: Candidate) -> str:
    model = "Kalman" if candidate.model == "kalman" else candidate.model
    choices = f"{describe_targets(candidate.targets)}, {candidate.bands.name}, {model}"
    if not candidate.lags:
        return choices
    return f"{choices} with {candidate.lags} lags of {1000 * candidate.lag_s:.0f} ms"


def describe_baseline(baseline: Baseline) -> str:
    if baseline.score == "r":
        scores = f"r = {baseline.value:z.2f}, and our decoder {baseline.ours:z.2f}"
    else:
        scores = f"{baseline.value:.0%} of whole trials right, and our decoder {baseline.ours:.0%}"
    return f"For comparison, scikit-learn's {baseline.method} gets {scores}."


def describe_tuning(tuning: Tuning, features: FeatureNames) -> list[str]:
    if tuning.runs:
        return ["With cues in runs, drift looks like tuning, so no channel is named."]
    if not (channels := tuning.named(features.channels)):
        return []
    bands = some_names(tuning.named(features.bands))
    where = f"Tuned channels: {some_names(channels, 10)}."
    return [f"Tuned bands: {bands}. {where}" if bands else where]


def describe_feedback(recordings: int) -> str:
    return (
        f"{'A' if recordings > 1 else 'This'} session was heard in closed loop. The sound followed "
        "the cue, so the brain's response to hearing it can be what is decoded. An open-loop "
        "session settles that."
    )


def too_few_permutations(drawn: int) -> list[str]:
    finding = "Under 20 permutations cannot show p < 0.05. Raise --permutations."
    return [finding] if drawn < 1 / SIGNIFICANCE else []


def _scores_sentence(result: TargetResult) -> str:
    score = result.validated.analysis.describe(result.comparison)
    chance = format(result.tested.chance.mean(), ".0%" if result.method == "causal" else "z.2f")
    return f"{score}, where chance gives {chance} (p = {result.p_value:.2g})"


def _findings(result: TargetResult) -> list[str]:
    inputs, ranking = result.inputs, result.comparison.ranking
    findings = []
    if trials := inputs.trials:
        is_allowed_for = result.comparison.null == "refitted"
        findings = describe_sessions(
            result.sessions, trials.order, trials.timeline.names, is_allowed_for
        )
    if inputs.heard_feedback:
        findings.append(describe_feedback(len(inputs.checks)))
    if result.method == "thesis":
        findings.append(
            "This is the published analysis. It is non-causal, so the loop cannot run it, and "
            "its scores are optimistic: they are the best of N_s, and so is their chance."
        )
    if result.is_significant and (response_s := result.comparison.response_s):
        findings.append(
            f"Response time: {1000 * response_s:.0f} ms from the cue until the decoder is half as "
            "often right as it will be, with the participant's own reaction."
        )
    if len(ranking) > 1:
        doubt = "" if result.is_significant else " That may well be luck."
        findings.append(f"Best of {len(ranking)}: {describe(ranking[0].candidate)}.{doubt}")
    if baseline := result.validated.baseline:
        findings.append(describe_baseline(baseline))
    findings += describe_tuning(result.validated.tuning, inputs.features.names)
    if result.r_in_speech is not None:
        findings.append(f"Without the silences, mean r = {result.r_in_speech:z.2f}.")
    findings += too_few_permutations(len(result.tested.chance))
    if inputs.trials and (len(inputs.trials.trials) < _FEW_TRIALS or result.shows == "too few"):
        findings.append(f"{len(inputs.trials.trials)} trials are too few to show much.")
    if inputs.bad_channels:
        is_applied = result.settings.features.find_bad_channels or result.method == "thesis"
        fate = "left out" if is_applied else "kept as the settings ask"
        for check in inputs.checks:
            if bad := some_names(list(check.bad_channels), 10):
                findings.append(_of_recording(inputs, check, f"Bad channels, {fate}: {bad}."))
    warnings = [(check, text) for check in inputs.checks for text in check.warnings()]
    return findings + [_of_recording(inputs, *warning) for warning in warnings]


def _of_recording(inputs: Inputs, check: SignalCheck, finding: str) -> str:
    return f"{check.recording.name}: {finding}" if len(inputs.checks) > 1 else finding
