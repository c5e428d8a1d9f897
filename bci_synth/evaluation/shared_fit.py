"""The live decoder's fit (decoding/projection.py), for many versions of the targets at once.

A version is the true targets, or one permutation or shift of them, and is the first axis of every
array that depends on it. The features are the same in all, so they are factorised once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dpstrf

from bci_synth.core.model import Matrix
from bci_synth.decoding.projection import (
    PENALTIES,
    UNTESTED_PENALTY,
    Agreement,
    Projection,
    best_penalty,
    factorise,
    measure_gains,
    whiten,
)
from bci_synth.decoding.ridge import direction_reliability
from corpora.errors import InputError

_MOST_NOISE = 1e6  # as good as no signal, but a Kalman gain can still be solved for


class FeatureSums(NamedTuple):
    rows: float
    x: Matrix  # (features,)
    xx: Matrix

    @classmethod
    def of(cls, rows: Matrix) -> Self:
        return cls(len(rows), rows.sum(axis=0), rows.T @ rows)


class TargetSums(NamedTuple):
    y: Matrix  # (versions, targets)
    yx: Matrix  # (versions, targets, features)
    yy: Matrix  # (versions, targets, targets)


def add_features(parts: Sequence[FeatureSums]) -> FeatureSums:
    return FeatureSums(*(sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)))


def add_targets(parts: Sequence[TargetSums]) -> TargetSums:
    return TargetSums(*(sum(terms[1:], terms[0]) for terms in zip(*parts, strict=True)))


def times(stack: Matrix, matrix: Matrix) -> Matrix:
    """`stack @ matrix` as one large product, which is several times quicker than many small."""
    *leading, columns = stack.shape
    return (stack.reshape(math.prod(leading), columns) @ matrix).reshape(*leading, matrix.shape[1])


def outer(left: Matrix, right: Matrix) -> Matrix:
    return left[..., :, None] * right[..., None, :]


class WhitenedTargets:
    """The inner folds' target sums, turned into uncorrelated directions of unit variance."""

    def __init__(self, parts: Sequence[TargetSums], count: float) -> None:
        total = add_targets(parts)
        self.mean = total.y / count
        covariances = total.yy / count - outer(self.mean, self.mean)
        pairs = [whiten(*version) for version in zip(covariances, self.mean, strict=True)]
        self.directions = min(whitening.shape[1] for whitening, _ in pairs)
        if not self.directions:
            raise InputError(
                "The targets do not vary once a fold is held out. Give more data, with targets "
                "that change throughout."
            )
        self.whitening = np.array([whitening[:, -self.directions :] for whitening, _ in pairs])
        self.colouring = np.array([colouring[-self.directions :] for _, colouring in pairs])
        to = self.whitening.mT
        self.parts = [
            TargetSums(np.vecdot(to, y[:, None]), to @ yx, to @ yy @ to.mT) for y, yx, yy in parts
        ]


class Estimator(NamedTuple):
    """Gives an estimate with unit gain in each direction, for each version."""

    columns: np.ndarray  # of the features
    feature_mean: Matrix
    weights: Matrix  # (versions, directions, columns)
    origin: Matrix  # (versions, directions): the mean of its targets, from which estimates count

    def estimate(self, features: np.ndarray, versions: slice | np.ndarray = np.s_[:]) -> Matrix:
        """(versions, rows, directions) for (rows, features)."""
        centred = features[:, self.columns] - self.feature_mean
        return times(self.weights[versions], centred.T).mT


@dataclass(frozen=True)
class Fits:
    """What `fit_projection` gives, for each version."""

    final: Estimator
    inner: dict[int, Estimator]  # each one fitted without that inner fold
    target_mean: Matrix
    encoder: Matrix
    readout: Matrix
    noise: Matrix
    penalty: Matrix

    def projection(
        self, version: int | slice, steady: bool, held_out: Sequence[tuple[Matrix, Matrix]] = ()
    ) -> Projection:
        """For the live code to make a model from, whose inputs are estimates and not features."""
        identity = np.eye(self.noise.shape[1])
        return Projection(
            np.zeros(len(identity)),
            identity,
            self.target_mean[version],
            self.encoder[version],
            self.readout[version],
            self.noise[version],
            float(np.max(self.penalty[version])),
            steady,
            tuple(held_out),
        )

    def contribution(self, features: Matrix, targets: Matrix, lags: int) -> Matrix:
        """Each feature's part in how the first version's output covaries with held-out targets.

        The parts add up. A feature that was only fitted to noise gets about 0, whatever its weight.
        """
        reliability = direction_reliability(self.projection(0, False), unshrink=False)
        truth = (targets - targets.mean(axis=0)) @ self.encoder[0]
        parts = np.zeros(features.shape[1])
        covariance = truth.T @ features[:, self.final.columns] / len(truth)
        parts[self.final.columns] = reliability @ (self.final.weights[0] * covariance)
        return parts.reshape(lags + 1, -1).sum(axis=0)


class _Path:
    """Ridge regression on some inner folds, and how it does on others, in its own components."""

    def __init__(
        self, parts: Sequence[FeatureSums], scale: Matrix, fitted: list[int], tested: list[int]
    ) -> None:
        self.fitted, self.tested = fitted, tested
        self.count, x, xx = add_features([parts[i] for i in fitted])
        self.mean = mean = x / self.count
        self.values, self.vectors = factorise(xx / self.count - outer(mean, mean), scale)
        self.rows, x, xx = add_features([parts[i] for i in tested])
        scatter = xx - outer(mean, x) - outer(x, mean) + self.rows * outer(mean, mean)
        self.root = _root(self.vectors.T @ scatter @ self.vectors)
        self.offset = x - self.rows * mean


