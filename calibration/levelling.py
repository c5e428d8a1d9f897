"""Makes the features of different kinds of session comparable, by their rest.

Each session's z-scores go by its own mean and spread, and so by how much of it is speech: most of
a session of held vowels, and a tenth of one of syllables. Rest is what they have in common.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.pairing import Example
from calibration.trials import to_frames

_NEARBY_FRAMES = to_frames(10.0)  # of rest, before and after a trial, which give its level
_FEWEST_FRAMES = to_frames(2.0)  # of rest in a session; with fewer it stays as it is
_MOST_RESCALED = 2.0  # beyond that, an electrode has changed and not the session's speech


def level_sessions(examples: Sequence[Example]) -> list[Example]:
    """With the level and the spread that rest has at the end of the latest session.

    Examples come oldest first, and their `age` tells their session.
    """
    ages = np.array([example.age for example in examples])
    levelled, aim = list(examples), None
    for age in np.unique(ages):
        places = np.flatnonzero(ages == age).tolist()
        if (rest := _rest_in([examples[place] for place in places])) is None:
            continue
        levels, spread = rest
        aim = aim or (levels[-1], spread)
        ratio = np.divide(aim[1], spread, out=np.ones_like(spread), where=aim[1] * spread > 0)
        ratio = ratio.clip(1 / _MOST_RESCALED, _MOST_RESCALED)
        for place, level in zip(places, levels, strict=True):
            features = examples[place].features
            moved = np.where(features != 0, (features - level) * ratio + aim[0], 0)  # 0 is left out
            levelled[place] = replace(examples[place], features=moved.astype(np.float32))
    return levelled


def _rest_in(session: Sequence[Example]) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """The level around each example, and the spread about those levels."""
    rests = []
    for example in session:
        onset = to_frames(example.trials[0].onset_s)
        rests.append(example.features[:onset][example.clean[:onset]])
    counts = np.array([len(rest) for rest in rests])
    if counts.sum() < _FEWEST_FRAMES:
        return None
    middles = np.cumsum(counts) - counts / 2
    weights = np.exp(-np.abs(middles[:, None] - middles) / _NEARBY_FRAMES)
    sums = np.array([rest.sum(axis=0, dtype=float) for rest in rests])
    levels = weights @ sums / (weights @ counts)[:, None]
    squares = [np.sum((x - level) ** 2, axis=0) for x, level in zip(rests, levels, strict=True)]
    return levels, np.sqrt(np.sum(squares, axis=0) / counts.sum())
