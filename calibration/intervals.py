"""The 95% intervals of scores. Whole trials are the unit, as their frames go together."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import binomtest, norm, t

Values = NDArray[np.float64]

_RESAMPLES = 1000


def interval_of_sums(score: Callable[[Values], ArrayLike], sums: Values) -> Values:
    """The 95% bootstrap interval of a score, as (2, ...): low, then high.

    The score follows from the total of `sums` (trials, ...): `score` turns (resamples, ...) totals
    into (resamples, ...) scores. Whole trials are drawn because their frames are correlated: an
    interval over frames would be many times too narrow.
    """
    trials = len(sums)
    draws = np.random.default_rng(0).integers(trials, size=(_RESAMPLES, trials))
    counts = np.array([np.bincount(drawn, minlength=trials) for drawn in draws])
    scores = np.asarray(score(np.tensordot(counts, sums, 1)), float)
    never_known = np.isnan(scores).all(axis=0)
    limits = np.nanquantile(np.where(never_known, 0, scores), (0.025, 0.975), axis=0)
    return np.where(never_known, np.nan, limits)


def interval_of_share(counts: ArrayLike) -> tuple[float, float]:
    """Of the total of the first column of (trials, 2) over that of the second.

    Where each trial is simply right or wrong it is Wilson's, which stays wide when all are right.
    """
    counts = np.asarray(counts, float)
    if np.all(counts[:, 1] == 1):
        limits = binomtest(int(counts[:, 0].sum()), len(counts)).proportion_ci(method="wilson")
    else:
        limits = interval_of_sums(lambda totals: totals[:, 0] / totals[:, 1], counts)
    return float(limits[0]), float(limits[1])


def interval_of_crossed_share(
    counts: ArrayLike, listeners: ArrayLike, texts: ArrayLike
) -> tuple[float, float]:
    """As `interval_of_share`, for answers (answers, 2) that each have a listener and a text.

    Answers of one listener go together, and so do those to one text, so both are resampled (the
    pigeonhole bootstrap: Owen 2007, doi:10.1214/07-AOAS122). Resampling a few listeners understates
    how they differ, so the interval is widened as Student's t would. It finds no doubt at all where
    the answers agree, so the interval is never narrower than Wilson's.
    """
    counts, random = np.asarray(counts, float), np.random.default_rng(0)
    rows, columns = (np.unique(names, return_inverse=True)[1] for names in (listeners, texts))
    table = np.zeros((rows.max() + 1, columns.max() + 1, 2))
    np.add.at(table, (rows, columns), counts)
    row_draws, column_draws = (
        random.multinomial(size, np.full(size, 1 / size), _RESAMPLES) for size in table.shape[:2]
    )
    totals = np.einsum("ri,ijk,rj->rk", row_draws, table, column_draws, optimize=True)
    totals = totals[totals[:, 1] > 0]  # a draw may pair listeners only with texts that they lack
    if not len(totals):
        return 0.0, 1.0
    part, whole = counts.sum(axis=0).astype(int)
    share, limits = part / whole, np.quantile(totals[:, 0] / totals[:, 1], (0.025, 0.975))
    low, high = share + (limits - share) * _widening(table[..., 0] - share * table[..., 1])
    wilson = binomtest(min(part, whole), whole).proportion_ci(method="wilson")
    # Errors can outnumber the words, but only where some answer shows it.
    most = max(1.0, np.max(counts[:, 0] / np.maximum(counts[:, 1], 1)))
    return float(np.clip(low, 0, wilson.low)), float(np.clip(high, wilson.high, most))


def _widening(residuals: Values) -> float:
    """Student's limit over the normal one, for rows and for columns, each by its share of doubt."""
    variances, squares = [], []
    for sums in (residuals.sum(axis=1), residuals.sum(axis=0)):
        if (size := len(sums)) > 1:
            variances.append(np.sum(sums**2))
            squares.append(size / (size - 1) * (t.ppf(0.975, size - 1) / norm.ppf(0.975)) ** 2)
    return float(np.sqrt(np.average(squares, weights=variances))) if any(variances) else 1.0
