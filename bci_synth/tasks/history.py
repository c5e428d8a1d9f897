"""The loop's memory of its latest frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Single
from bci_synth.decoding.context import Context
from calibration.pairing import Example
from calibration.protocols.base import LONGEST_TRIAL_S
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

REST_KEPT_S = 4.0
HISTORY_FRAMES = to_frames(LONGEST_TRIAL_S + REST_KEPT_S + 1)


class FeatureHistory:
    """The latest frames' features, enough for the longest trial and the rest before it."""

    def __init__(self, size: int) -> None:
        self._frames = HISTORY_FRAMES
        self._values = np.full((self._frames, size), 0, np.float32)
        self._clean = np.zeros(self._frames, bool)
        self.count = 0
        self._inputs: dict[Context, Single] = {}  # of the latest frame

    def add(self, values: NDArray[np.float32], clean: bool) -> None:
        self._values[self.count % self._frames] = values
        self._clean[self.count % self._frames] = clean
        self.count += 1
        self._inputs.clear()

    def inputs(self, context: Context) -> Single:
        """`Context.of` for the latest frame. Each model and each gate asks for it."""
        if context not in self._inputs:
            self._inputs[context] = self._lagged(context)
        return self._inputs[context]

    def _lagged(self, context: Context) -> Single:
        lags, step, averaged = context
        if averaged:
            rows = np.maximum(self.count - 1 - np.arange(step * (lags + 1)), 0) % self._frames
            return (
                np.add.reduce(self._values[rows].reshape(lags + 1, step, -1), axis=1).ravel() / step
            )
        if not lags:
            return self._values[(self.count - 1) % self._frames]
        rows = np.maximum(self.count - 1 - step * np.arange(lags + 1), 0)
        return self._values[rows % self._frames].ravel()

    def example(self, number: int, first: int, trials: Sequence[Trial]) -> Example:
        """From frame `first` to now."""
        rows = np.arange(max(first, self.count - self._frames), self.count)
        start_s = rows[0] / FRAME_RATE_HZ if len(rows) else 0.0
        shifted = tuple(
            replace(trial, onset_s=round(trial.onset_s - start_s, 2)) for trial in trials
        )
        return Example(
            number, self._values[rows % self._frames], self._clean[rows % self._frames], shifted
        )
