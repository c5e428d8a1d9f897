"""The fit that ridge and Kalman share: from features to one unbiased estimate a direction.

Ridge regression is solved for every penalty from one factorisation a fold. Its output is then
turned into the directions of target space that the features tell apart independently, each with
the gain and the noise that it shows on held-out trials. docs/decoders.md has the algebra.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.sums import Sums, TrainingSet, TrialRows
from corpora.errors import InputError

# In units of a feature's variance, strongest first.
PENALTIES = (100.0, 10.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.001)
UNTESTED_PENALTY = 10.0
# A stronger penalty wins unless a weaker scores better by this share, over the root of the rows.
_AS_GOOD = 0.3
_MOST_FEATURES = 1024
_LOWEST_GAIN = 0.1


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


class Agreement(NamedTuple):
    """Mean products of estimates and truth, each (..., directions)."""

    estimates: Matrix
    both: Matrix
    truth: Matrix

    @classmethod
    def of(cls, estimates: Sequence[Matrix], truth: Sequence[Matrix]) -> Self:
        """From each trial's (rows, directions)."""
        x, y = np.concatenate(estimates), np.concatenate(truth)
        return cls(np.mean(x * x, axis=0), np.mean(x * y, axis=0), np.mean(y * y, axis=0))


def factorise(covariance: Matrix, scale: Matrix) -> tuple[Matrix, Matrix]:
    """The scaled features' eigenvalues, and (features, components) from the unscaled ones.

    This is the costly half of the fit, and it uses no labels.
    """
    used = np.flatnonzero(scale)
    values, rotation = np.linalg.eigh(
        covariance[np.ix_(used, used)] * np.outer(scale[used], scale[used])
    )
    vectors = np.zeros((len(scale), len(used)))
    vectors[used] = rotation * scale[used, None]
    return np.maximum(values, 0), vectors


@dataclass(frozen=True)
class RidgePath:
    """Ridge regression on scaled features, for any penalty at the cost of a product."""

    feature_mean: Matrix
    target_mean: Matrix
    values: Matrix
    vectors: Matrix  # (features, components)
    cross: Matrix  # (components, directions)

    @classmethod
    def of_sums(cls, sums: Sums, scale: Matrix, whitening: Matrix) -> Self:
        xx, xy, _ = sums.covariances()
        values, vectors = factorise(xx, scale)
        return cls(*sums.means(), values, vectors, vectors.T @ xy @ whitening)

    @classmethod
    def of_rows(cls, x: Matrix, y: Matrix, scale: Matrix, whitening: Matrix) -> Self:
        """The same, at a cost that is set by the rows, and by the features that are in use."""
        used, feature_mean, target_mean = np.flatnonzero(scale), x.mean(axis=0), y.mean(axis=0)
        scaled = (x[:, used] - feature_mean[used]) * scale[used] / np.sqrt(len(x))
        if len(x) < len(used):
            _, roots, rotation = np.linalg.svd(scaled, full_matrices=False)
            values, rotation = roots**2, rotation.T
        else:
            values, rotation = np.linalg.eigh(scaled.T @ scaled)
        vectors = np.zeros((len(scale), len(values)))
        vectors[used] = rotation * scale[used, None]
        cross = rotation.T @ (scaled.T @ (y - target_mean) @ whitening) / np.sqrt(len(x))
        return cls(feature_mean, target_mean, np.maximum(values, 0), vectors, cross)

    def solve(self, penalty: float) -> tuple[Matrix, Matrix]:
        """The weights, and the gain from target to output that they show on their own data."""
        rotated = self.cross / (self.values + penalty)[:, None]
        return self.vectors @ rotated, self.cross.T @ rotated


