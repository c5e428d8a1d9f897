"""What every method of evaluation gives: held-out output, its chance, and a winner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bci_synth.core.model import Mask, Rows
from bci_synth.evaluation.inputs.features_and_trials import BandSet
from bci_synth.evaluation.validation.metrics import Values, mean_score
from bci_synth.evaluation.validation.tally import accuracy_of, make_tally, pool, r_of, r_squared_of
from calibration.intervals import interval_of_sums
from calibration.verdict import permutation_p_value

_FIRST_PERMUTATIONS = 20  # enough to end most evaluations that show nothing
MOST_PERMUTATIONS = 128  # in one job, which bounds its memory

# How chance was drawn: by repeating everything, or against the finished output.
Null = Literal["refitted", "beyond doubt", "shuffled", "shifted"]


class Candidate(NamedTuple):
    targets: str
    bands: BandSet
    model: str
    lags: int = 0
    lag_s: float = 0.05


class Ranked(NamedTuple):
    """A candidate's own held-out scores. The best of many is optimistic."""

    candidate: Candidate
    r: float
    accuracy: float | None
    response_s: float | None = None


class TestedScore(NamedTuple):
    value: float
    interval: Values  # (2,), over trials
    chance: Values  # (permutations,)

    @property
    def p_value(self) -> float:
        return float(permutation_p_value(self.value, self.chance))


@dataclass(frozen=True, eq=False)
class DecodedTargets:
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
    def r(self) -> TestedScore:
        return self._score(lambda tally: mean_score(r_of(tally)))

    @cached_property
    def r_squared(self) -> TestedScore:
        return self._score(lambda tally: mean_score(r_squared_of(tally)))

    @cached_property
    def accuracy(self) -> TestedScore | None:
        return None if self.cued is None else self._score(accuracy_of)

    def nearest_counts(self, phonemes: int) -> Values:
        """(trials, phonemes): how many frames are nearest each."""
        counts = np.zeros((self.trial_of[-1] + 1, phonemes))
        np.add.at(counts, (self.trial_of, self.nearest), 1)  # type: ignore[arg-type]
        return counts

    def _score(self, of: Callable[[Values], Values]) -> TestedScore:
        value = float(of(self.tallies.sum(axis=0)))
        return TestedScore(value, interval_of_sums(of, self.tallies), of(self.chance))


@dataclass(frozen=True, eq=False)
class Comparison:
    outcomes: Sequence[DecodedTargets]
    chosen: Mask  # (outcomes, trials): which one the headline takes each trial from
    chance: Sequence[Values]  # for each outcome, the tally of what each permutation took from it
    ranking: Sequence[Ranked]  # the winner first
    contribution: Values  # (features,): what the decoder draws from each, in parts that add up
    folds: int
    response_s: float | None = None  # of the headline's output
    null: Null = "refitted"
    p_value: float | None = None  # of the score that decides, where that is not just its rank

    @property
    def winner(self) -> Candidate:
        return self.ranking[0].candidate

    @property
    def main_outcome(self) -> DecodedTargets:
        return next(outcome for outcome in self.outcomes if outcome.kind == self.winner.targets)

    @property
    def scores(self) -> tuple[float, float]:
        """The headline's mean r and accuracy, which are known before their chance is."""
        r, accuracy = pool([tallies.sum(axis=0) for tallies in self._taken])
        return float(r), float(accuracy)

    @cached_property
    def headline(self) -> tuple[TestedScore, TestedScore | None]:
        """The mean r and, for trials, the accuracy."""
        edges = np.cumsum([tallies.shape[-1] for tallies in self._taken])[:-1]

        def scores(totals: Values) -> Values:
            return np.transpose(pool(np.split(totals, edges, axis=-1)))

        intervals = interval_of_sums(scores, np.concatenate(self._taken, -1)).T
        r, accuracy = map(TestedScore, self.scores, intervals, pool(self.chance))
        return r, None if self.outcomes[0].cued is None else accuracy

    def nearest_counts(self, phonemes: int) -> Values:
        """(trials, phonemes): the headline's frames that are nearest each."""
        counts = [outcome.nearest_counts(phonemes) for outcome in self.outcomes]
        return np.einsum("ot,otp->tp", self.chosen, counts)

    @property
    def _taken(self) -> list[Values]:
        pairs = zip(self.outcomes, self.chosen, strict=True)
        return [np.where(chosen[:, None, None], each.tallies, 0) for each, chosen in pairs]


def permutation_batches(permutations: int) -> list[Rows]:
    """After each, the verdict may be settled."""
    edges = range(_FIRST_PERMUTATIONS, permutations, MOST_PERMUTATIONS)
    return np.split(np.arange(permutations), edges)
