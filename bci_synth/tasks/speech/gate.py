"""The voice of running speech is on while the fit's own detector hears speech."""

from typing_extensions import override

from bci_synth.core.model import Fit, Matrix, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.network.model import MappedModel
from bci_synth.decoding.output.detector import HoldingDetector
from bci_synth.decoding.output.pitch import SteadyPitch
from bci_synth.decoding.targets import TargetSpace
from bci_synth.features.rest import FIRST_FRAMES, RestAnchor
from bci_synth.settings import Settings
from bci_synth.tasks.experience import learnt_range_of
from bci_synth.tasks.gate import RUNNING_MEAN_SETTLES_FRAMES, Decoding, Gate
from bci_synth.tasks.history import FeatureHistory
from calibration.protocols.base import Cue, Protocol


class SpeechDecoding(Decoding):
    def __init__(
        self, fit: Fit, number: int, settings: Settings, space: TargetSpace, context: Context
    ) -> None:
        super().__init__(fit, number, settings, space, context)
        assert fit.speech and fit.detector
        self._detector, self._context = HoldingDetector(fit.detector), context
        self._range = learnt_range_of(fit)
        self._pitch = SteadyPitch(fit, space.pitch, fit.speech.has_pitch)

    @property
    @override
    def hears_speech(self) -> bool:
        return self._detector.is_open

    @override
    def step(self, inputs: Single, history: FeatureHistory) -> Matrix:
        windows = history.inputs(self._context)
        self._detector.step(self._range.at_rest_where_absent(windows) if self._range else windows)
        return self._pitch.step(super().step(inputs, history))


class SpeechGate(Gate):
    prefers_button = False
    longest_loud_s, longest_unbroken_s = 1.0, 15.0
    _anchor: RestAnchor | None = None

    @property
    @override
    def detects_speech(self) -> bool:
        return self._protocol.traits.cued or self._protocol.gate == "detector"

    @property
    @override
    def settling_frames(self) -> int:
        return FIRST_FRAMES if self._anchor else RUNNING_MEAN_SETTLES_FRAMES

    @override
    def forget_baseline(self) -> None:
        if self._anchor:
            self._anchor.forget()

    @override
    def take(self, fit: Fit, is_from_before: bool) -> None:
        if isinstance(fit.model, MappedModel) and fit.model.network:
            self.slowness = fit.model.network.stride
        if fit.speech and is_from_before:
            self._anchor = RestAnchor(fit.speech.rest)
            if fit.speech.baseline is not None:
                self._normaliser.state[:] = fit.speech.baseline

    @override
    def keep_baseline(
        self, features: Single, clean: bool, protocol: Protocol, heard: bool
    ) -> Single:
        if not (self._anchor and clean):
            return features
        in_trial = protocol.cue.phase == "speak" and protocol.cue.sequence
        return self._anchor.process(features, not (in_trial or heard or self._normaliser.is_held))

    @override
    def is_open(self, cue: Cue, features: Single, heard: bool, aid: Matrix | None) -> bool:
        if not self.detects_speech:
            return cue.phase == "speak"
        aided = aid is not None and aid[self._space.loudness] > 0
        return cue.phase in ("speak", "rest") and bool(aided or heard)