def fit_projection(
    training: TrainingSet,
    penalty: float | None = None,
    usable: NDArray[np.bool_] | None = None,
    steady: bool = True,
) -> Projection:
    """Fit on the features that are `usable`. With no `penalty`, held-out trials choose it.

    `steady` says that the targets mostly hold still within a trial.
    """
    targets = np.concatenate([trial.y for trial in training.trials])
    whitening, colouring = whiten_rows(targets)
    if not whitening.size:
        raise InputError("Every trial has the same target. A decoder needs at least two.")
    scale = feature_scale([trial.x for trial in training.trials], steady, usable)
    if not scale.any():
        raise InputError("No feature varies: every channel is flat or left out.")

    folds = training.testable_folds()
    tested = [trial for trial in training.trials if trial.fold in folds]
    if steady and len(tested) <= whitening.shape[1]:
        folds, tested = [], []
    path, paths = _ridge_paths(training, folds, scale, whitening)
    if penalty is None:
        penalty = _choose_penalty(paths, tested, whitening) if tested else UNTESTED_PENALTY

    weights, gain = path.solve(penalty)
    directions = np.linalg.eigh(gain)[1]
    weights = weights @ _inverse(gain) @ directions
    encoder = whitening @ directions
    if tested:
        estimates, truth = _predict(paths, tested, penalty, whitening)
        estimates, truth = ([rows @ directions for rows in part] for part in (estimates, truth))
        fold_share = 1 - sum(len(trial.y) for trial in tested) / len(folds) / len(targets)
    else:
        estimates = [(s.x - path.feature_mean) @ weights for s in training.trials]
        truth = [(s.y - path.target_mean) @ encoder for s in training.trials]
        fold_share = 1.0
    fold_gain, final_gain, noise = measure_gains(Agreement.of(estimates, truth), fold_share)
    return Projection(
        path.feature_mean,
        weights / final_gain,
        path.target_mean,
        encoder,
        directions.T @ colouring,
        noise,
        penalty,
        steady,
        tuple((rows / fold_gain, true) for rows, true in zip(estimates, truth, strict=True)),
    )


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


def measure_gains(agreement: Agreement, fold_share: float) -> tuple[Matrix, Matrix, Matrix]:
    """Each direction's slope of estimate on truth in the folds and in the final fit, and its noise.

    `fold_share` is the share of the data that each fold's weights were fitted on.
    """
    estimates, both, truth = agreement
    gain = np.clip(both / (truth + 1e-14), _LOWEST_GAIN, 1.0)
    residual = np.maximum(estimates - 2 * gain * both + gain**2 * truth, 0) + 1e-9
    # The gain is signal / (signal + noise in the weights), and that noise falls with more trials.
    final_gain = 1 / (1 + (1 / gain - 1) * fold_share)
    return gain, final_gain, residual / final_gain**2


def best_penalty(agreements: Sequence[Agreement], rows: int) -> Matrix:
    """Among PENALTIES, given how each one does on that many held-out rows.

    The score is the mean over directions of the signed squared correlation, which no gain changes.
    """
    estimates, both, truth = np.swapaxes(agreements, 0, 1)
    scores = np.mean(both * np.abs(both) / (np.abs(estimates * truth) + 1e-30), axis=-1)
    best = scores.max(axis=0)
    is_good = scores >= best - _AS_GOOD / np.sqrt(rows) * np.abs(best)
    return np.take(PENALTIES, np.argmax(is_good, axis=0))


def _ridge_paths(
    training: TrainingSet, folds: Sequence[int], scale: Matrix, whitening: Matrix
) -> tuple[RidgePath, dict[int, RidgePath]]:
    """On all trials, and without each fold. From running sums, unless the rows are smaller."""
    if sum(len(trial.x) for trial in training.trials) < len(scale):
        return RidgePath.of_rows(*training.rows(), scale, whitening), {
            fold: RidgePath.of_rows(*training.rows(fold), scale, whitening) for fold in folds
        }
    total = training.total()
    return RidgePath.of_sums(total, scale, whitening), {
        fold: RidgePath.of_sums(total - training.folds[fold], scale, whitening) for fold in folds
    }


def _choose_penalty(
    paths: dict[int, RidgePath], tested: Sequence[TrialRows], whitening: Matrix
) -> float:
    agreements = [Agreement.of(*_predict(paths, tested, each, whitening)) for each in PENALTIES]
    return float(best_penalty(agreements, sum(len(trial.x) for trial in tested)))


def _predict(
    paths: dict[int, RidgePath], tested: Sequence[TrialRows], penalty: float, whitening: Matrix
) -> tuple[list[Matrix], list[Matrix]]:
    """Held-out estimates, scaled to unit gain on the data that they were fitted on, and truth."""
    unit = {}
    for fold, path in paths.items():
        weights, gain = path.solve(penalty)
        unit[fold] = weights @ _inverse(gain)
    return (
        [(s.x - paths[s.fold].feature_mean) @ unit[s.fold] for s in tested],
        [(s.y - paths[s.fold].target_mean) @ whitening for s in tested],
    )


def _inverse(gain: Matrix) -> Matrix:
    """With fewer features than directions, some directions cannot be decoded; they give 0."""
    return np.linalg.pinv(gain, rcond=1e-9, hermitian=True).astype(gain.dtype, copy=False)
