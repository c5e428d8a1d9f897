"""Linear regression on 100 lags of every input, regularised by stopping early.

The lagged matrix is never built. With zeros before and after the data, its products depend only
on the difference between two lags, so correlations hold all that a fit needs.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft

LAGS = 100
_PATIENCE = 50
_STEP = 0.005  # of one weight, in standard deviations
_MOST_STEPS = 5000
_GRADIENT_PATIENCE, _MOST_GRADIENT_STEPS = 10, 150

Array = NDArray[np.float32]


class Products(NamedTuple):
    """For a model y(t) = sum of w[lag, i] * x(t + lag, i)."""

    xx: Array  # (inputs j, 2 * lags - 1, inputs i): the sum of x(t, j) * x(t + d, i), from d < 0
    xy: Array  # (targets, lags, inputs)
    yy: Array  # (targets,)


def products(x: Array, y: Array, lags: int = LAGS) -> Products:
    """Of (frames, inputs) and (frames, targets), each less its own mean."""
    both = np.column_stack([x, y]).astype(np.float32)
    both -= both.mean(axis=0)
    inputs = x.shape[1]
    later = np.pad(both[:, :inputs], ((0, lags), (0, 0)))
    sums = np.stack([both.T @ later[lag : lag + len(both)] for lag in range(lags)], axis=1)
    xx = np.concatenate([sums[:inputs, :0:-1].transpose(2, 1, 0), sums[:inputs]], axis=1)
    return Products(xx, sums[inputs:], np.sum(both[:, inputs:] ** 2, axis=0))


def predict(x: Array, weights: Array) -> Array:
    """(frames, targets), about their mean, from weights of (targets, lags, inputs)."""
    later = np.pad(x - x.mean(axis=0), ((0, weights.shape[1]), (0, 0)))
    by_lag = np.ascontiguousarray(weights.transpose(1, 2, 0))
    return np.asarray(sum(later[lag : lag + len(x)] @ w for lag, w in enumerate(by_lag)))


def fit_folds(parts: Sequence[Products], tested: Sequence[int], sparse: bool) -> Iterator[Array]:
    """Weights for each `tested` part. The next part decides when to stop; the others train.

    `sparse` moves one weight a step (coordinate descent), else all of them (gradient descent).
    """
    for test in tested:
        stopper = (test + 1) % len(parts)
        others = [part for index, part in enumerate(parts) if index not in (test, stopper)]
        training = Products(*(np.asarray(sum(arrays)) for arrays in zip(*others, strict=True)))
        x_size = np.sqrt(np.diag(training.xx[:, training.xy.shape[1] - 1])) + np.float32(1e-12)
        y_size = np.sqrt(training.yy)[:, None, None] + np.float32(1e-12)
        standardised = [
            np.ascontiguousarray(array / x_size / size)
            for part in (training, parts[stopper])
            for array, size in ((part.xx, x_size[:, None, None]), (part.xy, y_size))
        ]
        descend = _descend_by_coordinate if sparse else _descend_by_gradient
        yield descend(*standardised) * y_size / x_size


@numba.njit(cache=True, nogil=True, fastmath=True)
def _descend_by_coordinate(xx: Array, xy: Array, check_xx: Array, check_xy: Array) -> Array:
    targets, lags, inputs = xy.shape
    weights = np.zeros_like(xy)
    rows = xx.reshape(inputs, -1)
    moved_lag, moved_input = np.zeros(_MOST_STEPS, np.int64), np.zeros(_MOST_STEPS, np.int64)
    moves = np.zeros(_MOST_STEPS, np.float32)
    for target in range(targets):
        slope = xy[target].copy().ravel()
        loss = lowest = 0.0
        kept = 0
        for step in range(_MOST_STEPS):
            steepest = _largest(slope)
            if abs(slope[steepest]) <= _STEP / 2 or step - kept >= _PATIENCE:
                break
            lag, j = divmod(steepest, inputs)
            move = np.float32(_STEP if slope[steepest] > 0 else -_STEP)
            column = rows[j, (lags - 1 - lag) * inputs :]
            for k in range(len(slope)):
                slope[k] -= move * column[k]
            check_slope = check_xy[target, lag, j]
            for k in range(step):
                check_slope -= moves[k] * check_xx[j, lags - 1 + moved_lag[k] - lag, moved_input[k]]
            loss += move * (move * check_xx[j, lags - 1, j] - 2 * check_slope)
            moved_lag[step], moved_input[step], moves[step] = lag, j, move
            if loss < lowest:
                lowest, kept = loss, step + 1
        for k in range(kept):
            weights[target, moved_lag[k], moved_input[k]] += moves[k]
    return weights


@numba.njit(cache=True, nogil=True)
def _largest(values: Array) -> int:
    """Where the magnitude peaks. Floats sort as their bits do, and integers vectorise."""
    bits, top = values.view(np.int32), np.int64(0)
    for k in range(len(bits)):
        top = max(top, (np.int64(bits[k] & 0x7FFFFFFF) << 32) | k)
    return int(top & 0xFFFFFFFF)


def _descend_by_gradient(xx: Array, xy: Array, check_xx: Array, check_xy: Array) -> Array:
    lags = xy.shape[1]
    size = fft.next_fast_len(2 * lags, real=True)
    spectra = [
        np.ascontiguousarray(fft.rfft(x, size, axis=1).swapaxes(0, 1)) for x in (xx, check_xx)
    ]

    def times(spectrum: NDArray[np.complex64], values: Array) -> Array:
        convolved = fft.irfft(fft.rfft(values, size, axis=0) @ spectrum, size, axis=0)
        return convolved[lags - 1 : 2 * lags - 1]

    def dot(a: Array, b: Array) -> Array:
        return np.einsum("lti,lti->t", a, b)

    slope, check_slope = xy.swapaxes(0, 1).copy(), check_xy.swapaxes(0, 1).copy()
    weights, best = np.zeros_like(slope), np.zeros_like(slope)
    loss, lowest, waited = np.zeros((3, len(xy)))
    for _ in range(_MOST_GRADIENT_STEPS):
        live = np.flatnonzero(waited < _GRADIENT_PATIENCE)
        if not len(live):
            break
        direction = slope[:, live]
        bend, check_bend = (times(spectrum, direction) for spectrum in spectra)
        # Half of the way to the line's lowest point: the whole way zigzags.
        length = 0.5 * dot(direction, direction) / (dot(direction, bend) + np.float32(1e-30))
        pull = dot(direction, check_slope[:, live])
        loss[live] += length * (length * dot(direction, check_bend) - 2 * pull)
        weights[:, live] += length[:, None] * direction
        slope[:, live] -= length[:, None] * bend
        check_slope[:, live] -= length[:, None] * check_bend
        better = loss < lowest
        best[:, better], lowest[better] = weights[:, better], loss[better]
        waited = np.where(better, 0, waited + 1)
    return best.swapaxes(0, 1)
