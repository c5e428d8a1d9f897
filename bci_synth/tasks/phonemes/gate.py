"""The voice of held phonemes is on through each trial, and in free speech as the gate says."""

from typing_extensions import override

from bci_synth.core.model import Fit, Matrix, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.output.detector import SpeechDetector
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import Settings
from bci_synth.tasks.gate import Decoding, Gate
from bci_synth.tasks.history import FeatureHistory
from bci_synth.tasks.phonemes.rest_watch import RestWatch
from calibration.protocols.base import Cue, Protocol


class PhonemeDecoding(Decoding):
    def __init__(
        self, fit: Fit, number: int, settings: Settings, space: TargetSpace, context: Context
    ) -> None:
        super().__init__(fit, number, settings, space, context)
        decoder = settings.decoder
        self._shaper = OutputShaper(fit.targets, fit.model.metric, decoder.confine, decoder.pull)

    @override
    def step(self, inputs: Single, history: FeatureHistory) -> Matrix:
        return self._shaper.step(super().step(inputs, history))


class PhonemeGate(Gate):
    prefers_button = True
    _detector: SpeechDetector | None = None
    _rest_watch: RestWatch | None = None

    @override
    def take(self, fit: Fit, is_from_before: bool) -> None:
        if fit.detector and not self._protocol.traits.cued:
            if self._protocol.gate == "detector":
                self._detector = SpeechDetector(fit.detector)
            if fit.rest is not None:
                self._rest_watch = RestWatch(self._normaliser, fit.rest, fit.detector)

    @override
    def keep_baseline(
        self, features: Single, clean: bool, protocol: Protocol, heard: bool
    ) -> Single:
        if self._rest_watch:
            self._rest_watch.step(features, clean, protocol.cue, protocol.is_pressed)
        return features

    @override
    def is_open(self, cue: Cue, features: Single, heard: bool, aid: Matrix | None) -> bool:
        if self._detector:
            return self._detector.step(features) and cue.phase in ("speak", "rest")
        return cue.phase == "speak"
