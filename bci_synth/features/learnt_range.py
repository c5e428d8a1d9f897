"""The range of the features that a decoder has learnt from, and how far new ones lie outside it.

Speech moves many features together, in a few patterns. A fault moves them in a pattern that speech
never has, so it shows long before any one feature leaves its own range.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from bci_synth.core.model import Mask, Matrix, Single
from calibration.pairing import Example, silence_rows

# The features are judged by their median over a few blocks, which a short artifact cannot move.
BLOCK_FRAMES, BLOCKS = 10, 7
_BLOCKS_APART = 3
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 6, 80
_FEWEST_LEVELS, _MOST_LEVELS = 20, 300  # in each half of the examples
_MOST_PATTERNS = 24
_LEVELS_ALIKE = 2  # neighbours overlap, so this many count as one
_MOSTLY_IN_USE = 0.8  # of the levels; the range of a feature that was in fewer is not known
_FEWEST_REST_FRAMES = 100
_LOUDEST_SPEECH = 3.0  # times the usual response; a larger one earns no more tolerance
_TUNING_CHANGE = 0.5  # of the response to speech may leave its pattern, as it does overnight
_LEAST_VARIANCE = 0.01  # of a z-score, for a feature that hardly moved in the examples


class LearntRange(NamedTuple):
    """A Gaussian over the features' level. Each row has a z-score for each feature."""

    mean: Matrix
    spread: Matrix  # that no pattern explains; 0 for a feature that was often left out
    rest: Matrix  # their mean in silence
    rest_spread: Matrix  # from frame to frame
    patterns: Matrix  # (patterns, features), each at its own standard deviation

    def at_rest_where_absent(self, inputs: Single) -> Single:
        """A feature that is left out is 0, and so halfway to speech. A detector needs it at rest.

        `inputs` may hold several lags.
        """
        if inputs.all():
            return inputs
        return np.where(inputs == 0, np.resize(self.rest, len(inputs)).astype(np.float32), inputs)

    def to_matrix(self) -> Matrix:
        """As a `Fit` holds it, with a column for each feature."""
        return np.vstack(self)

    @classmethod
    def from_matrix(cls, rows: Matrix) -> Self:
        mean, spread, rest, rest_spread = rows[:4]
        return cls(mean, spread, rest, rest_spread, rows[4:])


class Departure(NamedTuple):
    """Of the features' level from their range. The first four are in standard deviations."""

    overall: float  # the root mean square of what neither speech nor `common` explains
    widespread: float  # the same without the largest feature, which may only respond more today
    common: float  # of all powers in one direction, as after a change of gain
    by_feature: Matrix
    log_power: float  # the change that `common` stands for


class RangeTest:
    """Measures levels against a range, by the features that are `present`.

    `per_gain` is how far each z-score moves when the logarithm of every power rises by 1.
    """

    def __init__(self, learnt: LearntRange, present: Mask, per_gain: Matrix) -> None:
        self.present = present
        self._mean, used = learnt.mean, present & (learnt.spread > 0)
        self._count = max(int(used.sum()), 1)
        self._scale = used / np.where(used, learnt.spread, 1)
        # The Woodbury identity gives the covariance's inverse without a matrix of that size.
        self._patterns = learnt.patterns * self._scale
        inner = np.eye(len(self._patterns)) + self._patterns @ self._patterns.T
        self._readout = np.linalg.solve(inner, self._patterns)
        self._rest = self._explained((learnt.rest - learnt.mean) * self._scale)
        self._usual = np.sqrt(np.sum(self._patterns**2) + self._rest @ self._rest) + 1e-12
        gain = per_gain * self._scale
        self._gain = gain - self._explained(gain)
        self._gain_size = np.sqrt(max(float(self._gain @ gain), 1e-12))

    def departure(self, level: Matrix) -> Departure:
        scaled = (level - self._mean) * self._scale
        explained = self._explained(scaled)
        response = float(np.linalg.norm(explained - self._rest) / self._usual)
        changed = _TUNING_CHANGE * min(response, _LOUDEST_SPEECH) * self._usual
        tolerance = np.sqrt(1 + changed**2 / self._count)
        common = self._gain @ scaled / self._gain_size
        squares = max(float((scaled - explained) @ scaled - common**2), 0)
        largest = float(np.max((scaled - explained) * scaled))
        return Departure(
            float(np.sqrt(squares / self._count) / tolerance),
            float(np.sqrt(max(squares - largest, 0) / self._count) / tolerance),
            float(common / tolerance),
            (scaled - explained) / tolerance,
            float(common / self._gain_size),
        )

    def _explained(self, scaled: Matrix) -> Matrix:
        return (self._readout @ scaled) @ self._patterns


