"""The ridge regression from the features of trials of text to their targets and to the gate."""

from collections.abc import Iterator, Sequence

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.context import Features, Windows
from bci_synth.decoding.decoder import Usable
from bci_synth.decoding.linear.feature_tuning import FeatureTuning, RowsOf
from bci_synth.decoding.linear.fold_regression import FoldRegression, Inputs
from bci_synth.decoding.linear.sums import FOLDS
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import DecoderSettings
from bci_synth.tasks.speech.spoken_trial import Rows, SpokenTrial
from calibration.alignment import STEP
from calibration.trials import to_frames
from corpora.errors import InputError

MOST_INPUTS = 2048
_PENALTIES = (2.0, 0.5, 0.12, 0.03)
_LEAST_RELEVANCE = 0.04  # of the mean; under it a feature only adds noise and time
_MOST_TESTED = 64
_BATCH = 16


class SpeechRegression:
    """`rows_of` a trial are those that are learnt from. The last output is the gate's."""

    def __init__(self, settings: DecoderSettings, space: TargetSpace, rows_of: RowsOf) -> None:
        self._space, self._rows_of = space, rows_of
        self.windows = Windows(settings.lags, to_frames(settings.lag_s))
        self._penalties = (settings.penalty,) if settings.penalty else _PENALTIES
        self.columns = np.zeros(0, np.intp)  # the features in use
        self.penalty = self._penalties[0]
        self._sums = FoldRegression(1)
        self._summed: list[SpokenTrial] = []
        self._products = np.zeros(0)

    def inputs(self, features: Features, frames: Rows | None = None) -> Inputs:
        """Of these frames, or all: the windows' means, the latest first, and then a 1."""
        lagged = self.windows.of(features.take(self.columns, axis=1), frames)
        return np.hstack([lagged, np.ones((len(lagged), 1))], dtype=np.float32)

    def weights(self, without: int = FOLDS) -> Inputs:
        """(inputs, coordinates + 1), from all folds but one."""
        return self._sums.weights(self._products, without)

    def fit(self, trials: Sequence[SpokenTrial], usable: Usable) -> None:
        """Choose features and penalty afresh. Those that go less with the targets get more."""
        relevance = FeatureTuning(trials, self.windows, self._rows_of).relevance
        if usable is not None:
            relevance[~usable] = 0
        if not relevance.any():
            raise InputError("No feature varies: every channel is flat or left out.")
        best = np.argsort(-relevance)[: max(MOST_INPUTS // (self.windows.lags + 1), 1)]
        least = _LEAST_RELEVANCE * relevance[relevance > 0].mean()
        self.columns = np.sort(best[relevance[best] > least])
        self._sums = FoldRegression(len(self.columns) * (self.windows.lags + 1) + 1)
        self._summed = []
        self.update(trials)
        shares = np.tile(
            relevance[self.columns].mean() / relevance[self.columns], self.windows.lags + 1
        )
        self.penalty = self._best_penalty([t for t in trials if t.fold == 0], shares)
        self._sums.penalise(self.penalty * shares)

    def update(self, trials: Sequence[SpokenTrial]) -> None:
        """Follow these trials and their latest targets. The rows of each must not have changed."""
        new = [trial for trial in trials if trial not in self._summed]
        gone = [trial for trial in self._summed if trial not in trials]
        for sign, changed in ((1.0, new), (-1.0, gone)):
            for fold, batch in _batches(changed):
                self._sums.add(fold, [self._learnt_inputs(trial) for trial in batch], sign)
        self._summed = list(trials)
        inputs = len(self.columns) * (self.windows.lags + 1) + 1
        self._products = np.zeros((FOLDS, inputs, len(self._space.names) + 1))
        for trial in trials:
            targets = np.column_stack([trial.targets, trial.gate_targets])[self._rows_of(trial)]
            self._products[trial.fold] += self._learnt_inputs(trial).T @ targets.astype(np.float32)

    def _learnt_inputs(self, trial: SpokenTrial) -> Inputs:
        return self.inputs(trial.features, STEP * self._rows_of(trial))

    def _best_penalty(self, of_fold_0: Sequence[SpokenTrial], shares: Matrix) -> float:
        tested = of_fold_0[-_MOST_TESTED:]
        if len(self._penalties) == 1 or not tested:
            return self._penalties[0]
        targets = np.concatenate([trial.targets[self._rows_of(trial)] for trial in tested])
        inputs = np.concatenate([self._learnt_inputs(trial) for trial in tested])
        parts, errors = (self._space.shape, [self._space.loudness]), []
        for penalty in self._penalties:
            self._sums.penalise(penalty * shares)
            left = (inputs @ self.weights(0)[:, :-1] - targets).var(axis=0)
            whole = targets.var(axis=0) + 1e-12
            errors.append(sum(left[part].sum() / whole[part].sum() for part in parts))
        return self._penalties[int(np.argmin(errors))]


def _batches(trials: Sequence[SpokenTrial]) -> Iterator[tuple[int, list[SpokenTrial]]]:
    for fold in range(FOLDS):
        members = [trial for trial in trials if trial.fold == fold]
        for start in range(0, len(members), _BATCH):
            yield fold, members[start : start + _BATCH]
