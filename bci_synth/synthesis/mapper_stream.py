"""The mapper as the loop runs it: compiled, since NumPy's calls cost more than one frame's sums."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bci_synth.synthesis.mapper_inputs import LAGS, MapperInputs
from bci_synth.synthesis.network import Layers

Double = NDArray[np.float64]


class MapperStream:
    """It answers in the same frame, and has settled 50 ms after a jump."""

    def __init__(
        self,
        inputs: MapperInputs,
        layers: Layers,
        linear: Double,
        anchors: Sequence[Double],
        limits: Double,
    ) -> None:
        self._inputs, self._mels = inputs, limits.shape[1]
        network = np.concatenate([np.empty(0), *(layer.ravel() for layer in layers)])
        self._arrays: list[np.ndarray] = [
            np.ascontiguousarray(array, np.float64) for array in (linear, network, *anchors, limits)
        ]
        self._arrays.append(np.array([layer.shape[1] for layer in layers], np.int64))
        self._history: Double | None = None

    def reset(self) -> None:
        """The next frame starts from rest."""
        self._history = None

    def process(self, positions: np.ndarray, voicing: np.ndarray) -> Double:
        """MELs (frames, 25) for positions (frames, k) in mm and voicing (frames,)."""
        mel = np.empty((len(positions), self._mels))
        for frame, position in enumerate(np.array(positions, np.float64, order="C")):
            mel[frame] = self.step(position, voicing[frame])
        return mel

    def step(self, position: Double, voicing: float) -> Double:
        """One frame's MELs. NaN is taken as the centre, or as no voicing."""
        inputs = self._inputs
        if len(position) != len(inputs.centre):
            raise ValueError(
                f"the mapper takes {len(inputs.centre)} positions, not {len(position)}"
            )
        if self._history is None:
            self._history = np.tile(inputs.bound(position), (LAGS[-1] + 1, 1))
        features = _features(position, float(voicing), self._history, inputs.limits)
        return _predict(features, *self._arrays)


@njit(cache=True, nogil=True)
def _features(position: Double, voicing: float, history: Double, limits: Double) -> Double:
    """Put the position at the top of `history`, and return the mapper's features."""
    low, high, centre, scale = limits[0], limits[1], limits[2], limits[3]
    size = history.shape[1]
    features = np.empty(low.size)
    for k in range(size):
        for age in range(len(history) - 1, 0, -1):
            history[age, k] = history[age - 1, k]
        known = centre[k] if np.isnan(position[k]) else position[k]
        features[k] = history[0, k] = min(max(known, low[k]), high[k])
        for place, lag in enumerate(LAGS):
            features[(place + 1) * size + k] = history[0, k] - history[lag, k]
    features[-1] = 0.0 if np.isnan(voicing) else voicing
    for k in range(features.size):
        features[k] = (min(max(features[k], low[k]), high[k]) - centre[k]) / scale[k]
    return features


@njit(cache=True, nogil=True, fastmath=True)
def _affine(values: Double, matrix: Double) -> Double:
    """The matrix has its bias as its last row."""
    out = matrix[-1].copy()
    for row, value in enumerate(values):
        if value:  # about half of a ReLU layer is 0
            for column in range(out.size):
                out[column] += value * matrix[row, column]
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _predict(
    features: Double,
    linear: Double,
    network: Double,
    anchors: Double,
    anchor_widths: Double,
    corrections: Double,
    limits: Double,
    layer_widths: NDArray[np.int64],
) -> Double:
    mel, hidden, start = _affine(features, linear), features, 0
    for depth, width in enumerate(layer_widths):
        stop = start + (hidden.size + 1) * width
        hidden, start = _affine(hidden, network[start:stop].reshape(-1, width)), stop
        for k in range(width):
            if depth < layer_widths.size - 1:
                hidden[k] = max(hidden[k], 0.0)
            else:
                mel[k] += hidden[k]
    for target, width in enumerate(anchor_widths):
        distance = 0.0
        for k in range(features.size):
            distance += (features[k] - anchors[target, k]) ** 2
        nearness = np.exp(-distance / (2 * width**2))
        for k in range(mel.size):
            mel[k] += nearness * corrections[target, k]
    for k in range(mel.size):
        mel[k] = min(max(mel[k], limits[0, k]), limits[1, k])
    return mel
