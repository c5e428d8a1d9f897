"""Ridge regression for any penalty and any targets, from one factorisation of the features.

Whatever depends on the targets has a first axis of labellings: the true targets alone in the
loop, and their permutations in the evaluation. See docs/methods/equations.md.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.solver import RidgeSolver

_WORST_CONDITION = 1e9
_FEW_ROWS = 0.6  # for each feature; with fewer, it is quicker to start from the space they span
_LAPACK_BLOCK = 32


class FeatureSums(NamedTuple):
    """Of one fold. With fewer rows than features, the rows stand in for their products."""

    rows: float
    x: Matrix  # (features,)
    xx: Matrix | None
    values: Matrix | None = None  # (rows, features)

    @classmethod
    def of(cls, values: Matrix, products: bool = True) -> Self:
        return cls(len(values), values.sum(axis=0), values.T @ values if products else None, values)

    def take(self, columns: NDArray[np.intp]) -> "FeatureSums":
        if len(columns) == len(self.x):
            return self
        xx = None if self.xx is None else self.xx.take(columns, axis=0).take(columns, axis=1)
        values = None if self.values is None else self.values[:, columns]
        return FeatureSums(self.rows, self.x[columns], xx, values)


class TargetSums(NamedTuple):
    """Of one fold."""

    y: Matrix  # (labellings, targets)
    yx: Matrix  # (labellings, targets, features)
    yy: Matrix  # (labellings, targets, targets)

    def mixed(self, mixing: Matrix) -> "TargetSums":
        """Those of `targets @ mixing`, which is (labellings, targets, directions)."""
        to = mixing.mT
        return TargetSums(np.vecdot(to, self.y[:, None]), to @ self.yx, to @ self.yy @ mixing)


def add_targets(parts: Sequence[TargetSums]) -> TargetSums:
    return TargetSums(*(sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)))


def times(stack: Matrix, matrix: Matrix) -> Matrix:
    """`stack @ matrix` as one large product, which is several times quicker than many small."""
    *leading, columns = stack.shape
    return (stack.reshape(math.prod(leading), columns) @ matrix).reshape(*leading, matrix.shape[1])


def outer(left: Matrix, right: Matrix) -> Matrix:
    return left[..., :, None] * right[..., None, :]


class RidgePath:
    """The half of the regression that uses no targets, which is the costly one.

    Features are multiplied by `scale`. `vectors`, (features, components), turns them into
    uncorrelated components, whose variances are `values`. A path that is told its `penalty`
    is many times quicker to make, and holds for that penalty alone.
    """

    def __init__(
        self, parts: Sequence[FeatureSums], scale: Matrix, penalty: float | None = None
    ) -> None:
        self.count = sum(part.rows for part in parts)
        self.mean = np.sum([part.x for part in parts], axis=0) / self.count
        if products := [part.xx for part in parts if part.xx is not None]:
            covariance = sum(products[1:], products[0]) / self.count - outer(self.mean, self.mean)
            covariance *= outer(scale, scale)
            values, rotation = _components(covariance, penalty)
        else:
            rows = np.concatenate([part.values for part in parts if part.values is not None])
            scaled = (rows - self.mean) * scale / np.sqrt(self.count)
            if len(rows) < len(scale):
                _, roots, rotation = np.linalg.svd(scaled, full_matrices=False)
                values, rotation = roots**2, rotation.T
            else:
                values, rotation = _components(scaled.T @ scaled, penalty)
        self.values, self.vectors = values, rotation * scale[:, None]

    def solve(self, cross: Matrix, penalties: Matrix) -> Matrix:
        """The weights for (labellings, directions, components), at each labelling's penalty."""
        return cross / (self.values + penalties[:, None, None])


class TridiagonalPath(RidgePath):
    """The same regressions up to rounding, for half the work of an eigendecomposition.

    It stops at that decomposition's first step, where each component is still correlated with its
    two neighbours. The loop's own fit keeps the plain path, so that its bits stay as released.
    """

    def __init__(self, parts: Sequence[FeatureSums], scale: Matrix) -> None:
        self.count = sum(part.rows for part in parts)
        self.mean = np.sum([part.x for part in parts], axis=0) / self.count
        rows = [part.values for part in parts if part.values is not None]
        products = [part.xx for part in parts if part.xx is not None]
        if len(rows) == len(parts) and (self.count < _FEW_ROWS * len(scale) or not products):
            scaled = (np.concatenate(rows) - self.mean) * (scale / np.sqrt(self.count))
            span, factor = np.linalg.qr(scaled.T)
            rotation = span @ self._reduce(factor @ factor.T)
        else:
            covariance = sum(products[1:], products[0]) / self.count - outer(self.mean, self.mean)
            covariance *= outer(scale, scale)
            rotation = self._reduce(covariance)
        self.vectors = rotation * scale[:, None]

    def _reduce(self, covariance: Matrix) -> Matrix:
        """Keep the three diagonals of the covariance, and return the rotation that leaves them."""
        work = _LAPACK_BLOCK * len(covariance)
        reflectors, self.values, self._beside, sizes, _ = lapack.dsytrd(
            covariance.T, lower=True, lwork=work, overwrite_a=True
        )
        rotation = np.eye(len(covariance), order="F")
        rotation[1:, 1:] = lapack.dorgqr(reflectors[1:, :-1], sizes, lwork=work)[0]
        return rotation

    @override
    def solve(self, cross: Matrix, penalties: Matrix) -> Matrix:
        weights = np.empty_like(cross)
        for penalty in set(penalties.tolist()):
            own = cross[rows := penalties == penalty]
            solved = lapack.dptsv(
                self.values + penalty, self._beside, own.reshape(-1, own.shape[2]).T
            )
            weights[rows] = solved[2].T.reshape(own.shape)
        return weights


