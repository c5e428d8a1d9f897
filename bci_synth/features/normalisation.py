"""Running z-scores."""

import numpy as np
from numpy.typing import NDArray

from bci_synth.features import _kernels
from calibration.trials import FRAME_RATE_HZ

_SETTLED_FRAMES = 100  # before this, the variance is too unsure to call anything an outlier


class Normaliser:
    """Zero mean and unit variance by exponential weighting, exact from the first frames.

    Values beyond `limit` standard deviations count as if they were at the limit, so that one
    artifact cannot flatten a feature for minutes.
    """

    def __init__(self, size: int, time_constant_s: float, limit: float = np.inf) -> None:
        self.state = np.zeros((3, size))  # each feature's count, mean and variance
        self._slowest = 1 / (time_constant_s * FRAME_RATE_HZ)
        self._limit = float(limit)

    def process(self, frame: NDArray[np.floating]) -> NDArray[np.float64]:
        """One frame's z-scores, in its shape. NaN stays NaN and is not learnt from."""
        values = np.ascontiguousarray(frame, np.float64).ravel()
        out = np.empty_like(values)
        _kernels.standardise(values, self.state, self._slowest, _SETTLED_FRAMES, self._limit, out)
        return out.reshape(frame.shape)