class _Solver:
    """A path, with targets."""

    def __init__(self, path: _Path, parts: Sequence[TargetSums]) -> None:
        self.path = path
        y, yx, _ = add_targets([parts[i] for i in path.fitted])
        self.mean = mean = y / path.count
        self._cross = times(yx / path.count - outer(mean, path.mean), path.vectors)
        y, yx, yy = add_targets([parts[i] for i in path.tested])
        self._tested = times(yx - outer(y, path.mean) - outer(mean, path.offset), path.vectors)
        self._truth = yy - outer(mean, y) - outer(y, mean) + path.rows * outer(mean, mean)

    def solve(self, penalty: Matrix) -> tuple[Matrix, Matrix]:
        """The weights on the components, scaled to unit gain, and the gain that they had."""
        weights = self._cross / (self.path.values + penalty[:, None, None])
        gain = weights @ self._cross.mT
        return _inverse(gain) @ weights, gain

    def products(self, weights: Matrix, turn: Matrix) -> Matrix:
        """An `Agreement` as sums over the tested rows, in the directions of `turn`."""
        weights = turn @ weights
        estimates, truth = times(weights, self.path.root), turn @ self._truth @ turn.mT
        both = np.vecdot(weights, turn @ self._tested)
        return np.array([np.vecdot(estimates, estimates), both, np.diagonal(truth, 0, 1, 2)])

    def try_penalties(self) -> Matrix:
        """`products` for each of PENALTIES. Most time goes here, and choosing needs few digits."""
        directions, components = self._cross.shape[1:]
        digits: Any = np.float32 if components > 2 * directions else float  # or near singular
        cross, root = self._cross.astype(digits), self.path.root.astype(digits)
        targets = np.concatenate([self._cross, self._tested], axis=1).mT
        sums = []
        for penalty in PENALTIES:
            shrinkage = 1 / (self.path.values + penalty)
            gain, both = np.split(self._cross * shrinkage @ targets, 2, axis=2)
            unit = _inverse(gain)
            estimates = unit @ times(cross, root * shrinkage.astype(digits)[:, None])
            truth = np.diagonal(self._truth, 0, 1, 2)
            sums.append([np.vecdot(estimates, estimates), np.vecdot(unit, both.mT), truth])
        return np.array(sums)


def _root(scatter: Matrix) -> Matrix:
    """A factor of `scatter`, with no more columns than the rows that made it."""
    if not scatter.size:  # no feature varies in this fold, so the output is the targets' mean
        return scatter
    factor, order, rank, _ = dpstrf(scatter, lower=True)
    return np.tril(factor)[np.argsort(order), :rank]


def _inverse(gain: Matrix) -> Matrix:
    """With fewer features than directions some have no gain, and must not make it singular."""
    floor = 1e-11 * np.trace(gain, axis1=1, axis2=2) + 1e-30
    return np.linalg.inv(gain + floor[:, None, None] * np.eye(gain.shape[1]))


class SharedFit:
    """The half of the fit that needs no targets. `parts` are the inner folds.

    `scale` is `feature_scale`, and `testable` lists the parts that may be held out.
    """

    def __init__(self, parts: Sequence[FeatureSums], scale: Matrix, testable: list[int]) -> None:
        self._columns = used = np.flatnonzero(scale)
        parts = [FeatureSums(count, x[used], xx[np.ix_(used, used)]) for count, x, xx in parts]
        every = list(range(len(parts)))
        self._final = _Path(parts, scale[used], every, every)
        self._inner = [
            _Path(parts, scale[used], [i for i in every if i != fold], [fold]) for fold in testable
        ]

    def fit(self, targets: WhitenedTargets, penalty: float | None, test: bool = True) -> Fits:
        """With no `penalty`, the inner folds choose each version's own, if it may `test`."""
        parts = [TargetSums(y, yx[:, :, self._columns], yy) for y, yx, yy in targets.parts]
        final = _Solver(self._final, parts)
        inner = [_Solver(path, parts) for path in self._inner if test]
        judges = inner or [final]
        rows = sum(judge.path.rows for judge in judges)
        ones = np.ones(len(targets.mean))
        penalties = ones * (penalty or UNTESTED_PENALTY)
        if inner and penalty is None:
            tried = np.sum([solver.try_penalties() for solver in inner], axis=0) / rows
            penalties = best_penalty([Agreement(*each) for each in tried], round(rows))

        weights, gain = final.solve(penalties)
        turn = np.linalg.eigh(gain)[1].mT
        inner_weights = [solver.solve(penalties)[0] for solver in inner]
        share = float(np.mean([judge.path.count for judge in judges])) / self._final.count
        judged = zip(judges, inner_weights or [weights], strict=True)
        products = np.sum([judge.products(w, turn) for judge, w in judged], axis=0)
        fold_gain, final_gain, noise = measure_gains(Agreement(*products / rows), share)

        def estimator(solver: _Solver, weights: Matrix, gain: Matrix) -> Estimator:
            scaled = times(turn / gain[:, :, None] @ weights, solver.path.vectors.T)
            origin = np.vecdot(turn, solver.mean[:, None])
            return Estimator(self._columns, solver.path.mean, scaled, origin)

        return Fits(
            estimator(final, weights, final_gain),
            {
                solver.path.tested[0]: estimator(solver, w, fold_gain)
                for solver, w in zip(inner, inner_weights, strict=True)
            },
            targets.mean,
            targets.whitening @ turn.mT,
            turn @ targets.colouring,
            np.minimum(noise, _MOST_NOISE),
            penalties,
        )
