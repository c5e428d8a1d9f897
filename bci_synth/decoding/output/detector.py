"""Tells speech from rest by the neural features alone."""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.model import Model
from bci_synth.decoding.decoders.ridge import ridge_model
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.projection import fit_projection
from bci_synth.decoding.linear.sums import TrainingSet, TrialRows

DETECTOR_MEMORY_FRAMES = 20
_GATE_WARM_UP_FRAMES, _HOLD_FRAMES = 20, 12
OPENS, CLOSES = 0.65, 0.35  # levels of a detector, whose output is 0 at rest and 1 in speech


def add_detector_example(
    training: TrainingSet, features: NDArray[np.floating], speaking: bool, fold: int | None = None
) -> TrialRows:
    """Add one stretch of (frames, features) that is all speech or all rest."""
    label = "speech" if speaking else "rest"
    return training.add(label, features, np.full((len(features), 1), float(speaking)), fold)


def fit_detector(training: TrainingSet, usable: NDArray[np.bool_] | None = None) -> LinearModel:
    """A model whose output is about 1 in speech and 0 at rest."""
    return ridge_model(fit_projection(training, usable=usable), DETECTOR_MEMORY_FRAMES)


class SpeechDetector:
    """Opens and closes at different levels, so that it does not chatter. It starts closed."""

    def __init__(self, model: Model, warm_up_frames: int = 3 * DETECTOR_MEMORY_FRAMES) -> None:
        self._stream = model.stream()
        self._warming_up = warm_up_frames  # the state starts at the mean, not at rest
        self.speaking, self.level = False, 0.0

    def step(self, features: NDArray[np.floating]) -> bool:
        self.level = level = self._stream.step(features)[0]
        self._warming_up = max(self._warming_up - 1, 0)
        self.speaking = not self._warming_up and level > (CLOSES if self.speaking else OPENS)
        return self.speaking

    def process(self, features: NDArray[np.floating]) -> NDArray[np.bool_]:
        """Whether the participant speaks, in each of (frames, features)."""
        return np.array([self.step(row) for row in features], bool)


class HoldingDetector(SpeechDetector):
    """For running speech. It stays open through a closure, but not for longer than it was open."""

    def __init__(self, model: Model, warm_up_frames: int = _GATE_WARM_UP_FRAMES) -> None:
        super().__init__(model, warm_up_frames)
        self._hold = 0

    @property
    def is_open(self) -> bool:
        return self._hold > 0

    @override
    def step(self, features: NDArray[np.floating]) -> bool:
        self._hold = min(self._hold + 1, _HOLD_FRAMES) if super().step(features) else self._hold - 1
        self._hold = max(self._hold, 0)
        return self.is_open
