"""A run's summary.json, and the sentence that it comes down to."""

from collections.abc import Sequence
from typing import Any

from bci_synth.core.model import Fit
from bci_synth.decoding.registry import decoder_named
from bci_synth.loop.operator import View
from bci_synth.settings import Settings
from calibration.score import TrialResult, summarise_score
from calibration.trials import FRAME_RATE_HZ, Trial
from calibration.verdict import DOUBTS


def summarise_run(view: View, fit: Fit | None) -> dict[str, Any]:
    plan, pipeline, log = view.plan, view.pipeline, view.log
    decoder, results = plan.settings.decoder, pipeline.experiment.results
    contaminated = bool(log.contamination["found"])
    seen = plan.is_from_recording and (
        pipeline.fingerprint in plan.fitted_on or pipeline.excerpts.found_in(plan.examples)
    )
    score = summarise_score(results, contaminated, seen)
    verdict = describe_score(score, plan.settings, plan.source.simulated)
    latency = view.latency.summary_ms()
    steps_ms = {
        "window": 1000 * pipeline.extractor.delay_s,
        "memory": 1000 * decoder_named(decoder.model).delay_s(decoder),
        "latency": latency["p50"] or 0.0,
    }
    return {
        "verdict": verdict,
        "simulated": plan.source.simulated,
        "source": plan.source.name,
        "source_kind": plan.source.kind,
        "ended": log.ended,
        "duration_s": log.frames / FRAME_RATE_HZ,
        "profile": plan.settings.profile,
        "protocol": plan.settings.protocol.kind,
        "voice": {"name": plan.voice.name, "synthetic": plan.voice.synthetic},
        "decoder": describe_decoder(plan.settings, fit),
        "trials": sum(result.counts for result in results),
        "trial_problems": list_problems(plan.left_out, results),
        "unassisted": score,
        "assistance": pipeline.experiment.assistance,
        "bad_channels": sorted(pipeline.bad_channels),
        "contamination": log.contamination,
        "audio_device": view.device,
        "compute_ms": view.compute.summary_ms(),
        "latency_ms": latency,
        "step_response_ms": {
            name: round(ms, 1)
            for name, ms in {"estimate": sum(steps_ms.values()), **steps_ms}.items()
        },
        "realtime_priority": log.realtime_priority,
        "underruns": log.underruns,
        "late_frames": log.late_frames,
        "skipped_frames": log.skipped_frames,
        "warnings": log.warnings,
        "folder": view.folder,
    }


def describe_decoder(settings: Settings, fit: Fit | None) -> dict[str, Any]:
    chosen = settings.decoder.model_dump(include={"model", "targets", "confine", "pull", "learn"})
    fitted = {name: getattr(fit, name, None) for name in ("phonemes", "penalty", "cue_lag_s")}
    return chosen | fitted | {"saved": fit is not None}


def list_problems(
    left_out: Sequence[tuple[Trial, str]], results: Sequence[TrialResult]
) -> list[dict[str, Any]]:
    problems = [
        *left_out,
        *((result.trial, result.problem) for result in results if result.problem),
    ]
    return [{**trial.to_json(), "problem": problem} for trial, problem in problems]


def describe_score(score: dict[str, Any], settings: Settings, simulated: bool) -> str:
    where = " (simulated data)" if simulated else ""
    if score["accuracy"] is None:
        leak = " Sound leaks into the electrodes." if score["shows"] == "leak" else ""
        free = not settings.protocol.traits.cued
        reason = "free speech has no cues" if free else "no cued trial was long enough to score"
        return f"There is no unassisted score: {reason}{where}.{leak}"
    figures = (
        f"{score['accuracy']:.0%} of frames nearest the cued phoneme without assistance, against "
        f"{score['chance']:.0%} by chance{where}"
    )
    if pull := settings.decoder.pull:
        figures += f", with a pull of {pull:g} toward the likeliest phoneme"
    if doubt := DOUBTS.get(score["shows"]):
        return f"This is no evidence of decoding: {doubt}, which may explain {figures}."
    if score["shows"] == "too few":
        return f"Too few trials to tell whether the decoder works: {figures}."
    return f"The decoder is {'working' if score['working'] else 'not working'}: {figures}."
