"""The voice of held phonemes is on through each trial, and in free speech as the gate says."""

from typing_extensions import override

from bci_synth.core.model import Fit, Matrix, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.output.detector import SpeechDetector
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.decoding.targets import TargetSpace
from bci_synth.features.learnt_range import LearntRange
from bci_synth.settings import Settings
from bci_synth.tasks.experience import learnt_range_of
from bci_synth.tasks.gate import RUNNING_MEAN_SETTLES_FRAMES, Decoding, Gate
from bci_synth.tasks.history import FeatureHistory
from bci_synth.tasks.phonemes.rest_watch import SETTLES_FRAMES, RestWatch
from calibration.protocols.base import Cue, Protocol

_MAY_SPEAK = ("speak", "rest")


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
    longest_loud_s, longest_unbroken_s = 3.0, 40.0  # a vowel can be held for a whole breath
    _detector: SpeechDetector | None = None
    _rest_watch: RestWatch | None = None
    _range: LearntRange | None = None

    @property
    @override
    def detects_speech(self) -> bool:
        return self._detector is not None

    @property
    @override
    def settling_frames(self) -> int:
        return SETTLES_FRAMES if self._rest_watch else RUNNING_MEAN_SETTLES_FRAMES

    @override
    def forget_baseline(self) -> None:
        if self._rest_watch:
            self._rest_watch.forget()

    @override
    def take(self, fit: Fit, is_from_before: bool) -> None:
        self._range = learnt_range_of(fit)
        if fit.detector and not self._protocol.traits.cued:
            if self._protocol.gate == "detector":
                self._detector = SpeechDetector(fit.detector)
            if fit.rest is not None:
                is_guarded = self._range is not None
                self._rest_watch = RestWatch(self._normaliser, fit.rest, fit.detector, is_guarded)

    @override
    def keep_baseline(
        self, features: Single, clean: bool, protocol: Protocol, heard: bool
    ) -> Single:
        if self._rest_watch:
            watched = self._for_detector(features)
            self._rest_watch.step(watched, clean, protocol.cue, protocol.is_pressed)
        return features

    @override
    def is_open(self, cue: Cue, features: Single, heard: bool, aid: Matrix | None) -> bool:
        if self._detector:
            return self._detector.step(self._for_detector(features)) and cue.phase in _MAY_SPEAK
        return cue.phase == "speak"

    def _for_detector(self, features: Single) -> Single:
        return self._range.at_rest_where_absent(features) if self._range else features
