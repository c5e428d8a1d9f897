"""The linear filter that the ridge and Kalman decoders both come down to."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bci_synth.core.model import ArrayModel, Matrix


@dataclass(frozen=True, eq=False)
class LinearModel(ArrayModel):
    """state = state @ transition + features @ weights + offset; output = state @ readout + mean."""

    weights: Matrix  # (features x (lags + 1), directions), the present frame first
    offset: Matrix
    transition: Matrix
    readout: Matrix  # (directions, targets)
    mean: Matrix
    # (targets, directions): distances between outputs, in standard deviations of the error.
    metric: Matrix

    def stream(self) -> "_LinearStream":
        return _LinearStream(self)

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        """The outputs for consecutive frames, starting from the mean."""
        states = run_filter(inputs @ self.weights + self.offset, self.transition)
        return states @ self.readout + self.mean

    def input_weights(self) -> Matrix:
        return np.sum((self.weights @ self.readout @ self.metric) ** 2, axis=1)


class _LinearStream:
    def __init__(self, model: LinearModel) -> None:
        self._model = model
        self._state = np.zeros(len(model.offset))

    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        model = self._model
        self._state = self._state.dot(model.transition) + inputs.dot(model.weights) + model.offset
        return self._state.dot(model.readout) + model.mean


@njit(cache=True)
def run_filter(drive: Matrix, transition: Matrix) -> Matrix:
    """The states that follow from (frames, directions) of input, starting at 0."""
    states = drive.copy()
    for frame in range(1, len(states)):
        for i in range(transition.shape[0]):
            for j in range(transition.shape[1]):
                states[frame, j] += states[frame - 1, i] * transition[i, j]
    return states
