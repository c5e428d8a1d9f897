"""A run's summary.json, and the sentence that it comes down to."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from bci_synth.core.model import Fit
from bci_synth.core.own_code import is_network, is_own
from bci_synth.decoding.network.mapper import LEAST_SPEECH_S
from bci_synth.loop.operator import View
from bci_synth.loop.summary_types import DecoderSummary, RunSummary, StepResponse
from bci_synth.settings import Settings
from bci_synth.tasks.choice import task_of
from calibration.response import response_ms
from calibration.score import Score, TrialResult, second_half, summarise_score
from calibration.trials import FRAME_RATE_HZ, Trial
from calibration.verdict import DOUBTS

_SLOW_MS = 100.0
_USUAL_LATENCY_MS = 20.0
_HALF_FRAME_MS = 5.0


def summarise_run(view: View, fit: Fit | None) -> RunSummary:
    plan, pipeline, log = view.plan, view.pipeline, view.log
    results = pipeline.experiment.results
    contaminated = bool(log.contamination["found"])
    seen = plan.is_from_recording and (
        pipeline.fingerprint in plan.fitted_on or pipeline.excerpts.found_in(plan.examples)
    )
    score = summarise_score(results, contaminated, seen)
    verdict = describe_score(score, plan.settings, plan.source.simulated)
    has_microphone = any(info.columns("microphone") for info in plan.source.streams)
    if has_microphone and score["working"] and log.contamination["found"] is None:
        verdict += " No test has ruled out that the microphone's sound leaks into the electrodes."
    latency = view.latency.summary_ms()
    return {
        "verdict": verdict,
        "simulated": plan.source.simulated,
        "started": plan.started.isoformat(timespec="seconds"),
        "participant": plan.settings.session.participant,
        "name": plan.settings.session.name,
        "started_from": plan.started_from,
        "switched_off": sorted(pipeline.switched_off),
        "volume": pipeline.volume,
        "source": plan.source.name,
        "source_kind": plan.source.kind,
        "ended": log.ended,
        "duration_s": log.frames / FRAME_RATE_HZ,
        "profile": plan.settings.profile,
        "settings_from": dict(plan.origins),
        "protocol": plan.settings.protocol.kind,
        "voice": {"name": plan.voice.name, "synthetic": plan.voice.synthetic},
        "decoder": describe_decoder(plan.settings, fit),
        "trials": sum(result.counts for result in results),
        "trial_problems": list_problems(plan.left_out, results),
        "unassisted": score,
        "response_ms": response_ms(second_half(results)),
        "assistance": pipeline.experiment.assistance,
        "bad_channels": sorted(pipeline.bad_channels),
        "contamination": log.contamination,
        "audio_device": view.device,
        "compute_ms": view.compute.summary_ms(),
        "latency_ms": latency,
        "step_response_ms": estimate_step_response(view, latency["p50"] or 0.0),
        "realtime_priority": log.realtime_priority,
        "underruns": log.underruns,
        "late_frames": log.late_frames,
        "skipped_frames": log.skipped_frames,
        "private_s": log.private_frames / FRAME_RATE_HZ,
        "notes": (*plan.notes, *filter(None, [slow_response_advice(view)])),
        "warnings": log.warnings,
        "folder": view.folder,
    }


def ended_early(ended: str, is_cued: bool) -> bool:
    """Free speech has no end of its own, so to stop it cuts nothing short."""
    usual = ("finished", "input ended", *(() if is_cued else ("stopped", "interrupted")))
    return ended not in usual


def estimate_step_response(view: View, latency_ms: float) -> StepResponse:
    decoder = task_of(view.plan.settings).decoder(view.plan.settings.decoder)
    window_ms = 1000 * (view.pipeline.extractor.delay_s + decoder.context.delay_s)
    memory_ms = 1000 * decoder.delay_s
    # A change waits half a frame to be read, and is then heard half-way through the voice's glide.
    frame_ms = _HALF_FRAME_MS + 1000 * view.plan.settings.decoder.glide_s / 2
    return {
        "estimate": round(window_ms + memory_ms + frame_ms + latency_ms, 1),
        "window": round(window_ms, 1),
        "memory": round(memory_ms, 1),
        "frame": round(frame_ms, 1),
        "latency": round(latency_ms, 1),
    }


def describe_step_response(step: Mapping[str, Any]) -> str:
    """A `StepResponse`, with all that it leaves out."""
    missing = ["the amplifier", "the time that a decoder needs to be sure of a weak signal"]
    if not step["latency"]:
        missing.insert(0, f"the way to a loudspeaker (about {_USUAL_LATENCY_MS:.0f} ms)")
    return (
        f"Step response: at least {step['estimate']:.0f} ms, estimated without "
        f"{', '.join(missing[:-1])} or {missing[-1]}. `bci-synth latency` measures it."
    )


def explain_voice(summary: Mapping[str, Any]) -> Iterator[str]:
    """What else a run of text has measured of its voice."""
    heard = summary.get("recogniser") or {}
    if "words_heard" in heard:
        yield (
            f"A speech recogniser gets {heard['words_heard']:.0%} of the words that were heard in "
            f"{len(heard['guesses'])} new texts. That is not what listeners would get."
        )
    elif heard:
        yield f"The recogniser was not asked: {heard['problem']}"
    if (late_ms := summary.get("voice_late_ms")) is not None:
        latency_ms = summary["latency_ms"]["p50"]
        yield (
            f"The voice was {late_ms + (latency_ms or 0):.0f} ms behind the microphone, "
            f"{'with' if latency_ms else 'without'} the way to the loudspeaker."
        )


def slow_response_advice(view: View) -> str | None:
    """For the start of a live run whose voice will answer late."""
    step_ms = estimate_step_response(view, _USUAL_LATENCY_MS)["estimate"]
    heard = view.plan.source.realtime and view.plan.settings.protocol.traits.feedback
    if not heard or step_ms <= _SLOW_MS:
        return None
    remedy = "A calibration with the profile `bedside` answers sooner."
    if is_own(view.plan.settings.decoder.model) and view.plan.settings.profile == "bedside":
        remedy = "With a lower decoder.memory_s, a regressor answers sooner."
    return (
        f"With these settings the voice takes about {step_ms:.0f} ms to follow a change. {remedy}"
    )


def describe_decoder(settings: Settings, fit: Fit | None) -> DecoderSummary:
    decoder = settings.decoder
    described: DecoderSummary = {
        "model": decoder.model,
        "targets": decoder.targets,
        "mapper": decoder.mapper,
        "confine": decoder.confine,
        "pull": decoder.pull,
        "learn": decoder.learn,
        "phonemes": fit.phonemes if fit else None,
        "penalty": fit.penalty if fit else None,
        "cue_lag_s": fit.cue_lag_s if fit else None,
        "saved": fit is not None,
    }
    own = task_of(settings).describe_fit(settings, fit) if fit else {}
    return cast(DecoderSummary, described | own)


def explain_decoder(decoder: Mapping[str, Any]) -> Iterator[str]:
    """What a `DecoderSummary` of running speech means for the voice."""
    if blend := decoder.get("blend"):
        shares = ", ".join(f"{share:.0%} of the {part}" for part, share in blend.items())
        yield f"Held-out trials gave the network {shares}. The rest is the linear decoder's."
    elif "blend" in decoder and decoder["mapper"] == "learnt":
        yield f"The voice is linear: the network needs {LEAST_SPEECH_S:.0f} s of speech to learn."
    if decoder.get("has_pitch") is False and not is_network(decoder["model"]):
        yield "Pitch was not decoded above chance, so the voice is monotone."


def list_problems(
    left_out: Sequence[tuple[Trial, str]], results: Sequence[TrialResult]
) -> list[dict[str, Any]]:
    problems = [
        *left_out,
        *((result.trial, result.problem) for result in results if result.problem),
    ]
    return [{**trial.to_json(), "problem": problem} for trial, problem in problems]


def describe_score(score: Score, settings: Settings, simulated: bool) -> str:
    where, wording = " (simulated data)" if simulated else "", task_of(settings).wording
    if score["accuracy"] is None:
        leak = " Sound leaks into the electrodes." if score["shows"] == "leak" else ""
        reason = wording.no_score if settings.protocol.traits.cued else "free speech has no cues"
        return f"There is no unassisted score: {reason}{where}.{leak}"
    figures = (
        f"{score['accuracy']:.0%} of {wording.score} without assistance, against "
        f"{score['chance']:.0%} by chance{where}"
    )
    if pull := settings.decoder.pull:
        figures += f", with a pull of {pull:g} toward the likeliest phoneme"
    if learnt := score["learnt_texts"]:
        figures += f"; in {learnt} of {score['trials']} the text was not new to the decoder"
    if doubt := DOUBTS.get(score["shows"]):
        return f"This is no evidence of decoding: {doubt}, which may explain {figures}."
    if score["shows"] == "too few":
        return f"Too few trials to tell whether the decoder works: {figures}."
    return f"{wording.works if score['working'] else wording.fails}: {figures}."
