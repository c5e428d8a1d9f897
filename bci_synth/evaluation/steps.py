"""Trials at a coarse clock, on which a decoder's memory costs a fraction of what frames would."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear import LinearModel, add_lags, run_filter
from bci_synth.evaluation.data import Mask
from bci_synth.evaluation.folds import Rows
from bci_synth.settings import DecoderSettings
from calibration.score import SCORED_AFTER_S
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

_LEAD_MEMORIES = 4  # before a trial's first scored frame; what came earlier is 98% forgotten


class Steps(NamedTuple):
    """Each row stands for the `size` frames up to its own.

    They are weighted as ridge's memory weighs them, so its output at those frames is exact.
    """

    size: int
    features: NDArray[np.floating]  # (steps, features)
    frames: Rows
    trial_of: Rows
    scored: Mask

    @classmethod
    def of(
        cls,
        values: NDArray[np.floating],
        trials: Sequence[Trial],
        decoder: DecoderSettings,
        size: int,
        scored_every: int,
    ) -> Self:
        memory = decoder.memory_s * FRAME_RATE_HZ
        weights = (np.exp(-1 / memory) if memory else 0.0) ** np.arange(size)
        parts = []
        for number, trial in enumerate(trials):
            onset, stop = to_frames(trial.onset_s), min(to_frames(trial.end_s), len(values))
            first = onset + min(to_frames(SCORED_AFTER_S), (stop - onset) // 2)
            frames = np.arange(stop - 1, max(first - round(_LEAD_MEMORIES * memory), 0) - 1, -size)
            scored = (frames >= first) & (np.arange(len(frames)) % scored_every == 0)
            frames, scored = frames[::-1], scored[::-1]
            rows = np.subtract.outer(frames, np.arange(size)).ravel()
            lagged = add_lags(values, decoder.lags, to_frames(decoder.lag_s), rows)
            means = weights / weights.sum() @ lagged.reshape(len(frames), size, -1)
            parts.append((means.astype(values.dtype), frames, np.full(len(frames), number), scored))
        features, frames, trial_of, scored = map(np.concatenate, zip(*parts, strict=True))
        return cls(size, features, frames, trial_of, scored)

    def take(self, trials: Rows) -> "Steps":
        kept = np.isin(self.trial_of, trials)
        rows = self.features[kept], self.frames[kept], self.trial_of[kept], self.scored[kept]
        return Steps(self.size, *rows)

    def run(self, model: LinearModel, inputs: Matrix) -> Matrix:
        """The model's outputs at the scored steps, if each input were held through its step."""
        transition, held = np.eye(len(model.transition)), np.zeros_like(model.transition)
        for _ in range(self.size):
            transition, held = transition @ model.transition, held + transition
        states = run_filter((inputs @ model.weights + model.offset) @ held, transition)
        return states[self.scored] @ model.readout + model.mean
