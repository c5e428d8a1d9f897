"""The fit that ridge and Kalman share: from features to one unbiased estimate a direction.

The output of a ridge regression is
turned into the directions of target space that the features tell apart independently, each with
the gain and the noise that it shows on held-out trials. See docs/methods/equations.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.inner_folds import InnerFolds
from bci_synth.decoding.linear.ridge_path import FeatureSums, TargetSums
from bci_synth.decoding.linear.sums import TrainingSet, input_scale
from corpora.errors import InputError

_MOST_FEATURES = 1024


@dataclass(frozen=True)
class Projection:
    """`(x - feature_mean) @ weights` estimates `(y - target_mean) @ encoder`, with unit gain."""

    feature_mean: Matrix
    weights: Matrix  # (features, directions)
    target_mean: Matrix
    encoder: Matrix  # (targets, directions); each direction has unit variance over the targets
    readout: Matrix  # (directions, targets), the way back
    noise: Matrix  # (directions,) variance of one row's estimate
    penalty: float
    steady: bool  # whether targets mostly hold still within a trial
    held_out: tuple[tuple[Matrix, Matrix], ...]  # each tested trial's estimates and truth


def fit_projection(
    training: TrainingSet,
    penalty: float | None = None,
    usable: NDArray[np.bool_] | None = None,
    steady: bool = True,
) -> Projection:
    """Fit on the features that are `usable`. With no `penalty`, held-out trials choose it.

    `steady` says that the targets mostly hold still within a trial.
    """
    if training.is_excerpted:
        total = training.total()
        whitening, colouring = whiten(total.covariances()[2], total.means()[1])
        scale = input_scale(total) if usable is None else np.where(usable, input_scale(total), 0)
    else:
        whitening, colouring = whiten_rows(np.concatenate([trial.y for trial in training.trials]))
        scale = feature_scale([trial.x for trial in training.trials], steady, usable)
    if not whitening.size:
        raise InputError("Every trial has the same target. A decoder needs at least two.")
    if not scale.any():
        raise InputError("No feature varies: every channel is flat or left out.")

    folds = training.testable_folds()
    if steady and sum(trial.fold in folds for trial in training.trials) <= whitening.shape[1]:
        folds = []
    features, targets = _fold_sums(training)
    whitened = {fold: sums.mixed(whitening[None]) for fold, sums in targets.items()}
    fits = InnerFolds(features, scale, folds, penalty).fit(whitened)

    count = sum(part.rows for part in features.values())
    weights = np.zeros((len(scale), whitening.shape[1]))
    weights[fits.columns] = fits.final.weights[0].T
    encoder, held_out = whitening @ fits.turn[0].T, []
    for trial in training.trials:
        if estimator := fits.inner.get(trial.fold) if folds else fits.final:
            [estimates] = estimator.estimate(trial.x[:, fits.columns])
            held_out.append((estimates, trial.y @ encoder - estimator.origin[0]))
    return Projection(
        np.sum([part.x for part in features.values()], axis=0) / count,
        weights,
        np.sum([part.y[0] for part in targets.values()], axis=0) / count,
        encoder,
        fits.turn[0] @ colouring,
        fits.noise[0],
        float(fits.penalty[0]),
        steady,
        tuple(held_out),
    )


def _fold_sums(training: TrainingSet) -> tuple[dict[int, FeatureSums], dict[int, TargetSums]]:
    """From the running sums, unless the rows are smaller."""
    features, targets = {}, {}
    if (
        training.is_excerpted
        or sum(len(t.x) for t in training.trials) >= training.trials[0].x.shape[1]
    ):
        for fold, sums in sorted(training.folds.items()):
            features[fold] = FeatureSums(sums.count, sums.x, sums.xx)
            targets[fold] = TargetSums(sums.y[None], sums.xy.T[None], sums.yy[None])
        return features, targets
    for fold in sorted({trial.fold for trial in training.trials}):
        own = [trial for trial in training.trials if trial.fold == fold]
        x, y = np.concatenate([t.x for t in own]), np.concatenate([t.y for t in own])
        features[fold] = FeatureSums.of(x, products=False)
        targets[fold] = TargetSums(y.sum(axis=0)[None], (y.T @ x)[None], (y.T @ y)[None])
    return features, targets


def whiten(covariance: Matrix, mean: Matrix) -> tuple[Matrix, Matrix]:
    """Matrices to and from uncorrelated unit directions, as many as the targets really span."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    spread[spread <= 1e-6 * np.abs(mean)] = 0  # constant, but for rounding in the sums
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    spanned = values > 1e-7 * max(values[-1], 1)
    root, vectors = np.sqrt(values[spanned]), vectors[:, spanned]
    return inverse[:, None] * vectors / root, (spread[:, None] * vectors * root).T


def whiten_rows(targets: Matrix) -> tuple[Matrix, Matrix]:
    centred = targets - targets.mean(axis=0)
    return whiten(centred.T @ centred / len(targets), targets.mean(axis=0))


def is_steady(trials: Sequence[Matrix]) -> bool:
    """Whether most of the targets' variance lies between trials."""
    within = sum(float(np.sum(rows.var(axis=0))) * len(rows) for rows in trials)
    joined = np.concatenate(trials)
    return bool(within < 0.5 * np.sum(joined.var(axis=0)) * len(joined))


def feature_scale(
    trials: Sequence[Matrix], steady: bool, usable: NDArray[np.bool_] | None = None
) -> Matrix:
    """What each feature is multiplied by before the penalty applies; 0 leaves it out.

    That is 1 over its standard deviation, times, for steady targets, its relevance: a feature that
    differs between trials no more than its noise within them predicts cannot be tuned. Relevance
    uses no labels, so it cannot overfit them.
    """
    counts = np.array([len(rows) for rows in trials])
    means = np.array([rows.mean(axis=0) for rows in trials])
    within = np.average([rows.var(axis=0) for rows in trials], axis=0, weights=counts)
    centre = np.average(means, axis=0, weights=counts)
    between = np.average((means - centre) ** 2, axis=0, weights=counts)
    live = np.sqrt(within + between) > 1e-9 * np.abs(centre)
    if usable is not None:
        live &= usable
    scale = np.divide(1, np.sqrt(within + between), out=np.zeros_like(within), where=live)
    if steady and live.sum() >= 20 and np.median(counts) >= 3:
        ratio = between[live] / (within[live] + 1e-9 * between[live])
        untuned = np.quantile(ratio, 0.35)
        relevance = np.clip(1 - untuned / np.maximum(ratio, 1e-12), 0.05, 1)
        relevance[np.argsort(-ratio)[_MOST_FEATURES:]] = 0
        scale[live] *= relevance
    return scale