class Regression:
    """A path, with the targets of the same rows."""

    def __init__(self, path: RidgePath, targets: TargetSums) -> None:
        self.path, self.mean = path, targets.y / path.count
        self.cross = times(targets.yx / path.count - outer(self.mean, path.mean), path.vectors)

    def weights(self, penalties: Matrix) -> Matrix:
        """(labellings, directions, components), for each labelling's penalty."""
        return self.path.solve(self.cross, penalties)

    def unshrunk(self, penalties: Matrix) -> tuple[Matrix, Matrix]:
        """The weights with unit gain from target to output on their own data, and the old gain."""
        weights = self.weights(penalties)
        gain = weights @ self.cross.mT
        return _inverse(gain) @ weights, gain


class TestedRows:
    """Rows that a path is tested on."""

    def __init__(self, path: RidgePath, part: FeatureSums) -> None:
        self.path, self.part = path, part

    def moments(self, regression: Regression, targets: TargetSums) -> tuple[Matrix, Matrix]:
        """Summed products of their targets with the components, and with themselves."""
        (y, yx, yy), mean, origin = targets, regression.mean, self.path.mean
        centred = yx - outer(y, origin) - outer(mean, self.part.x - self.part.rows * origin)
        own = yy - outer(mean, y) - outer(y, mean) + self.part.rows * outer(mean, mean)
        return times(centred, self.path.vectors), own

    def energy(self, weights: Matrix) -> Matrix:
        """(labellings, directions): the summed squares of the estimates that `weights` give."""
        if len(weights) == 1 and self.part.values is None:  # too few to repay finding the root
            on_features = times(weights, self.path.vectors.T)
            return np.vecdot(times(on_features, self._scatter), on_features)
        # Permutations spend most of their time here, and need few digits.
        digits = (
            np.float32 if len(weights) > 1 and 2 * weights.shape[1] < len(self._root) else float
        )
        estimates = times(weights.astype(digits, copy=False), self._root.astype(digits, copy=False))
        return np.vecdot(estimates, estimates)

    @cached_property
    def _scatter(self) -> Matrix:
        (rows, x, xx, _), origin = self.part, self.path.mean
        assert xx is not None
        return xx - outer(origin, x - rows * origin) - outer(x, origin)

    @cached_property
    def _root(self) -> Matrix:
        """A factor of the components' scatter, with no more columns than rows or components."""
        values, vectors = self.part.values, self.path.vectors
        if values is not None and (self.part.xx is None or len(values) <= vectors.shape[1]):
            return vectors.T @ (values - self.path.mean).T
        if not vectors.size:
            return vectors
        factor, order, rank, _ = lapack.dpstrf(vectors.T @ self._scatter @ vectors, lower=True)
        return np.tril(factor)[np.argsort(order), :rank]


def _components(covariance: Matrix, penalty: float | None) -> tuple[Matrix, Matrix]:
    if penalty is not None and covariance.size:
        with suppress(np.linalg.LinAlgError):  # a penalty that is lost in the rounding
            whitening = RidgeSolver(covariance.copy(), penalty).whitening()
            return np.full(len(whitening), 1 - penalty), whitening
    values, rotation = np.linalg.eigh(covariance)
    return np.maximum(values, 0), rotation


def _inverse(gain: Matrix) -> Matrix:
    """With fewer features than directions, some directions cannot be decoded; they give 0."""
    size = np.trace(gain, axis1=1, axis2=2)
    inverse = np.linalg.inv(gain + (1e-14 * size + 1e-30)[:, None, None] * np.eye(gain.shape[1]))
    # `pinv` does it all, but takes ten times as long.
    poor = ~(size * np.abs(inverse).max(axis=(1, 2)) < _WORST_CONDITION / gain.shape[1]) | (
        size <= 0
    )
    if poor.any():
        inverse[poor] = np.linalg.pinv(gain[poor], rcond=1 / _WORST_CONDITION, hermitian=True)
    return inverse
