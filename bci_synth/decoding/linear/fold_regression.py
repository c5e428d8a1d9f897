"""Ridge regression whose inputs stay while its targets change, as in aligning and refitting."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, cho_factor, cho_solve

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.sums import FOLDS

Inputs = NDArray[np.float32]


class FoldRegression:
    """Keeps each fold's sum of products of inputs. The last input must be the constant 1.

    New targets then cost one product and one substitution. Fold `FOLDS` stands for no fold.
    """

    def __init__(self, inputs: int) -> None:
        self._squares = np.zeros((FOLDS, inputs, inputs))  # their lower triangles
        self._factors: dict[int, tuple[Inputs, bool]] = {}
        self._penalties = np.ones(inputs - 1)

    def add(self, fold: int, inputs: Sequence[Inputs], sign: float = 1.0) -> None:
        """Add trials' (rows, inputs) to a fold, or with `sign` -1 take them out again."""
        self._squares[fold] += blas.ssyrk(sign, np.concatenate(inputs).T).T
        self._factors.clear()

    def penalise(self, penalties: Matrix) -> None:
        """For each input but the constant, in units of its mean square."""
        self._penalties = penalties
        self._factors.clear()

    def weights(self, products: Matrix, without: int = FOLDS) -> Inputs:
        """(inputs, targets), from each fold's `inputs.T @ targets`, leaving one fold out."""
        kept = [fold for fold in range(FOLDS) if fold != without]
        if without not in self._factors:
            squares = np.zeros(self._squares.shape[1:], np.float32)
            for fold in kept:
                squares += self._squares[fold]
            added = np.r_[self._penalties, 1e-4] * (np.diag(squares) + 1e-3 * squares[-1, -1] + 1)
            squares[np.diag_indices_from(squares)] += added
            self._factors[without] = cho_factor(squares.T, overwrite_a=True, check_finite=False)
        sums = products[kept].sum(axis=0).astype(np.float32)
        return cho_solve(self._factors[without], sums, check_finite=False)
