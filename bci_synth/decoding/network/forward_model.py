"""The participant the other way round: what is observed, from the speech around each frame."""

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d
from scipy.stats import sem

from bci_synth.core.model import Matrix, Rows, Single
from bci_synth.decoding.linear.solver import RidgeSolver
from bci_synth.decoding.network.babble import Babble

_OFFSETS = tuple(range(-9, 16, 3))  # frames; the cortex leads the sound, and a decoder looks back
_PENALTY = 0.005
# A feature is tuned if it agrees with its held-out prediction, by a t-test over stretches of time.
_STRETCHES, _LEAST_T = 40, 4.0
# With more, the network learns the forward model's errors. These hold all that a linear decoder of
# 14 positions and the source puts out.
_DIRECTIONS = 17
_PHONE_SIZE = 3.0  # a phone's indicator is rarely on, so this evens out the penalty


def describe(speech: Babble, mean: Matrix, spread: Matrix, phones: int) -> Single:
    """Each frame's standardised targets and its phone, as means of three frames."""
    indicators = _PHONE_SIZE * np.eye(phones, dtype=np.float32)[speech.phones]
    described = np.hstack([((speech.points - mean) / spread).astype(np.float32), indicators])
    return uniform_filter1d(described, 3, axis=0)


class ForwardModel:
    """A ridge regression on the `described` speech at several offsets in time."""

    def __init__(self, described: Single, observed: Single, rows: Rows) -> None:
        """It learns from these `rows` of both."""
        around = np.clip(rows[:, None] + _OFFSETS, 0, len(described) - 1)
        inputs = described[around].reshape(len(rows), -1)
        mean, level = inputs.mean(axis=0), observed[rows].mean(axis=0)
        inputs -= mean
        products = inputs.T @ inputs
        solver = RidgeSolver(products, _PENALTY * float(np.diag(products).mean()) + 1e-3)
        weights = solver.weights(inputs.T @ (observed[rows] - level))
        self._weights = weights.reshape(len(_OFFSETS), described.shape[1], -1)
        self._level = level - mean @ weights

    def predict(self, described: Single) -> Single:
        before, after = -_OFFSETS[0], _OFFSETS[-1]
        padded = np.pad(described, ((before, after), (0, 0)), "edge")
        predicted = np.tile(self._level, (len(described), 1)).astype(np.float32)
        for offset, weights in zip(_OFFSETS, self._weights, strict=True):
            predicted += padded[before + offset :][: len(described)] @ weights
        return predicted


def informative_directions(described: Single, observed: Single, rows: Rows) -> Matrix:
    """(observed, directions): the mixtures in which speech stands out most from the noise.

    Two models learn from different halves of the rows, so what they agree on is not chance. The
    mixtures are uncorrelated, and of unit variance.
    """
    halves = np.array_split(rows, 2)
    first, second = (ForwardModel(described, observed, h).predict(described)[rows] for h in halves)
    first, second, whole = (each - each.mean(axis=0) for each in (first, second, observed[rows]))
    held_out = np.vstack([second[: len(halves[0])], first[len(halves[0]) :]])
    agreements = [part.mean(axis=0) for part in np.array_split(held_out * whole, _STRETCHES)]
    t_values = np.mean(agreements, axis=0) / (sem(agreements) + 1e-12)
    tuned = np.flatnonzero(t_values >= min(_LEAST_T, np.sort(t_values)[-_DIRECTIONS:][0]))
    signal = (first[:, tuned].T @ second[:, tuned]).astype(float)
    total = (whole[:, tuned].T @ whole[:, tuned]).astype(float)
    total[np.diag_indices_from(total)] *= 1 + 1e-4
    best = eigh(signal + signal.T, total / len(rows))[1][:, ::-1][:, :_DIRECTIONS]
    directions = np.zeros((observed.shape[1], best.shape[1]))
    directions[tuned] = best
    return directions
