"""Running speech is decoded from the features' means over consecutive short windows of the past."""

import numpy as np
from numpy.typing import NDArray

Features = NDArray[np.float32]


def window_means(features: Features, step: int) -> Features:
    """For each frame, the mean of the `step` frames up to it; the first one stands in."""
    sums = np.cumsum(np.pad(features, ((step, 0), (0, 0)), "edge"), axis=0, dtype=np.float64)
    return ((sums[step:] - sums[:-step]) / step).astype(np.float32)
