"""A task's part in each frame: what becomes of a model's output, and when the voice is on."""

from abc import ABC, abstractmethod
from typing import ClassVar

from bci_synth.core.model import Fit, Matrix, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.targets import TargetSpace
from bci_synth.features.normalisation import Normaliser
from bci_synth.settings import Settings
from bci_synth.tasks.history import FeatureHistory
from calibration.protocols.base import Cue, Protocol
from calibration.trials import to_frames

RUNNING_MEAN_SETTLES_FRAMES = to_frames(20.0)  # it must have seen both speech and rest


class Decoding:
    """One fit at work. `number` counts the fits that have arrived."""

    def __init__(
        self, fit: Fit, number: int, settings: Settings, space: TargetSpace, context: Context
    ) -> None:
        self.fit, self.number = fit, number
        self._stream = fit.model.stream()

    @property
    def hears_speech(self) -> bool:
        """Whether the latest frame was speech, where the fit can tell that within a trial."""
        return False

    def step(self, inputs: Single, history: FeatureHistory) -> Matrix:
        """The output for the model's `inputs`, which come from the latest frame of `history`."""
        return self._stream.step(inputs)


class Gate(ABC):
    """Turns the voice on and off. As it knows rest from speech, it also keeps the baseline."""

    prefers_button: ClassVar[bool]  # in free speech, where there is one
    # Speech never lasts longer: at full level, and without a pause.
    longest_loud_s: ClassVar[float]
    longest_unbroken_s: ClassVar[float]
    slowness = 1  # about how many times slower than fluent speech the latest fit's speaker is

    def __init__(self, settings: Settings, space: TargetSpace, normaliser: Normaliser) -> None:
        self._protocol, self._space, self._normaliser = settings.protocol, space, normaliser

    @property
    @abstractmethod
    def detects_speech(self) -> bool:
        """Whether a detector turns the voice on, so that a wrong baseline would be heard."""

    @property
    @abstractmethod
    def settling_frames(self) -> int:
        """From a run's start until its features are scaled as those of the fit's examples."""

    @abstractmethod
    def forget_baseline(self) -> None:
        """The normaliser has been given a new one."""

    @abstractmethod
    def take(self, fit: Fit, is_from_before: bool) -> None:
        """A fit has arrived: from before this run, or from its trainer."""

    @abstractmethod
    def keep_baseline(
        self, features: Single, clean: bool, protocol: Protocol, heard: bool
    ) -> Single:
        """The frame's features as they are decoded. `heard` is `Decoding.hears_speech`."""

    @abstractmethod
    def is_open(self, cue: Cue, features: Single, heard: bool, aid: Matrix | None) -> bool:
        """`aid` is the target, if any of it is mixed in."""
