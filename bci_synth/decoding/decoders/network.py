"""The network that knows speech, straight from the features, blended with ridge."""

from typing_extensions import override

from bci_synth.core.choices import DecoderName
from bci_synth.decoding.network.mapper import LearntMapper


class Network(LearntMapper):
    needs_speech = reads_features = True

    @override
    def linear_name(self) -> DecoderName:
        return "ridge"


DECODER = Network
