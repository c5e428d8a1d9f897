"""What every method of evaluation gives: held-out output, its chance, and a winner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_synth.evaluation.data import BandSet, Mask
from bci_synth.evaluation.folds import Rows, split
from bci_synth.evaluation.metrics import Values, interval_of_sums, mean_score
from bci_synth.evaluation.tally import accuracy_of, make_tally, pool, r_of, r_squared_of
from calibration.cue_order import number_rounds
from calibration.verdict import permutation_p_value

MOST_VERSIONS = 128  # of the targets in one job, which bounds its memory


class Candidate(NamedTuple):
    targets: str
    bands: BandSet
    model: str


class Ranked(NamedTuple):
    """A candidate's own held-out scores. The best of many is optimistic."""

    candidate: Candidate
    r: float
    accuracy: float | None


class Score(NamedTuple):
    value: float
    interval: Values  # (2,), over trials
    chance: Values  # (permutations,)

    @property
    def p_value(self) -> float:
        return float(permutation_p_value(self.value, self.chance))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The held-out output for one kind of targets, in order of time."""

    kind: str
    names: tuple[str, ...]
    frames: Rows  # that were scored
    trial_of: Rows  # each one's trial; for a track, its stretch of a few seconds
    decoded: Values  # (frames, targets)
    truth: Values
    chance: Values  # a tally for each permutation
    cued: Rows | None = None  # each frame's phoneme
    nearest: Rows | None = None

    @cached_property
    def tallies(self) -> Values:
        """One for each trial."""
        hits = np.zeros(len(self.frames)) if self.cued is None else self.cued == self.nearest
        trials = np.split(np.arange(len(self.frames)), np.flatnonzero(np.diff(self.trial_of)) + 1)
        return np.array([make_tally(self.decoded[i], self.truth[i], hits[i].sum()) for i in trials])

    @cached_property
    def r_each(self) -> Values:
        return r_of(self.tallies.sum(axis=0))

    @cached_property
    def r(self) -> Score:
        return self._score(lambda tally: mean_score(r_of(tally)))

    @cached_property
    def r_squared(self) -> Score:
        return self._score(lambda tally: mean_score(r_squared_of(tally)))

    @cached_property
    def accuracy(self) -> Score | None:
        return None if self.cued is None else self._score(accuracy_of)

    def _score(self, of: Callable[[Values], Values]) -> Score:
        value = float(of(self.tallies.sum(axis=0)))
        return Score(value, interval_of_sums(of, self.tallies), of(self.chance))


@dataclass(frozen=True, eq=False)
class Comparison:
    outcomes: Sequence[Outcome]
    chosen: Mask  # (outcomes, trials): which one the headline takes each trial from
    chance: Sequence[Values]  # for each outcome, the tally of what each permutation took from it
    ranking: Sequence[Ranked]  # the winner first
    contribution: Values  # (features,): what the decoder draws from each, in parts that add up
    folds: int

    @property
    def winner(self) -> Candidate:
        return self.ranking[0].candidate

    @property
    def main_outcome(self) -> Outcome:
        return next(outcome for outcome in self.outcomes if outcome.kind == self.winner.targets)

    @cached_property
    def headline(self) -> tuple[Score, Score | None]:
        """The mean r and, for trials, the accuracy, with every choice repeated in the chance."""
        taken = [
            outcome.tallies * chosen[:, None, None]
            for outcome, chosen in zip(self.outcomes, self.chosen, strict=True)
        ]
        joined, edges = np.concatenate(taken, -1), np.cumsum([t.shape[-1] for t in taken])[:-1]

        def scores(totals: Values) -> Values:
            return np.transpose(pool(np.split(totals, edges, axis=-1)))

        parts = scores(joined.sum(axis=0)), interval_of_sums(scores, joined).T, pool(self.chance)
        r, accuracy = (Score(float(value), *rest) for value, *rest in zip(*parts, strict=True))
        return r, None if self.outcomes[0].cued is None else accuracy


class LearningCurve(NamedTuple):
    """The winner's held-out scores, when it learns from less."""

    amount: Values
    unit: str
    r: Values
    accuracy: Values | None


def version_batches(versions: int) -> list[Rows]:
    return np.array_split(np.arange(versions), -(-versions // MOST_VERSIONS))


def pool_folds(tallies: Sequence[Values], points: int) -> tuple[Values, Values]:
    """The mean r and the accuracy at each point of a curve, from its folds' tallies in a row."""
    return pool([np.reshape(tallies, (points, -1, *tallies[0].shape)).sum(axis=1)])


def curve_over_rounds(
    labels: Rows, fold_of: Rows, tally: Callable[[list[tuple[Rows, Rows]]], list[Values]]
) -> LearningCurve:
    """Learn from up to five numbers of rounds. `tally` scores (training, held-out) trials."""
    folds = [(*fold, number_rounds(labels[fold[0]])) for fold in split(fold_of)]
    most = max(rounds.max() for *_, rounds in folds) + 1
    points = np.unique(np.geomspace(1, most, 5).round())
    splits = [
        (training[rounds < point], tested) for point in points for training, tested, rounds in folds
    ]
    counts = np.reshape([len(training) for training, _ in splits], (len(points), -1)).mean(axis=1)
    return LearningCurve(counts, "trials", *pool_folds(tally(splits), len(points)))
