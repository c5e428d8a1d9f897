"""Running sums of training data, kept apart in folds of whole trials."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.training import FoldDealer

_CONSTANT = 1e-5  # of an input's mean square: sums may be of single precision


@dataclass
class Sums:
    """Count, sums and sums of products of features `x` and targets `y`."""

    count: float
    x: Matrix
    y: Matrix
    xx: Matrix
    xy: Matrix
    yy: Matrix

    @classmethod
    def of(cls, x: Matrix, y: Matrix) -> Self:
        return cls(len(x), x.sum(axis=0), y.sum(axis=0), x.T @ x, x.T @ y, y.T @ y)

    def __add__(self, other: Self) -> "Sums":
        return Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __sub__(self, other: Self) -> "Sums":
        return Sums(
            *(a - b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def means(self) -> tuple[Matrix, Matrix]:
        return self.x / self.count, self.y / self.count

    def covariances(self) -> tuple[Matrix, Matrix, Matrix]:
        """Of x with x, x with y, and y with y."""
        x, y = self.means()
        return (
            self.xx / self.count - np.outer(x, x),
            self.xy / self.count - np.outer(x, y),
            self.yy / self.count - np.outer(y, y),
        )


@dataclass(frozen=True, eq=False)
class TrialRows:
    """One trial's inputs `x` and targets `y`."""

    label: str
    fold: int
    x: Matrix
    y: Matrix


@dataclass
class TrainingSet:
    """What a linear decoder is fitted on. Adding or removing a trial costs the same at any size.

    Each row is the mean of about `block` frames. A decoder with memory hears its features
    averaged, so it is their noise after averaging that should decide the weights.
    """

    block: int = 1
    steady: bool = True  # whether the targets mostly hold still within a trial
    trials: list[TrialRows] = field(default_factory=list)
    _folds: dict[int, Sums] = field(default_factory=dict)
    # Summed only when asked for: with thousands of features, a fit on the rows is far quicker.
    _unsummed: list[TrialRows] = field(default_factory=list)
    _dealer: FoldDealer = field(default_factory=FoldDealer)
    is_excerpted: bool = False  # see `of_sums`

    @classmethod
    def of_sums(cls, folds: dict[int, Sums], excerpts: list[TrialRows]) -> Self:
        """Moving targets of which only `excerpts` are at hand as rows. That is enough for a fit
        that takes its weights from the sums, as `fit_projection` does."""
        return cls(1, False, excerpts, folds, is_excerpted=True)

    def with_trials(self, trials: list[TrialRows]) -> "TrainingSet":
        """A set like this one, of other trials, which keep their folds."""
        return TrainingSet(self.block, self.steady, trials, _unsummed=list(trials))

    def add(
        self, label: str, features: NDArray[np.floating], targets: Matrix, fold: int | None = None
    ) -> TrialRows:
        """Add a trial's (frames, features) and (frames, targets). Folds go in turn."""
        x, y = (average_blocks(frames, self.block) for frames in (features, targets))
        trial = TrialRows(label, self._dealer.next(label) if fold is None else fold, x, y)
        self.trials.append(trial)
        self._unsummed.append(trial)
        return trial

    def remove(self, trial: TrialRows) -> None:
        self.trials.remove(trial)
        if trial in self._unsummed:
            self._unsummed.remove(trial)
            return
        self._folds[trial.fold] -= Sums.of(trial.x, trial.y)
        if not self._folds[trial.fold].count:
            del self._folds[trial.fold]

    @property
    def folds(self) -> dict[int, Sums]:
        for trial in self._unsummed:
            sums, before = Sums.of(trial.x, trial.y), self._folds.get(trial.fold)
            self._folds[trial.fold] = before + sums if before else sums
        self._unsummed.clear()
        return self._folds

    def rows(self, without_fold: int | None = None) -> tuple[Matrix, Matrix]:
        """The features and the targets."""
        kept = [trial for trial in self.trials if trial.fold != without_fold]
        return np.concatenate([s.x for s in kept]), np.concatenate([s.y for s in kept])

    def total(self) -> Sums:
        first, *others = self.folds.values()
        return sum(others, first)

    def testable_folds(self) -> list[int]:
        """The folds that can be held out while every label is still learnt."""
        labels = {trial.label for trial in self.trials}
        return [
            fold
            for fold in sorted({trial.fold for trial in self.trials})
            if {trial.label for trial in self.trials if trial.fold != fold} == labels
        ]


def average_blocks(frames: NDArray[np.floating], block: int) -> Matrix:
    """The means of consecutive, nearly equal runs of about `block` frames."""
    rows = max(round(len(frames) / block), 1)
    edges = np.arange(rows + 1) * len(frames) // rows
    return np.add.reduceat(frames, edges[:-1], axis=0, dtype=float) / np.diff(edges)[:, None]


def input_scale(sums: Sums) -> Matrix:
    """1 over each input's standard deviation; 0 where that is only rounding."""
    mean_square = np.diag(sums.xx) / sums.count
    variance = mean_square - (sums.x / sums.count) ** 2
    return np.where(variance > _CONSTANT * mean_square, variance, np.inf) ** -0.5
