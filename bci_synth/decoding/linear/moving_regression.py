"""The ridge regression from features to moving targets, and to whether there is speech."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.model import Matrix, Rows, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.feature_tuning import FeatureTuning, even_rows
from bci_synth.decoding.linear.fold_regression import FoldRegression
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.training import FOLDS, LabelledTrial, Training
from corpora.errors import InputError

MOST_INPUTS = 2048
_PENALTIES = (2.0, 0.5, 0.12, 0.03)
_LEAST_RELEVANCE = 0.04  # of the mean; under it a feature only adds noise and time
_MOST_TESTED = 64  # trials, which choose the penalty
_BATCH = 16  # trials, whose inputs are in memory at a time
TARGETS, SPEAKING = slice(-1), slice(-1, None)  # of the outputs


class MovingRegression:
    """It knows a trial by its array of features, so that new targets cost no new factorisation."""

    def __init__(self, context: Context, penalty: float | None) -> None:
        self.context = context
        self._penalties = (penalty,) if penalty else _PENALTIES
        self.columns = np.zeros(0, np.intp)  # the features in use
        self.penalty = self._penalties[0]
        self._features = 0
        self._sums = FoldRegression(1)
        self._summed: dict[int, LabelledTrial] = {}
        self._products = np.zeros(0)

    def fit(self, training: Training) -> None:
        """Select features and choose the penalty. Features less related to the targets are
        penalised more."""
        relevance = FeatureTuning(training.trials, self.context).relevance
        if training.usable is not None:
            relevance[~training.usable] = 0
        if not relevance.any():
            raise InputError("No feature varies: every channel is flat or left out.")
        windows = self.context.lags + 1
        best = np.argsort(-relevance)[: max(MOST_INPUTS // windows, 1)]
        least = _LEAST_RELEVANCE * relevance[relevance > 0].mean()
        self.columns, self._features = np.sort(best[relevance[best] > least]), len(relevance)
        self._sums, self._summed = FoldRegression(len(self.columns) * windows + 1), {}
        self.update(training.trials)
        shares = np.tile(relevance[self.columns].mean() / relevance[self.columns], windows)
        self.penalty = self._best_penalty(training, shares)
        self._sums.penalise(self.penalty * shares)

    def update(self, trials: Sequence[LabelledTrial]) -> None:
        """Follow these trials and their latest targets. The rows of each must not have changed."""
        now = {id(trial.features): trial for trial in trials}
        new = [trial for key, trial in now.items() if key not in self._summed]
        gone = [trial for key, trial in self._summed.items() if key not in now]
        for sign, changed in ((1.0, new), (-1.0, gone)):
            for fold in range(FOLDS):
                members = [trial for trial in changed if trial.fold == fold]
                for start in range(0, len(members), _BATCH):
                    batch = members[start : start + _BATCH]
                    self._sums.add(fold, [self._inputs(t, even_rows(t)) for t in batch], sign)
        self._summed = now
        inputs = len(self.columns) * (self.context.lags + 1) + 1
        self._products = np.zeros((FOLDS, inputs, trials[0].targets.shape[1] + 1))
        for trial in trials:
            rows = even_rows(trial)
            outputs = np.column_stack([trial.targets[rows], trial.speaking[rows]])
            self._products[trial.fold] += self._inputs(trial, rows).T @ outputs.astype(np.float32)

    def held_out(
        self, trials: Sequence[LabelledTrial], part: slice, every: int = 1
    ) -> list[Matrix]:
        """That `part` of the outputs in `every` frame of each trial, from a fit without it."""
        weights = [self._sums.weights(self._products, fold)[:, part] for fold in range(FOLDS)]
        return [
            (self._inputs(t, np.arange(0, len(t.features), every)) @ weights[t.fold]).astype(float)
            for t in trials
        ]

    def followed_by(self, model: LinearModel, part: slice) -> LinearModel:
        """That `part` of the outputs put through `model`, as one model on every feature."""
        weights = self._sums.weights(self._products)[:, part].astype(float)
        places = self.columns + self._features * np.arange(self.context.lags + 1)[:, None]
        joined = np.zeros((self._features * len(places), len(model.offset)))
        joined[places.ravel()] = weights[:-1] @ model.weights
        return replace(model, weights=joined, offset=model.offset + weights[-1] @ model.weights)

    def _inputs(self, trial: LabelledTrial, rows: Rows) -> Single:
        """With a last column of 1."""
        lagged = self.context.of(trial.features.take(self.columns, axis=1), rows)
        return np.hstack([lagged, np.ones((len(lagged), 1))], dtype=np.float32)

    def _best_penalty(self, training: Training, shares: Matrix) -> float:
        """On fold 0. A voice's loudness counts as much as all its positions or MELs together."""
        tested = [trial for trial in training.trials if trial.fold == 0][-_MOST_TESTED:]
        if len(self._penalties) == 1 or not tested:
            return self._penalties[0]
        targets = np.concatenate([trial.targets[even_rows(trial)] for trial in tested])
        inputs = np.concatenate([self._inputs(trial, even_rows(trial)) for trial in tested])
        space, errors = training.space, []
        parts = (space.shape, [space.loudness]) if space else (slice(None),)
        for penalty in self._penalties:
            self._sums.penalise(penalty * shares)
            left = (inputs @ self._sums.weights(self._products, 0)[:, TARGETS] - targets).var(
                axis=0
            )
            whole = targets.var(axis=0) + 1e-12
            errors.append(sum(left[part].sum() / whole[part].sum() for part in parts))
        return self._penalties[int(np.argmin(errors))]
