"""What changes in an evaluation when the decoder is the user's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bci_synth.core.own_code import is_network, is_own
from bci_synth.decoding.own.onnx_network import MAY_HAVE_SEEN, read_network, require_sizes
from bci_synth.evaluation.inputs.request import Inputs
from bci_synth.evaluation.report.evaluation import Evaluation
from bci_synth.settings import DecoderSettings
from corpora.errors import InputError


def as_it_was_trained(
    inputs: Inputs, name: str, decoder: DecoderSettings, written: Mapping[str, Any]
) -> tuple[Inputs, DecoderSettings]:
    """A trained network takes the loop's features and gives one kind of targets: none is chosen."""
    if inputs.trials is None:
        raise InputError(
            f"{name} has learnt a voice's targets, so it is evaluated on trials. Give "
            "them with --events."
        )
    network, bands = read_network(name), inputs.features.band_sets[0]
    fitting = (space for space in inputs.spaces if len(space.names) == network.coordinates)
    space = next(fitting, inputs.spaces[0])
    decoder = decoder.model_copy(update={"confine": written.get("confine", False)})
    asked = decoder.model_copy(update={"model": name, "targets": space.kind})
    require_sizes(network, asked, int(bands.columns.sum()) * (decoder.lags + 1), len(space.names))
    features = replace(inputs.features, band_sets=(bands,))
    return replace(inputs, features=features, spaces=[space]), decoder


def with_caveats(evaluation: Evaluation, model: str) -> Evaluation:
    if not is_own(model):
        return evaluation
    wording = evaluation.wording._replace(shares="how much each feature goes with the output")
    if not is_network(model):
        return replace(evaluation, wording=wording)
    wording.methods.add("The network itself was trained beforehand, and not refitted in any fold.")
    level, verdict, _ = evaluation.conclusion
    return replace(
        evaluation,
        conclusion=evaluation.conclusion._replace(
            level="warning" if level == "good" else level,
            verdict=f"{verdict} {MAY_HAVE_SEEN.format(model)}",
        ),
        wording=wording,
    )
