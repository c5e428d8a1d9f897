"""Running speech is decoded from the features' means over consecutive short windows of the past."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.decoding.linear.model import add_lags

Features = NDArray[np.float32]


class Windows(NamedTuple):
    """The latest window of `step` frames, and `lags` more before it."""

    lags: int
    step: int

    def of(self, features: Features, frames: NDArray[np.intp] | None = None) -> Features:
        """For these frames, or all: each window's means side by side, the latest first."""
        lagged = add_lags(window_means(features, self.step), self.lags, self.step, frames)
        return lagged.astype(np.float32, copy=False)


def window_means(features: Features, step: int) -> Features:
    """For each frame, the mean of the `step` frames up to it; the first one stands in."""
    sums = features.astype(np.float32)
    for back in range(1, step):
        sums[back:] += features[:-back]
        sums[:back] += features[:1]
    return sums / np.float32(step)
