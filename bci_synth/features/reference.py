"""Removes what the channels have in common."""

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Samples
from bci_synth.features import _kernels

_FEWEST_CHANNELS = 3  # with fewer, the reference is mostly the channel itself


class CommonReference:
    """Subtracts the mean or the median of the good channels."""

    def __init__(self, median: bool) -> None:
        self._median = median

    def process(self, chunk: Samples, good: NDArray[np.bool_]) -> Samples:
        members = chunk.copy() if good.all() else chunk.compress(good, axis=1)
        if members.shape[1] < _FEWEST_CHANNELS:
            return chunk
        if not self._median:
            return chunk - members.mean(axis=1, keepdims=True)
        members.sort(axis=1)  # several times quicker than np.median on rows this short
        return _kernels.subtract_median(chunk, members)


class RegressionReference:
    """Subtracts from each channel what the other good ones predict of it (Young 2018).

    Unlike an average, this removes a source that reaches each channel with its own gain, as a
    loudspeaker does. The weights are refitted every second on the last minute's sample-to-sample
    differences: on the raw signal the slow waves, which are far larger, would decide them.
    """

    _MEMORY_S = 60.0
    _SHRINKAGE = 1e-3

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._interval = round(rate_hz)
        self._scatter = np.zeros((channels, channels))
        self._weights = np.eye(channels, dtype=np.float32)
        self._previous = np.zeros((1, channels), np.float32)
        self._since_fit = 0
        self._fitted_on = np.zeros(channels, bool)

    def process(self, chunk: Samples, good: NDArray[np.bool_]) -> Samples:
        if not len(chunk):
            return chunk
        steps = np.diff(chunk, axis=0, prepend=self._previous) * good
        self._previous = chunk[-1:].copy()
        self._scatter += steps.T @ steps
        self._since_fit += len(chunk)
        if self._since_fit >= self._interval or (self._fitted_on & ~good).any():
            self._fit(good)
        return chunk @ self._weights

    def _fit(self, good: NDArray[np.bool_]) -> None:
        self._fitted_on = good & (np.diag(self._scatter) > 0)
        members = np.ix_(self._fitted_on, self._fitted_on)
        scatter = self._scatter[members]
        # A column of the precision matrix, scaled to 1 on the diagonal, is that channel's residual.
        precision = np.linalg.inv(scatter + self._SHRINKAGE * np.diag(np.diag(scatter)))
        self._weights = np.eye(len(good), dtype=np.float32)
        self._weights[members] = precision / np.diag(precision)
        self._scatter *= np.exp(-self._since_fit / self._interval / self._MEMORY_S)
        self._since_fit = 0
