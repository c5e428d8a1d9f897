"""Scores, their chance and their intervals."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = NDArray[np.float64]

_CONSTANT = 1e-9  # a spread under this share of the mean is only rounding


def correlation(decoded: ArrayLike, truth: ArrayLike) -> Values:
    """Pearson's r for each column of (..., frames, k).

    NaN where the truth never varies, and 0 where only the decoded values do not.
    """
    (x, x_size), (y, y_size) = _centred(decoded), _centred(truth)
    sizes = x_size * y_size
    r = np.sum(x * y, axis=-2) / np.where(sizes > 0, sizes, np.inf)
    return np.where(y_size > 0, r, np.nan)


def r_squared(decoded: ArrayLike, truth: ArrayLike) -> Values:
    """The share of each column's variance that is explained; below 0 if the mean does better."""
    error = np.sum(np.square(np.subtract(decoded, truth, dtype=float)), axis=-2)
    _, size = _centred(truth)
    return 1 - error / np.where(size > 0, size**2, np.nan)


def mean_score(scores: ArrayLike) -> Values:
    """The mean along the last axis of those scores that are not NaN; NaN if all are."""
    known = ~np.isnan(scores)
    count = known.sum(axis=-1)
    return np.sum(scores, axis=-1, where=known) / np.where(count > 0, count, np.nan)


def confusions(true: ArrayLike, decoded: ArrayLike, classes: int) -> NDArray[np.intp]:
    """Counts by true class (rows) and decoded class (columns). Classes count from 0."""
    cells = np.ravel_multi_index((np.asarray(true), np.asarray(decoded)), (classes, classes))
    return np.bincount(cells, minlength=classes**2).reshape(classes, classes)


def _centred(values: ArrayLike) -> tuple[Values, Values]:
    """Columns less their means, and their norms, which are 0 for a constant column."""
    values = np.asarray(values, float)
    mean = values.mean(axis=-2)
    centred = values - mean[..., None, :]
    size = np.sqrt(np.sum(centred**2, axis=-2))
    return centred, np.where(size > _CONSTANT * np.sqrt(values.shape[-2]) * np.abs(mean), size, 0)
