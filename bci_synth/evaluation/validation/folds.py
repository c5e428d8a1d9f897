"""What is held out together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.model import Rows


class Split(NamedTuple):
    """Trials, or positions in a track."""

    training: Rows
    tested: Rows


def contiguous_folds(count: int, folds: int) -> Rows:
    """The fold of each of `count` frames or trials: nearly equal stretches, in order."""
    return np.arange(count) * min(folds, count) // max(count, 1)


def stratified_folds(labels: ArrayLike, folds: int) -> Rows:
    """The fold of each trial. Each label's trials are dealt to the folds in turn.

    Folds differ by at most one trial, in all and for each label.
    """
    order = np.argsort(np.asarray(labels), kind="stable")
    return np.argsort(order) % folds


def split(fold_of: Rows) -> Iterator[Split]:
    """With each fold held out in turn."""
    for fold in np.unique(fold_of):
        yield Split(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))


class Labellings(NamedTuple):
    """A split, with the true labels or with many permutations of them."""

    training: Rows
    tested: Rows
    labels: Rows  # (labellings, trials)
