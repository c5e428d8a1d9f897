"""Sums from which the scores follow, so that no permutation has to keep its output.

A tally is an array (..., 7, targets), with the rows named below.
Tallies of different frames add up.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci_synth.evaluation.validation.metrics import Values, mean_score

FRAMES, HITS, DECODED, TRUTH, DECODED_SQUARES, TRUTH_SQUARES, PRODUCTS = range(7)
_CONSTANT = 1e-12  # a variance under this share of the mean square is only rounding


def make_tally(
    decoded: NDArray[np.floating], truth: NDArray[np.floating], hits: ArrayLike = 0
) -> Values:
    """For (..., frames, targets), of which `hits` (...) frames were nearest the right phoneme."""
    terms = (
        decoded.shape[-2],
        np.asarray(hits)[..., None],
        decoded.sum(axis=-2),
        truth.sum(axis=-2),
        *(
            np.einsum("...ij,...ij->...j", a, b)
            for a, b in ((decoded, decoded), (truth, truth), (decoded, truth))
        ),
    )
    return np.stack(np.broadcast_arrays(*terms), axis=-2, dtype=float)


def frames_in(tally: Values) -> Values:
    return tally[..., FRAMES, 0]


def accuracy_of(tally: Values) -> Values:
    return tally[..., HITS, 0] / np.maximum(frames_in(tally), 1)


def r_of(tally: Values) -> Values:
    """`metrics.correlation`, as (..., targets)."""
    x, y, xx, yy, xy = _means(tally)
    x_variance, y_variance = _variance(x, xx), _variance(y, yy)
    r = np.nan_to_num((xy - x * y) / np.sqrt(x_variance * y_variance))
    return np.where(np.isnan(y_variance), np.nan, np.clip(r, -1, 1))


def r_squared_of(tally: Values) -> Values:
    """`metrics.r_squared`, as (..., targets)."""
    _, y, xx, yy, xy = _means(tally)
    return 1 - (xx - 2 * xy + yy) / _variance(y, yy)


def pool(tallies: Sequence[Values]) -> tuple[Values, Values]:
    """The mean r and the accuracy of frames that were decoded into different kinds of targets."""
    frames = np.array([frames_in(tally) for tally in tallies])
    shares = frames / np.maximum(frames.sum(axis=0), 1)
    r = np.nan_to_num([mean_score(r_of(tally)) for tally in tallies])
    accuracy = np.array([accuracy_of(tally) for tally in tallies])
    return np.sum(shares * r, axis=0), np.sum(shares * accuracy, axis=0)


def _means(tally: Values) -> Values:
    return np.moveaxis(tally[..., DECODED:, :] / np.maximum(tally[..., [FRAMES], :], 1), -2, 0)


def _variance(mean: Values, mean_square: Values) -> Values:
    variance = mean_square - mean**2
    return np.where(variance > _CONSTANT * mean_square, variance, np.nan)
