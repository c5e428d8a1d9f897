"""How many earlier frames a decoder should see. Held-out folds choose, by a ridge regression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_synth.core.model import Matrix, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.inner_folds import PENALTIES
from bci_synth.decoding.linear.projection import fit_projection
from bci_synth.decoding.linear.solver import RidgeSolver
from bci_synth.decoding.linear.sums import Sums, TrainingSet, average_blocks, input_scale
from bci_synth.decoding.training import Training

TRIAL_LAGS = (2, 4)
TRACK_LAGS = range(1, 21)  # up to the most that the settings allow
_MOST_INPUTS = 2400  # with chosen lags, so that a frame stays quick
_WORTH_LAGS = 1.03  # times the score without them
_SCREENED_FRAMES = 10  # are averaged into a row
_AS_GOOD = 2e-5  # of r, for fewer inputs to be taken


class Screened(NamedTuple):
    r: float  # in the held-out folds, averaged over the targets
    inputs: int
    penalty: float


def affordable_lags(choices: Sequence[int], features: int, most_inputs: float) -> list[int]:
    return [lags for lags in choices if features * (lags + 1) <= most_inputs]


def best_lags(training: Training, context: Context, penalty: float | None, block: int) -> int:
    """For held targets: more lags than the context's, for as long as each step is worth it."""

    def explained(lags: int) -> float:
        blocks = TrainingSet(max(_SCREENED_FRAMES // block, 1))
        for trial in training.trials:
            inputs = context._replace(lags=lags).of(trial.features, trial.rows)
            targets = average_blocks(trial.targets[trial.rows], block)
            blocks.add(trial.label, average_blocks(inputs, block), targets)
        if not blocks.testable_folds():
            return 0.0
        usable = None if training.usable is None else np.tile(training.usable, lags + 1)
        return float(np.mean(1 / (1 + fit_projection(blocks, penalty, usable).noise)))

    best, score = context.lags, explained(context.lags)
    for lags in affordable_lags(TRIAL_LAGS, training.trials[0].features.shape[1], _MOST_INPUTS):
        if (longer := explained(lags)) <= _WORTH_LAGS * score:
            break
        best, score = lags, longer
    return best


def screen_inputs(
    folds: Sequence[Sums], sizes: Sequence[int], penalty: float | None, start: float = 0.1
) -> Screened:
    """The best number of leading inputs among `sizes`, and with no `penalty` the best one of those.

    The search for the penalty goes uphill from `start`.
    """
    total = sum(folds[1:], folds[0])
    scale, pairs = input_scale(total), []
    spread = np.sqrt(np.diag(total.yy) / total.count)
    unit = 1 / np.where(spread > 0, spread, np.inf)  # single precision has little range
    for fold in folds:
        learnt = total - fold
        pairs.append([_moments(sums, *learnt.means(), scale, unit) for sums in (learnt, fold)])
    truth = np.sum([held_yy for _, (_, _, held_yy) in pairs], axis=0)

    def screen(penalty: float) -> Screened:
        energy, both = np.zeros((2, len(sizes), len(truth)))
        for (xx, xy, _), (held_xx, held_xy, _) in pairs:
            try:
                weights = RidgeSolver(xx.copy(), penalty).leading_weights(xy, sizes)
            except np.linalg.LinAlgError:
                return Screened(-np.inf, sizes[0], penalty)
            flat = weights.reshape(len(xx), -1)
            energy += np.sum(flat * (held_xx @ flat), axis=0).reshape(energy.shape)
            both += np.sum(weights * held_xy[:, None], axis=0)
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
