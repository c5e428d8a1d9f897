"""An evaluation's paragraph of methods, to go into a paper."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

from bci_synth.core.streams import StreamInfo
from bci_synth.core.wording import counted
from bci_synth.evaluation.inputs.from_texts import TextInputs
from bci_synth.evaluation.inputs.request import Provenance
from bci_synth.evaluation.report.result import TargetResult
from bci_synth.evaluation.report.text_sound import Heard
from bci_synth.evaluation.report.verdict import describe_targets
from bci_synth.loop.reports.methods import TARGETS, describe_leak_test, name_decoder, name_model
from bci_synth.loop.reports.signal_methods import describe_features, describe_input
from bci_synth.report.methods import Methods, installed_version, listed


def methods_of_targets(result: TargetResult, validation: str) -> Methods:
    """`validation` tells how trials were held out, and how chance was found."""
    inputs, settings, comparison = result.inputs, result.settings, result.comparison
    methods = _opening(inputs.provenance)
    if inputs.check is None:
        methods.add(
            f"The input was {counted(len(inputs.features.channels), 'feature')} at "
            f"{inputs.features.rate_hz:g} Hz, computed elsewhere."
        )
    else:
        streams = [stream.info for stream in inputs.check.recording.streams]
        methods.add(_describe_input(streams, inputs.provenance))
        if result.method == "thesis":
            work = methods.cite("Roussel 2021")
            methods.add(f"Features were those of the offline analysis of {work}, and not causal.")
        else:
            methods.add(*describe_features(streams, settings.features))
    if trials := inputs.trials:
        cues = f"{len(trials.phonemes)} {'phonemes' if inputs.label == 'phoneme' else 'classes'}"
        methods.add(f"There were {counted(len(trials.trials), 'trial')} of {cues}.")
    winner, candidates = comparison.winner, len(comparison.ranking)
    model = "least squares" if result.method == "thesis" else name_model(winner.model)
    bands = winner.bands.name.replace("the current bands", "those above")
    best = (
        f"{model}{_lags(winner.lags, winner.lag_s)}, aiming at the "
        f"{describe_targets(winner.targets)} (features: {bands})"
    )
    if candidates > 1:
        methods.add(f"Of {candidates} candidate decoders, the best was {best}.")
    else:
        methods.add(f"The decoder was {best}.")
    return _closing(methods, inputs.provenance, validation)


def methods_of_texts(
    inputs: TextInputs, own: Mapping[str, Any], heard: Heard, validation: str
) -> Methods:
    """`own` is the summary's part on texts."""
    methods, settings, winner = _opening(inputs.provenance), inputs.problem.settings, own["winner"]
    streams = inputs.plans[-1].source.streams
    source = "recorded speech" if settings.input.microphone else "text alone"
    methods.add(
        _describe_input(streams, inputs.provenance),
        *describe_features(streams, settings.features),
        f"There were {counted(own['trials'], 'trial')} of {counted(own['texts'], 'text')}.",
        f"The targets were {TARGETS[winner['targets']]}, voicing, loudness and pitch, from the "
        f"{source}.",
        _describe_choice(inputs.problem.models, winner),
        "The score was the share of held-out trials whose output fitted their own text best.",
    )
    if heard.way.blend:
        methods.add(
            "The sound and its error rates are from the last fold, decoded by "
            f"{name_decoder(heard.way.decoder, has_network=True)}."
        )
    if own["phoneme_error"] is not None:
        methods.add("The phoneme error rate is an automatic recogniser's, trained on clean speech.")
    if heard.words is not None:
        methods.add("Words were recognised by a Whisper model, and not by listeners.")
    return _closing(methods, inputs.provenance, validation)


def _describe_input(streams: Sequence[StreamInfo], provenance: Provenance) -> str:
    in_use = compress(provenance.features.channels, provenance.features.varying)
    return describe_input(streams, {n for info in streams for n in info.channels} - set(in_use))


def _describe_choice(models: Iterable[str], winner: Mapping[str, Any]) -> str:
    names = [name_model(model) for model in models]
    best = f"{name_model(winner['model'])}{_lags(winner['lags'], winner['lag_s'])}"
    compared = f"Of {listed(names)}, the" if len(names) > 1 else "The"
    return f"{compared} decoder that most folds chose was {best}."


def _lags(lags: int, lag_s: float) -> str:
    return f" with {counted(lags, 'lag')} of {1000 * lag_s:g} ms" if lags else ""


def _opening(provenance: Provenance) -> Methods:
    methods, data = Methods(), "simulated data" if provenance.simulated else "the recorded data"
    methods.add(f"Decoding was evaluated offline on {data}, with bci-synth {installed_version()}.")
    return methods


def _closing(methods: Methods, provenance: Provenance, validation: str) -> Methods:
    methods.add(validation)
    if provenance.heard_feedback:
        methods.add("The participant heard the synthesised voice during the recording.")
    describe_leak_test(methods, provenance.contamination)
    return methods
