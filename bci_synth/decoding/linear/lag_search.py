"""How many earlier frames a decoder should see. Held-out folds choose, by a ridge regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.inner_folds import PENALTIES
from bci_synth.decoding.linear.sums import Sums

Single = NDArray[np.float32]

TRIAL_LAGS = (2, 4)
TRACK_LAGS = range(1, 21)  # up to the most that the settings allow
_AS_GOOD = 2e-5  # of r, for fewer inputs to be taken
_CONSTANT = 1e-5  # of an input's mean square: sums may be of single precision


class Screened(NamedTuple):
    r: float  # in the held-out folds, averaged over the targets
    inputs: int
    penalty: float


def affordable_lags(choices: Sequence[int], features: int, most_inputs: float) -> list[int]:
    return [lags for lags in choices if features * (lags + 1) <= most_inputs]


def input_scale(sums: Sums) -> Matrix:
    """1 over each input's standard deviation; 0 where that is only rounding."""
    mean_square = np.diag(sums.xx) / sums.count
    variance = mean_square - (sums.x / sums.count) ** 2
    return np.where(variance > _CONSTANT * mean_square, variance, np.inf) ** -0.5


def screen_inputs(
    folds: Sequence[Sums], sizes: Sequence[int], penalty: float | None, start: float = 0.1
) -> Screened:
    """The best number of leading inputs among `sizes`, and with no `penalty` the best one of those.

    The Cholesky factor of all inputs holds that of the first few, so one serves every size.
    The search for the penalty goes uphill from `start`.
    """
    total = sum(folds[1:], folds[0])
    scale, pairs = input_scale(total), []
    spread = np.sqrt(np.diag(total.yy) / total.count)
    unit = 1 / np.where(spread > 0, spread, np.inf)  # single precision has little range
    for fold in folds:
        learnt = total - fold
        pairs.append([_moments(sums, *learnt.means(), scale, unit) for sums in (learnt, fold)])
    is_used = np.arange(len(scale))[:, None, None] < np.array(sizes)[:, None]
    truth = np.sum([held_yy for _, (_, _, held_yy) in pairs], axis=0)

    def screen(penalty: float) -> Screened:
        energy, both = np.zeros((2, len(sizes), len(truth)))
        for (xx, xy, _), (held_xx, held_xy, _) in pairs:
            penalised = xx.copy()
            penalised[np.diag_indices_from(xx)] += penalty
            try:
                factor = cholesky(penalised.T, overwrite_a=True, check_finite=False)
            except np.linalg.LinAlgError:  # a penalty that is lost in the rounding
                return Screened(-np.inf, sizes[0], penalty)
            half = solve_triangular(factor, xy, trans="T", check_finite=False)[:, None] * is_used
            weights = solve_triangular(factor, half.reshape(len(xx), -1), check_finite=False)
            energy += np.sum(weights * (held_xx @ weights), axis=0).reshape(energy.shape)
            both += np.sum(weights.reshape(half.shape) * held_xy[:, None], axis=0)
        size = np.sqrt(np.abs(energy * truth))
        scores = np.mean(both / np.where(size > 0, size, np.inf), axis=1)
        best = int(np.argmax(scores >= scores.max() - _AS_GOOD))
        return Screened(float(scores[best]), sizes[best], penalty)

    if penalty is not None:
        return screen(penalty)
    best, first = screen(start), PENALTIES.index(start)
    for others in (PENALTIES[:first][::-1], PENALTIES[first + 1 :]):
        for other in others:
            if (tried := screen(other)).r <= best.r + _AS_GOOD and best.r > -np.inf:
                break
            best = tried
        if best.penalty != start:
            break
    return best


def _moments(
    sums: Sums, x: Matrix, y: Matrix, scale: Matrix, unit: Matrix
) -> tuple[Single, Single, Matrix]:
    """Mean products about the origins `x` and `y`, of scaled inputs and targets."""
    own_x, own_y = sums.means()
    xx = sums.xx / sums.count
    xx -= np.column_stack([own_x, x]) @ np.array([x, own_x - x])
    xx *= scale
    xx *= scale[:, None]
    xy = (sums.xy / sums.count - np.outer(own_x, y) - np.outer(x, own_y - y)) * scale[:, None]
    yy = np.diag(sums.yy) / sums.count - 2 * own_y * y + y**2
    return xx.astype(np.float32), (xy * unit).astype(np.float32), yy * unit**2
