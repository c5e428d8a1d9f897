"""The one solver of ridge regression's normal equations."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from bci_synth.core.model import Matrix, Single


class RidgeSolver:
    """A Cholesky factor of `products` plus `penalties` on the diagonal, in their own precision.

    Only the lower triangle is read, and `products` is overwritten. A penalty that is lost in the
    rounding raises `LinAlgError`.
    """

    def __init__(self, products: NDArray[np.floating], penalties: Matrix | float) -> None:
        products[np.diag_indices_from(products)] += penalties
        self._factor = cholesky(products.T, overwrite_a=True, check_finite=False)

    def weights(self, cross: NDArray[np.floating]) -> NDArray[np.floating]:
        """(inputs, targets), for the inputs' products with the targets."""
        return cho_solve((self._factor, False), cross, check_finite=False)

    def leading_weights(self, cross: Single, sizes: Sequence[int]) -> Single:
        """(inputs, sizes, targets), were there only so many inputs: the factor holds theirs too."""
        is_used = np.arange(len(cross))[:, None, None] < np.array(sizes)[:, None]
        half = (
            solve_triangular(self._factor, cross, trans="T", check_finite=False)[:, None] * is_used
        )
        weights = solve_triangular(self._factor, half.reshape(len(cross), -1), check_finite=False)
        return weights.reshape(half.shape)

    def whitening(self) -> Matrix:
        """(inputs, components), which have unit variance once the penalty is added."""
        return lapack.dtrtri(self._factor)[0]
