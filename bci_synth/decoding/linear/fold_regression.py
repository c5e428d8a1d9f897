"""Ridge regression whose inputs stay while its targets change, as in aligning and refitting."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from bci_synth.core.model import Matrix, Single
from bci_synth.decoding.linear.solver import RidgeSolver
from bci_synth.decoding.training import FOLDS

_CONSTANT_PENALTY = 1e-4  # next to none, but enough where a fold is empty
_LEAST_SQUARE = 1e-3  # is added to each mean square, so that a flat input is penalised too


class FoldRegression:
    """Keeps each fold's sum of products of inputs. The last input must be the constant 1.

    New targets then cost one product and one substitution. Fold `FOLDS` stands for no fold.
    """

    def __init__(self, inputs: int) -> None:
        self._squares = np.zeros((FOLDS, inputs, inputs))  # their lower triangles
        self._factors: dict[int, RidgeSolver] = {}
        self._penalties = np.ones(inputs - 1)

    def add(self, fold: int, inputs: Sequence[Single], sign: float = 1.0) -> None:
        """Add trials' (rows, inputs) to a fold, or with `sign` -1 take them out again."""
        self._squares[fold] += blas.ssyrk(sign, np.concatenate(inputs).T).T
        self._factors.clear()

    def penalise(self, penalties: Matrix) -> None:
        """For each input but the constant, in units of its mean square."""
        self._penalties = penalties
        self._factors.clear()

    def weights(self, products: Matrix, without: int = FOLDS) -> NDArray[np.floating]:
        """(inputs, targets), from each fold's `inputs.T @ targets`, leaving one fold out."""
        kept = [fold for fold in range(FOLDS) if fold != without]
        if without not in self._factors:
            squares = np.zeros(self._squares.shape[1:], np.float32)
            for fold in kept:
                squares += self._squares[fold]
            sizes = np.diag(squares) + _LEAST_SQUARE * squares[-1, -1] + 1
            penalties = np.r_[self._penalties, _CONSTANT_PENALTY] * sizes
            self._factors[without] = RidgeSolver(squares, penalties)
        return self._factors[without].weights(products[kept].sum(axis=0).astype(np.float32))
