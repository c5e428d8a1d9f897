"""From ridge regressions on the inner folds to one unbiased estimate a direction.

The held-out folds choose the penalty, and show each direction's gain and noise. As in
`ridge_path`, whatever depends on the targets has a first axis of labellings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.ridge_path import (
    FeatureSums,
    Regression,
    RidgePath,
    TargetSums,
    TestedRows,
    TridiagonalPath,
    add_targets,
    times,
)

# In units of a feature's variance, strongest first.
PENALTIES = (100.0, 10.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.001)
UNTESTED_PENALTY = 10.0
# A stronger penalty wins unless a weaker scores better by this share, over the root of the rows.
_AS_GOOD = 0.3
_LOWEST_GAIN = 0.1
_LARGE = 40  # rows and features; with fewer of either, an eigendecomposition takes no time


class Agreement(NamedTuple):
    """Mean products of estimates and truth, each (labellings, directions)."""

    estimates: Matrix
    both: Matrix
    truth: Matrix


class Estimator(NamedTuple):
    """Gives an estimate with unit gain in each direction."""

    feature_mean: Matrix
    weights: Matrix  # (labellings, directions, features)
    origin: Matrix  # (labellings, directions): the mean of its targets, from which estimates count

    def estimate(self, features: NDArray[np.floating], labellings: slice = np.s_[:]) -> Matrix:
        """(labellings, rows, directions) for (rows, features)."""
        return times(self.weights[labellings], (features - self.feature_mean).T).mT


@dataclass(frozen=True)
class Fits:
    """Of the features in `columns`. The directions are `turn` of the whitened targets."""

    columns: NDArray[np.intp]
    final: Estimator
    inner: dict[int, Estimator]  # each one fitted without that fold
    turn: Matrix  # (labellings, directions, directions)
    noise: Matrix  # (labellings, directions): the variance of one row's estimate
    penalty: Matrix  # (labellings,)


class _Tested:
    """A regression, and the rows that judge it."""

    def __init__(self, held: TestedRows, learnt: TargetSums, tested: TargetSums) -> None:
        self.held, self.regression = held, Regression(held.path, learnt)
        self._cross, self._truth = held.moments(self.regression, tested)

    def products(self, weights: Matrix, turn: Matrix | None = None) -> Matrix:
        """An `Agreement` as sums over the rows."""
        cross, truth = self._cross, self._truth
        if turn is not None:
            weights, cross, truth = turn @ weights, turn @ cross, turn @ truth @ turn.mT
        both = np.vecdot(weights, cross)
        return np.array([self.held.energy(weights), both, np.diagonal(truth, 0, 1, 2)])


class InnerFolds:
    """The features of each fold, factorised once for any number of fits.

    Features are multiplied by `scale`, where 0 leaves one out. `testable` lists the folds that
    may be held out. With no `penalty`, they choose each labelling's own. `quick` may round
    differently from the loop's fit.
    """

    def __init__(
        self,
        parts: Mapping[int, FeatureSums],
        scale: Matrix,
        testable: Sequence[int],
        penalty: float | None,
        quick: bool = False,
    ) -> None:
        self._columns, self._penalty = np.flatnonzero(scale), penalty
        self._parts = {fold: part.take(self._columns) for fold, part in parts.items()}
        scale = scale[self._columns]

        def path_of(parts: Sequence[FeatureSums]) -> RidgePath:
            size = min(len(scale), sum(part.rows for part in parts))
            if quick and penalty is None and size >= _LARGE:
                return TridiagonalPath(parts, scale)
            return RidgePath(parts, scale, penalty)

        self._final = path_of(list(self._parts.values()))
        self._held = {}
        for fold in testable:
            others = [part for other, part in self._parts.items() if other != fold]
            self._held[fold] = TestedRows(path_of(others), self._parts[fold])

    def fit(self, targets: Mapping[int, TargetSums], test: bool = True) -> Fits:
        """For each fold's whitened targets. Unless it may `test`, the fit judges itself."""
        parts = {
            fold: sums._replace(yx=sums.yx[:, :, self._columns]) for fold, sums in targets.items()
        }
        total = add_targets(list(parts.values()))
        final, inner = Regression(self._final, total), {}
        for fold, held in self._held.items() if test else ():
            learnt = add_targets([part for other, part in parts.items() if other != fold])
            inner[fold] = _Tested(held, learnt, parts[fold])
        judges = list(inner.values()) or [
            _Tested(TestedRows(self._final, self._parts[fold]), total, parts[fold])
            for fold in parts
        ]
        rows = sum(judge.held.part.rows for judge in judges)
        penalties = np.full(len(total.y), self._penalty or UNTESTED_PENALTY)
        if inner and self._penalty is None:
            penalties = _best_penalty(judges, rows, len(total.y))

        weights, gain = final.unshrunk(penalties)
        turn = np.linalg.eigh(gain)[1].mT
        judged = [(judge, judge.regression.unshrunk(penalties)[0]) for judge in judges]
        products = np.sum([judge.products(own, turn) for judge, own in judged], axis=0)
        share = float(np.mean([judge.held.path.count for judge in judges])) / self._final.count
        fold_gain, final_gain, noise = _measure_gains(Agreement(*products / rows), share)

        def estimator(regression: Regression, weights: Matrix, gain: Matrix) -> Estimator:
            scaled = times(turn / gain[:, :, None] @ weights, regression.path.vectors.T)
            return Estimator(
                regression.path.mean, scaled, np.vecdot(turn, regression.mean[:, None])
            )

        estimators = {
            fold: estimator(judge.regression, own, fold_gain)
            for fold, (judge, own) in zip(inner, judged, strict=False)
        }
        whole = estimator(final, weights, final_gain)
        return Fits(self._columns, whole, estimators, turn, noise, penalties)


def _best_penalty(judges: Sequence[_Tested], rows: float, labellings: int) -> Matrix:
    """By the mean over directions of the signed squared correlation, which no gain changes."""
    scores = np.empty((len(PENALTIES), labellings))
    for index, penalty in enumerate(PENALTIES):
        each = np.full(labellings, penalty)
        sums = [judge.products(judge.regression.unshrunk(each)[0]) for judge in judges]
        estimates, both, truth = np.sum(sums, axis=0) / rows
        scores[index] = np.mean(both * np.abs(both) / (np.abs(estimates * truth) + 1e-30), axis=-1)
    best = scores.max(axis=0)
    is_good = scores >= best - _AS_GOOD / np.sqrt(rows) * np.abs(best)
    return np.take(PENALTIES, np.argmax(is_good, axis=0))


def _measure_gains(agreement: Agreement, fold_share: float) -> tuple[Matrix, Matrix, Matrix]:
    """Each direction's slope of estimate on truth in the folds and in the final fit, and its noise.

    `fold_share` is the share of the data that each fold's weights were fitted on.
    """
    estimates, both, truth = agreement
    gain = np.clip(both / (truth + 1e-14), _LOWEST_GAIN, 1.0)
    residual = np.maximum(estimates - 2 * gain * both + gain**2 * truth, 0) + 1e-9
    # The gain is signal / (signal + noise in the weights), and that noise falls with more trials.
    final_gain = 1 / (1 + (1 / gain - 1) * fold_share)
    return gain, final_gain, residual / final_gain**2