def learn_range(examples: Sequence[Example], rest: Matrix | None = None) -> Matrix | None:
    """`LearntRange.to_matrix` of the latest examples; None while they are too few.

    `rest` is the features' mean in silence, where that is known better than from the cues.
    """
    examples = examples[-_MOST_EXAMPLES:]
    if len(examples) < _FEWEST_EXAMPLES:
        return None
    # Each half is measured against the other, so that what is new in it counts as usual.
    halves = [_levels(examples[: len(examples) // 2]), _levels(examples[len(examples) // 2 :])]
    if min(map(len, halves)) < _FEWEST_LEVELS:
        return None
    levels = np.concatenate(halves)
    mean, size = levels.mean(axis=0), np.sqrt(levels.var(axis=0) + _LEAST_VARIANCE)
    strengths, directions = _principal_components(levels / size)
    # Independent features give no component above this (the Marchenko-Pastur edge).
    by_chance = 1 + np.sqrt(len(mean) * _LEVELS_ALIKE / len(levels))
    count = min(int(np.sum(strengths > by_chance)) + 1, len(mean) // 3, _MOST_PATTERNS)
    residuals = []
    for own, other in (halves, halves[::-1]):
        own_directions = _principal_components(own / size)[1][:count]
        centred = (other - own.mean(axis=0)) / size
        residuals.append((centred - centred @ own_directions.T @ own_directions) * size)
    variance = np.mean(np.concatenate(residuals) ** 2, axis=0) + _LEAST_VARIANCE
    resting = _frames_at_rest(examples)
    return LearntRange(
        mean=mean,
        spread=np.sqrt(variance) * (np.mean(levels != 0, axis=0) > _MOSTLY_IN_USE),
        rest=resting.mean(axis=0) if rest is None else rest,
        rest_spread=resting.std(axis=0),
        patterns=(directions * strengths[:, None] * size)[:count],
    ).to_matrix()


def _levels(examples: Sequence[Example]) -> Matrix:
    """(levels, features), from the blocks that are wholly clean."""
    levels = [np.empty((0, examples[0].features.shape[1]))]
    for example in examples:
        frames = len(example.clean) // BLOCK_FRAMES * BLOCK_FRAMES
        is_clean = example.clean[:frames].reshape(-1, BLOCK_FRAMES).all(axis=1)
        if is_clean.sum() >= BLOCKS:
            blocks = example.features[:frames].reshape(frames // BLOCK_FRAMES, BLOCK_FRAMES, -1)
            windows = sliding_window_view(blocks.mean(axis=1)[is_clean], BLOCKS, axis=0)
            levels.append(np.sort(windows[::_BLOCKS_APART])[..., BLOCKS // 2])
    joined = np.concatenate(levels)
    return joined[:: len(joined) // _MOST_LEVELS + 1]


def _principal_components(levels: Matrix) -> tuple[Matrix, Matrix]:
    """Each one's standard deviation, and (components, features) of their directions."""
    _, sizes, directions = linalg.svd(levels - levels.mean(axis=0), full_matrices=False)
    return sizes / np.sqrt(len(levels)), directions


def _frames_at_rest(examples: Sequence[Example]) -> Matrix:
    """Of the later half, by when the normalisation had settled. With no rest, all its frames."""
    later = sorted(examples, key=lambda each: (-each.age, each.number))[len(examples) // 2 :]
    rests = [(each, silence_rows(each.trials, 0.0, len(each.clean))) for each in later]
    frames = [each.features[rows[each.clean[rows]]] for each, rows in rests]
    if sum(map(len, frames)) < _FEWEST_REST_FRAMES:
        frames = [each.features[each.clean] for each in later]
    return np.concatenate(frames, dtype=float)
