"""Running speech is decoded from the features' means over consecutive short windows of the past."""

import numpy as np
from numpy.typing import NDArray

Features = NDArray[np.float32]


def window_means(features: Features, step: int) -> Features:
    """For each frame, the mean of the `step` frames up to it; the first one stands in."""
    sums = features.astype(np.float32)
    for back in range(1, step):
        sums[back:] += features[:-back]
        sums[:back] += features[:1]
    return sums / np.float32(step)
