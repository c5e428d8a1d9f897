"""Running z-scores."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from bci_synth.features import _kernels
from calibration.trials import FRAME_RATE_HZ

_SETTLED_FRAMES = 100  # before this, the variance is too unsure to call anything an outlier
_ONSET_FRAMES = 40  # speech may have begun this long before it is detected
_ROOT = 3


class Normaliser:
    """Zero mean and unit variance by exponential weighting, exact from the first frames.

    Values beyond `limit` standard deviations count as if they were at the limit, so that one
    artifact cannot flatten a feature for minutes.

    A change of gain shifts the logarithm of a power, but multiplies its cube root, and so that
    root's spread too. `is_root` tells which features are such roots.
    """

    def __init__(
        self,
        size: int,
        time_constant_s: float,
        limit: float = np.inf,
        is_root: NDArray[np.bool_] | None = None,
    ) -> None:
        self.is_root = np.zeros(size, bool) if is_root is None else is_root
        self.state = np.zeros((3, size))  # each feature's count, mean and variance
        self._slowest = 1 / (time_constant_s * FRAME_RATE_HZ)
        self._limit = float(limit)
        self.aim = np.array([np.zeros(size), np.ones(size)])
        # With `aim_at_rest`: whether there is any now, and its latest frames, yet to be learnt.
        self.at_rest = True
        self._resting: deque[NDArray[np.float64]] | None = None
        self._learnt = 0
        self.is_held = False  # if so it learns nothing, as during a fault

    @property
    def scores_per_unit(self) -> NDArray[np.float64]:
        """How far each score moves when its feature rises by 1; 0 for one that has not varied."""
        spread = np.sqrt(self.state[2])
        return np.divide(self.aim[1], spread, out=np.zeros_like(spread), where=spread > 0)

    @property
    def scores_per_log_power(self) -> NDArray[np.float64]:
        """How far the score of each power moves for a small rise in its logarithm."""
        return self.scores_per_unit * np.where(self.is_root, self.state[1] / _ROOT, 1)

    def log_power_above(
        self, values: NDArray[np.floating], scores: NDArray[np.floating]
    ) -> NDArray[np.float64]:
        """The logarithm of each power in `values`, less that of the power which has these scores.

        It is not finite where that cannot be told.
        """
        with np.errstate(all="ignore"):
            mean, offset = self.state[1], scores / self.scores_per_unit
            of_roots = _ROOT * np.log(values / (mean + offset))
            return np.where(self.is_root, of_roots, values - mean - offset)

    def amplify(self, log_power: NDArray[np.floating]) -> None:
        """Move the baseline of each power to where a rise of its logarithm by so much takes it."""
        factor = np.where(self.is_root, np.exp(log_power / _ROOT), 1)
        self.state[1] = np.where(self.is_root, factor * self.state[1], self.state[1] + log_power)
        self.state[2] *= factor**2

    def shift(self, scores: NDArray[np.floating]) -> None:
        """Raise each feature's baseline by so much, in units of its score."""
        per_unit = self.scores_per_unit
        self.state[1] += np.divide(
            scores, per_unit, out=np.zeros_like(per_unit), where=per_unit > 0
        )

    def aim_at_rest(self, rest: NDArray[np.floating]) -> None:
        """Start again, and learn only while `at_rest`, which gets this (mean, spread) as scores."""
        self.state[:], self.aim[:] = 0, rest
        self._resting, self._learnt = deque(), 0

    def process(self, frame: NDArray[np.floating]) -> NDArray[np.float64]:
        """One frame's z-scores, in its shape. NaN stays NaN and is not learnt from."""
        values = np.ascontiguousarray(frame, np.float64).ravel()
        if self._resting is None:
            return self._standardise(values, learning=not self.is_held).reshape(frame.shape)
        if self.is_held or not self.at_rest:
            self._resting.clear()
        else:
            self._resting.append(values)
            if len(self._resting) > min(self._learnt - _SETTLED_FRAMES, _ONSET_FRAMES):
                self._standardise(self._resting.popleft(), learning=True)
                self._learnt += 1
        return self._standardise(values, learning=False).reshape(frame.shape)

    def _standardise(self, values: NDArray[np.float64], learning: bool) -> NDArray[np.float64]:
        out = np.empty_like(values)
        _kernels.standardise(
            values,
            self.state,
            self.aim,
            learning,
            self._slowest,
            _SETTLED_FRAMES,
            self._limit,
            out,
        )
        return out
