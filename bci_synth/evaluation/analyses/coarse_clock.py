"""Trials at a coarse clock, on which a decoder's memory costs a fraction of what frames would."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Mask, Matrix, Rows
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.model import LinearModel, run_filter
from bci_synth.settings import DecoderSettings
from calibration.trials import FRAME_RATE_HZ, to_frames

LEAD_MEMORIES = 4  # before a trial's first scored frame; what came earlier is 98% forgotten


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
        spans: Sequence[range],
        decoder: DecoderSettings,
        size: int,
        scored_every: int = 1,
    ) -> Self:
        """`spans` are each trial's frames that may be scored."""
        memory = decoder.memory_s * FRAME_RATE_HZ
        weights = (np.exp(-1 / memory) if memory else 0.0) ** np.arange(size)
        weights = (weights / weights.sum()).astype(values.dtype)
        parts = []
        for number, span in enumerate(spans):
            earliest = max(span.start - round(LEAD_MEMORIES * memory), 0)
            frames = np.arange(span.stop - 1, earliest - 1, -size)
            scored = (frames >= span.start) & (np.arange(len(frames)) % scored_every == 0)
            frames, scored = frames[::-1], scored[::-1]
            rows = np.subtract.outer(frames, np.arange(size)).ravel()
            lagged = Context(decoder.lags, to_frames(decoder.lag_s)).of(values, rows)
            means = weights @ lagged.reshape(len(frames), size, -1)
            parts.append((means, frames, np.full(len(frames), number), scored))
        features, frames, trial_of, scored = map(np.concatenate, zip(*parts, strict=True))
        return cls(size, features, frames, trial_of, scored)

    def take(self, trials: Rows) -> "Steps":
        kept = np.isin(self.trial_of, trials)
        features = self.features[kept].astype(float)
        return Steps(self.size, features, self.frames[kept], self.trial_of[kept], self.scored[kept])

    def run(self, model: LinearModel) -> Matrix:
        """The model's outputs at the scored steps, if each input were held through its step."""
        transition, held = np.eye(len(model.transition)), np.zeros_like(model.transition)
        for _ in range(self.size):
            transition, held = transition @ model.transition, held + transition
        used = np.flatnonzero(model.weights.any(axis=1))
        span = slice(used[0], used[-1] + 1) if len(used) else slice(0)  # a band's are neighbours
        drive = self.features[:, span] @ model.weights[span] + model.offset
        states = run_filter(drive @ held, transition)
        return states[self.scored] @ model.readout + model.mean
