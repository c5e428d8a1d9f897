"""Keeps a voice from growing later with every new alignment.

A mapper is surer of a sound a little after it. Texts that are aligned to its output therefore move
later, it learns those, and over a long session that adds up to a tenth of a second.
"""

from collections.abc import Mapping

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.training import Recognised, Training

_LAGS = np.arange(-1, 6)  # frames


def realign_on_time(training: Training, outputs: Mapping[int, Recognised]) -> Training:
    """As `training.realign`, but on average the targets come no later than they did."""
    assert training.realign
    realigned = training.realign(outputs)
    before, after = (
        np.concatenate([each.trials[index].targets for index in outputs])
        for each in (training, realigned)
    )
    errors = [np.mean((np.roll(after, -lag, axis=0) - before) ** 2) for lag in _LAGS]
    best = int(np.clip(np.argmin(errors), 1, len(_LAGS) - 2))
    curve, slope, _ = np.polyfit(_LAGS[best - 1 : best + 2], errors[best - 1 : best + 2], 2)
    if curve <= 0 or (lag := min(-slope / (2 * curve), _LAGS[-1])) <= 0:
        return realigned
    sooner = {
        index: Recognised(_sooner(output, lag), {k: _sooner(v, lag) for k, v in phones.items()})
        for index, (output, phones) in outputs.items()
    }
    return training.realign(sooner)


def _sooner(values: Matrix, frames: float) -> Matrix:
    whole, share = divmod(frames, 1)
    rows = np.minimum(np.arange(len(values)) + int(whole) + np.array([[0], [1]]), len(values) - 1)
    return (1 - share) * values[rows[0]] + share * values[rows[1]]
