"""The loop's fit of held targets, for many labellings of the same trials at once.

A labelling is the true cues, or one permutation of them, and is the first axis of every array that
depends on it. The features are the same in all, so they are factorised once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Mask, Matrix, Rows
from bci_synth.decoding.decoders.ridge import direction_reliability
from bci_synth.decoding.linear.inner_folds import Fits, InnerFolds
from bci_synth.decoding.linear.projection import Projection, feature_scale, whiten
from bci_synth.decoding.linear.ridge_path import FeatureSums, TargetSums, add_targets, outer, times
from bci_synth.evaluation.inputs.features_and_trials import Space
from corpora.errors import InputError

_MOST_UNLEARNT = 0.2  # of an inner fold's trials, whose labels no other inner fold has


class WhitenedTargets:
    """The inner folds' target sums, turned into uncorrelated directions of unit variance."""

    def __init__(self, parts: Sequence[TargetSums], count: float) -> None:
        total = add_targets(parts)
        self.mean = total.y / count
        covariances = total.yy / count - outer(self.mean, self.mean)
        pairs = [whiten(*each) for each in zip(covariances, self.mean, strict=True)]
        self.directions = min(whitening.shape[1] for whitening, _ in pairs)
        if not self.directions:
            raise InputError(
                "The targets do not vary once a fold is held out. Give more data, with targets "
                "that change throughout."
            )
        self.whitening = np.array([whitening[:, -self.directions :] for whitening, _ in pairs])
        self.colouring = np.array([colouring[-self.directions :] for _, colouring in pairs])
        self.parts = {fold: part.mixed(self.whitening) for fold, part in enumerate(parts)}


@dataclass(frozen=True)
class PermutedFits:
    """What `fit_projection` gives, for each labelling."""

    fits: Fits
    targets: WhitenedTargets
    inputs: int
    trial_rows: float  # how many rows a trial has on average

    def projection(self, labelling: int) -> Projection:
        fits, targets = self.fits, self.targets
        mean, weights = np.zeros(self.inputs), np.zeros((self.inputs, targets.directions))
        mean[fits.columns] = fits.final.feature_mean
        weights[fits.columns] = fits.final.weights[labelling].T
        # Of the held-out trials, the linear decoders of steady targets read only their length.
        typical = np.empty((round(self.trial_rows), 0))
        return Projection(
            mean,
            weights,
            targets.mean[labelling],
            targets.whitening[labelling] @ fits.turn[labelling].T,
            fits.turn[labelling] @ targets.colouring[labelling],
            fits.noise[labelling],
            float(fits.penalty[labelling]),
            True,
            ((typical, typical),),
        )

    def outputs(self, states: Matrix) -> Matrix:
        """(labellings, rows, targets) for (labellings, rows, directions) of estimates."""
        reliability = direction_reliability(self.fits.noise, restores=True)
        readout = reliability[:, :, None] * self.fits.turn @ self.targets.colouring
        return states @ readout + self.targets.mean[:, None]


def fit_trials(
    rows: Sequence[Matrix],
    inner: Sequence[Rows],
    labels: Rows,
    spaces: Sequence[Space],
    usables: Sequence[Mask],
    penalty: float | None,
) -> Iterator[list[PermutedFits]]:
    """For each mask of inputs, the fits by space.

    `rows` are each trial's training rows, `inner` the trials of each inner fold, and `labels` is
    (labellings, trials).
    """
    training = np.concatenate(inner)
    unlearnt = [
        ~np.isin(labels[0, part], labels[0, np.setdiff1d(training, part)]) for part in inner
    ]
    testable = [fold for fold, own in enumerate(unlearnt) if np.mean(own) < _MOST_UNLEARNT]
    tested_trials = sum(len(inner[fold]) for fold in testable)
    by_fold = [[rows[trial] for trial in part] for part in inner]
    count, inputs = sum(len(rows[trial]) for trial in training), rows[0].shape[1]
    sums = [FeatureSums.of(np.concatenate(part), count >= inputs / 2) for part in by_fold]
    whitened = []
    for space in spaces:
        pairs = zip(inner, by_fold, strict=True)
        parts = [_target_sums(space.table[labels[:, part]], x) for part, x in pairs]
        whitened.append(WhitenedTargets(parts, count))
    for usable in usables:
        scale = feature_scale([rows[trial] for trial in training], True, usable)
        folds = InnerFolds(dict(enumerate(sums)), scale, testable, penalty, quick=True)
        yield [
            PermutedFits(
                folds.fit(targets.parts, tested_trials > targets.directions),
                targets,
                inputs,
                count / len(training),
            )
            for targets in whitened
        ]


def contribution(
    projection: Projection, inputs: NDArray[np.floating], targets: Matrix, lags: int
) -> Matrix:
    """Each feature's part in how the output covaries with held-out targets.

    The parts add up. A feature that was only fitted to noise gets about 0, whatever its weight.
    """
    truth = ((targets - targets.mean(axis=0)) @ projection.encoder).astype(inputs.dtype)
    reliability = direction_reliability(projection.noise, restores=False)
    parts = projection.weights * (inputs.T @ truth / len(truth)) @ reliability
    return parts.reshape(lags + 1, -1).sum(axis=0)


def _target_sums(targets: Matrix, rows: Sequence[Matrix]) -> TargetSums:
    """For (labellings, trials, targets). They hold still, so each trial counts by its rows' sum."""
    weighted = targets * np.array([len(x) for x in rows])[:, None]
    sums = np.array([x.sum(axis=0) for x in rows])
    return TargetSums(weighted.sum(axis=1), times(targets.mT, sums), weighted.mT @ targets)
