"""What is held out together, and which relabellings count as chance."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

Rows = NDArray[np.intp]


def contiguous_folds(count: int, folds: int) -> Rows:
    """The fold of each of `count` frames or trials: nearly equal stretches, in order."""
    return np.arange(count) * min(folds, count) // max(count, 1)


def stratified_folds(labels: ArrayLike, folds: int) -> Rows:
    """The fold of each trial. Each label's trials are dealt to the folds in turn.

    Folds differ by at most one trial, in all and for each label.
    """
    order = np.argsort(np.asarray(labels), kind="stable")
    return np.argsort(order) % folds


def split(fold_of: Rows) -> Iterator[tuple[Rows, Rows]]:
    """(training, held-out) positions for each fold in turn."""
    for fold in np.unique(fold_of):
        yield np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)


def number_rounds(labels: ArrayLike) -> Rows:
    """For each trial, how often its label has come before.

    In a protocol of shuffled blocks, a round is a block.
    """
    labels = np.asarray(labels)
    order = np.argsort(labels, kind="stable")
    rounds = np.empty(len(labels), np.intp)
    rounds[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return rounds


def relabellings(labels: Rows, groups: Rows, permutations: int, seed: int = 0) -> Rows:
    """(1 + permutations, trials): the true labels, then shuffles of them within each group."""
    random = np.random.default_rng(seed)
    shuffled = np.tile(labels, (1 + permutations, 1))
    for group in np.unique(groups):
        shuffled[1:, groups == group] = random.permuted(shuffled[1:, groups == group], axis=1)
    return shuffled


def is_clustered(labels: Rows) -> bool:
    """Whether labels follow themselves more often than any shuffled order would have them.

    Drift then tells the labels apart, and no shuffle can tell that from decoding.
    """
    orders = relabellings(labels, np.zeros_like(labels), 999)
    repeats = np.count_nonzero(orders[:, 1:] == orders[:, :-1], axis=1)
    as_few_runs_as_possible = repeats[0] == len(labels) - len(np.unique(labels))
    return bool(np.mean(repeats >= repeats[0]) < 0.005 or as_few_runs_as_possible)
