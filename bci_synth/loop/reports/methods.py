"""A run's paragraph of methods. It goes by what the session recorded, and names no person."""

from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any

from bci_synth.core.events import LeakFound, NewFit
from bci_synth.core.own_code import is_network, is_own
from bci_synth.core.wording import counted, duration
from bci_synth.decoding.network.mapper import LEAST_SPEECH_S
from bci_synth.io.sessions.log import SessionLog
from bci_synth.loop.reports.outcome import Outcome, is_from_recording
from bci_synth.loop.reports.signal_methods import describe_features, describe_input
from bci_synth.report.methods import Methods
from bci_synth.settings import DecoderSettings

_MODELS = {
    "ridge": "ridge regression",
    "kalman": "a steady-state Kalman filter",
    "switching": "a switching Kalman filter",
    "l-curve": "ridge regression with its penalty from the L-curve",
    "network": "ridge regression",  # its network is told of with the learnt mapper's
}
TARGETS = {"articulatory": "articulator positions", "mel": "mel-cepstral coefficients"}


def name_model(model: str) -> str:
    """A lab's own goes by its name, without the folder that it lies in."""
    return _MODELS.get(model) or f"a custom model ({PureWindowsPath(model).name})"


def name_decoder(decoder: DecoderSettings, has_network: bool) -> str:
    if not has_network or decoder.mapper != "learnt":
        return name_model(decoder.model)
    how = "blended with" if decoder.model == "network" else "followed by"
    return (
        f"{name_model(decoder.model)}, {how} a causal recurrent network (from "
        f"{LEAST_SPEECH_S:.0f} s of training speech on)"
    )


def name_decoder_of(outcome: Outcome) -> str:
    """With too little speech, a run that was set to have a network never trains one."""
    has_network = outcome.summary.get("decoder", {}).get("blend", True) is not None
    return name_decoder(outcome.last.settings.decoder, has_network)


def describe_leak_test(methods: Methods, finding: Mapping[str, Any]) -> None:
    """`finding` is a summary's "contamination"."""
    if finding.get("found") is None:
        methods.add("The signals were not tested for acoustic contamination.")
        return
    work, result = methods.cite("Roussel et al. 2020"), "it" if finding["found"] else "none"
    methods.add(f"A test for acoustic contamination (see {work}) found {result}.")


def run_methods(outcome: Outcome) -> Methods:
    methods, log = Methods(), outcome.last
    settings = log.settings
    methods.add(_opening(outcome))
    unused = {*outcome.conclusion.bad_channels, *log.switched_off}
    methods.add(describe_input(log.streams, unused.union(settings.features.exclude_channels)))
    methods.add(*describe_features(log.streams, settings.features), *_decoding(outcome))
    if settings.decoder.model == "l-curve" or settings.profile == "thesis":
        methods.add(f"These methods are based on those of {methods.cite('Roussel 2021')}.")
    if settings.protocol.traits.feedback:
        methods.add(_synthesis(log, methods))
    methods.add(*_trials(outcome))
    was_found = any(part.last(LeakFound) for part in outcome.parts)
    if was_found or outcome.summary:  # a run that was cut short has not told whether it tested
        describe_leak_test(
            methods, {"found": True} if was_found else outcome.summary.get("contamination", {})
        )
    return methods


def _opening(outcome: Outcome) -> str:
    log = outcome.last
    versions = dict.fromkeys(p.header["versions"].get("bci-synth") for p in outcome.parts)
    version = " and ".join(filter(None, versions)) or "(version unknown)"
    signals = "Simulated neural signals" if outcome.simulated else "Neural signals"
    if is_from_recording(log):
        how = "played back from a recording and decoded causally"
    elif log.settings.protocol.traits.feedback:
        how = "decoded in closed loop"
    else:
        how = "processed without feedback"
    parts = f" in {len(outcome.parts)} parts" if len(outcome.parts) > 1 else ""
    return (
        f"{signals} were {how} for {duration(outcome.duration_s)}{parts}, with bci-synth "
        f"{version} (based on its profile “{log.settings.profile}”)."
    )


def _decoding(outcome: Outcome) -> Iterator[str]:
    decoder, parts = outcome.last.settings.decoder, outcome.parts
    fits = sum(event.kind == NewFit.kind for part in parts for event in part.events)
    if not fits:
        yield "No decoder was in use."
        return
    source = ", voicing, loudness and pitch" if outcome.task.targets_move else " and voicing"
    earlier = f", with {counted(decoder.lags, 'lag')} of {1000 * decoder.lag_s:g} ms,"
    yield (
        f"The features{earlier if decoder.lags else ''} were mapped to {TARGETS[decoder.targets]}"
        f"{source} by {name_decoder_of(outcome)}."
    )
    if decoder.pull:
        yield f"The output was pulled toward the likeliest phoneme, by a share of {decoder.pull:g}."
    refits = fits - sum(part.header["starts_with_model"] for part in parts)
    times = "once" if refits == 1 else f"{refits} times"
    if is_network(decoder.model):
        yield "That model had been trained elsewhere, and its weights stayed fixed."
    elif not parts[0].header["starts_with_model"]:
        yield f"The decoder started untrained, and was fitted {times} during the run."
    elif refits > 0:
        yield f"The decoder had been calibrated before, and was refitted {times} during the run."
    else:
        yield "The decoder had been calibrated before, and stayed fixed."


def _synthesis(log: SessionLog, methods: Methods) -> str:
    opening = f"Sound was synthesised at {log.voice.rate_hz / 1000:g} kHz by"
    if is_own(name := log.settings.audio.synthesiser):
        return f"{opening} a custom synthesiser ({PureWindowsPath(name).name})."
    speaker = "a synthetic speaker" if log.voice.synthetic else "recordings of a person"
    return (
        f"{opening} a mel log spectrum approximation filter ({methods.cite('Imai 1983')}), in a "
        f"voice built from {speaker}."
    )


def _trials(outcome: Outcome) -> Iterator[str]:
    settings, task = outcome.last.settings, outcome.task
    if not settings.protocol.traits.cued:
        yield "Speech was free, with no cues, and was not scored."
        return
    results = [trial.result for trial in outcome.trials if trial.number]
    if not results:
        return
    cues = len({result.trial.label for result in results})
    cued = counted(cues, "text" if any(result.trial.text for result in results) else "phoneme")
    yield f"The run had {counted(len(results), 'trial')} of {cued}."
    if outcome.summary.get("decoder", {}).get("targets_from") == "microphone":
        yield "Training targets came from the participant's recorded speech."
    elif task.targets_move and settings.decoder.learn and not settings.input.microphone:
        yield "Training targets came from the text alone, aligned with the decoder's output."
    levels = [result.assistance for result in results]
    if max(levels) and settings.protocol.traits.feedback and task.knows_targets(settings.protocol):
        yield (
            f"The cued target was mixed into the feedback as assistance, at {levels[0]:.0%} in the "
            f"first trial and {levels[-1]:.0%} in the last."
        )
    if (score := outcome.conclusion.unassisted).accuracy is not None:
        yield (
            f"The score was the share of {task.wording.scored}. It was taken from the unassisted "
            f"output in {counted(score.trials, 'trial')} of the second half, and tested against "
            "shuffled cues."
        )
    if outcome.conclusion.phoneme_error is not None:
        yield (
            "The phoneme error rate is that of an automatic recogniser, trained on clean speech "
            "only, on texts that the decoder had not learnt from."
        )
    if "words_heard" in (heard := outcome.summary.get("recogniser") or {}):
        name = PureWindowsPath(heard["model"]).name
        yield f"Words were recognised by the Whisper model {name}, and not by listeners."
