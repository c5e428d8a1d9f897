"""What happens to a decoder's output before it is heard and scored."""

import math

import numpy as np
from scipy.optimize import nnls

from bci_synth.core.model import Matrix


class OutputShaper:
    """Keeps the output among mixtures of the learnt targets, and may pull it to the likeliest.

    Confining changes no output that already is such a mixture, so glides pass untouched. It only
    removes the part of the noise that points where no phoneme lies. The pull does bias the
    output, towards sounding like a phoneme whether or not one was decoded.
    """

    def __init__(self, targets: Matrix, metric: Matrix, confine: bool, pull: float) -> None:
        self._targets, self._metric = targets, metric
        self._confine, self._pull = confine, pull
        self._anchors = targets @ metric
        self._system = np.ones((metric.shape[1] + 1, len(targets)))
        self._goal = np.r_[np.zeros(metric.shape[1]), 1.0]

    def step(self, output: Matrix) -> Matrix:
        if not (self._confine or self._pull):
            return output
        offsets = self._anchors - output.dot(self._metric)
        if self._confine:
            # The nearest point of a convex hull, as non-negative least squares (Lawson and Hanson).
            size = math.sqrt(np.vdot(offsets, offsets)) + 1e-30
            np.divide(offsets.T, size, out=self._system[:-1])
            shares = nnls(self._system, self._goal, maxiter=50 * len(offsets))[0]
            output = shares.dot(self._targets) / sum(shares.tolist())
        if self._pull:
            distances = np.sum(offsets**2, axis=1)
            odds = np.exp((distances.min() - distances) / 2)
            output = output + self._pull * (odds @ self._targets / odds.sum() - output)
        return output
