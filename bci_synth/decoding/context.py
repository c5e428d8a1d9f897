"""How much of the past a model is given with each frame."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Rows
from calibration.trials import FRAME_RATE_HZ


class Context(NamedTuple):
    """The latest frame and `lags` earlier ones, `step` frames apart.

    If `averaged`, each of them is the mean of the `step` frames up to it, so that none is skipped.
    """

    lags: int
    step: int
    averaged: bool = False

    @property
    def delay_s(self) -> float:
        """How old the newest input is, on average."""
        return self.step / FRAME_RATE_HZ / 2 if self.averaged else 0.0

    def of(self, features: NDArray[np.floating], rows: Rows | None = None) -> NDArray[np.floating]:
        """The inputs of these rows, or of all, the latest first. Row 0 stands in for any before."""
        if self.averaged:
            sums = features.astype(np.float32)
            for back in range(1, self.step):
                sums[back:] += features[:-back]
                sums[:back] += features[:1]
            features = sums / np.float32(self.step)
        rows = np.arange(len(features)) if rows is None else rows
        lags = range(self.lags + 1)
        return np.hstack([features[np.maximum(rows - lag * self.step, 0)] for lag in lags])
