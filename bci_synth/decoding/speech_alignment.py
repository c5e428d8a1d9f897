"""Trials of text, aligned and refitted until their targets settle. See docs/sentences.md."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from bci_synth.core.model import Matrix
from bci_synth.decoding.context import Features, window_means
from bci_synth.decoding.fold_regression import FoldRegression, Inputs
from bci_synth.decoding.linear import add_lags
from bci_synth.decoding.projection import whiten_rows
from bci_synth.decoding.registry import Usable
from bci_synth.decoding.spoken_trial import SpokenTrial, name_misfits, realign
from bci_synth.decoding.sums import FOLDS
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import DecoderSettings
from calibration.alignment import STEP
from calibration.trials import to_frames
from corpora.errors import InputError

FEWEST_TRIALS = FOLDS
MOST_PASSES = 16
MOST_INPUTS = 2048
_PENALTIES = (2.0, 0.5, 0.12, 0.03)
# A young fit would warp its texts onto noise, and then learn that. So at first it only finds where
# the speech begins and ends, and may bend the pace more sharply with each pass.
_STIFFNESS_ROWS = (200, 200, 200, 20, 10, 5, 3, 2)
_SETTLED_FRAMES = 0.2  # the mean move of a place in the text
_AUDIBLE = 0.2  # a loudness
_GATE_ROWS = 5  # the present one, and those that the gate looks ahead to
_BATCH = 16


class SpeechAlignment:
    """Holds trials, and the regression from their features to their targets and to the gate."""

    def __init__(self, settings: DecoderSettings, space: TargetSpace) -> None:
        self.settings, self.space = settings, space
        self.trials: list[SpokenTrial] = []
        self.columns = np.zeros(0, np.intp)  # the features in use
        self.penalty = settings.penalty or _PENALTIES[1]
        self._regression = FoldRegression(1)
        self._summed: list[SpokenTrial] = []
        self._products = np.zeros(0)

    @property
    def kept(self) -> list[SpokenTrial]:
        return [trial for trial in self.trials if not trial.problem]

    def inputs(self, features: Features, every: int = STEP) -> Inputs:
        """Of every so many frames: the windows' means, the latest first, and then a 1."""
        step = to_frames(self.settings.lag_s)
        means = window_means(features[:, self.columns], step)
        lagged = add_lags(means, self.settings.lags, step, np.arange(0, len(means), every))
        return np.hstack([lagged, np.ones((len(lagged), 1))], dtype=np.float32)

    def weights(self, without: int = FOLDS) -> Inputs:
        """(inputs, coordinates + 1): the last column is the gate's."""
        return self._regression.weights(self._products, without)

    def settle(self, usable: Usable, most_passes: int) -> None:
        """Choose features and penalty afresh, align and refit, and set misfits aside."""
        for trial in self.trials:
            trial.problem = None
        if heard := [trial for trial in self.trials if trial.example.trajectory is not None]:
            for _ in range(4):  # their sound needs no regression to be aligned
                realign(heard)
        self._choose_features(usable)
        self._penalise()
        afresh = any(not trial.is_aligned for trial in self.trials[:FEWEST_TRIALS])
        stiffnesses = iter(_STIFFNESS_ROWS if afresh else ())
        for passes in range(most_passes if len(heard) < len(self.trials) else 0):
            stiffness = next(stiffnesses, 0)
            moved = self.refit(stiffness)
            if passes in (2, len(_STIFFNESS_ROWS)):
                self._penalise()  # with targets that have come a good part of the way
            if moved < _SETTLED_FRAMES and not stiffness:
                break
        self._set_misfits_aside()
        self._sum()
        self._penalise()

    def refit(self, stiffness: float = 0.0) -> float:
        """Fit, then align each trial by the fit that lacks it. Gives the mean move in frames."""
        self._sum()
        self._predict()
        moved = realign(
            [trial for trial in self.kept if trial.example.trajectory is None], stiffness
        )
        realign([trial for trial in self.kept if trial.example.trajectory is not None])
        return moved

    def finish(self) -> None:
        """Bring the regression and the held-out output up to the latest alignment."""
        self._sum()
        self._predict()

    def gate_targets(self, trial: SpokenTrial) -> Matrix:
        """1 in the rows that are audible, or soon will be."""
        audible = (trial.targets[:, self.space.loudness] > _AUDIBLE).astype(float)
        return maximum_filter1d(audible, _GATE_ROWS, origin=-(_GATE_ROWS // 2))

    def at_rest(self, trial: SpokenTrial) -> NDArray[np.bool_]:
        """The clean rows that are well away from anything audible."""
        return trial.clean & (maximum_filter1d(self.gate_targets(trial), 2 * _GATE_ROWS + 1) == 0)

    def _clean_inputs(self, trial: SpokenTrial) -> Inputs:
        return self.inputs(trial.example.features)[trial.clean]

    def _sum(self) -> None:
        kept = self.kept
        new = [trial for trial in kept if trial not in self._summed]
        gone = [trial for trial in self._summed if trial not in kept]
        for sign, trials in ((1.0, new), (-1.0, gone)):
            for fold, batch in _batches(trials):
                self._regression.add(fold, [self._clean_inputs(trial) for trial in batch], sign)
        self._summed = kept
        inputs = len(self.columns) * (self.settings.lags + 1) + 1
        self._products = np.zeros((FOLDS, inputs, len(self.space.names) + 1))
        for trial in kept:
            targets = np.column_stack([trial.targets, self.gate_targets(trial)])[trial.clean]
            self._products[trial.fold] += self._clean_inputs(trial).T @ targets.astype(np.float32)

    def _predict(self) -> None:
        weights = [self.weights(fold)[:, :-1] for fold in range(FOLDS)]
        for trial in self.trials:
            trial.held_out = (self.inputs(trial.example.features) @ weights[trial.fold]).astype(
                float
            )

    def _choose_features(self, usable: Usable) -> None:
        """All that vary, or where they are too many, those that go best with the targets."""
        relevance = self._relevance()
        if usable is not None:
            relevance[~usable] = 0
        if not relevance.any():
            raise InputError("No feature varies: every channel is flat or left out.")
        most = max(MOST_INPUTS // (self.settings.lags + 1), 1)
        columns = np.sort(np.argsort(-relevance)[: min(most, np.count_nonzero(relevance))])
        if not np.array_equal(columns, self.columns):
            self.columns, self._summed = columns, []
            self._regression = FoldRegression(len(columns) * (self.settings.lags + 1) + 1)

    def _relevance(self) -> Matrix:
        """Each feature's share of variance that the targets explain, at its best lead."""
        targets = [trial.targets for trial in self.kept]
        joined = np.concatenate(targets)
        whitening, mean = whiten_rows(joined)[0], joined.mean(axis=0)
        step, lags = to_frames(self.settings.lag_s), self.settings.lags
        count = self.kept[0].example.features.shape[1]
        products, (sums, squares) = (
            np.zeros((lags + 1, count, whitening.shape[1])),
            np.zeros((2, count)),
        )
        for trial, values in zip(self.kept, targets, strict=True):
            means = window_means(trial.example.features, step)
            white, rows = (
                ((values - mean) @ whitening).astype(np.float32),
                np.arange(0, len(means), STEP),
            )
            for lag in range(lags + 1):
                products[lag] += means[np.maximum(rows - lag * step, 0)].T @ white
            sums += means[rows].sum(axis=0)
            squares += np.sum(means[rows] ** 2, axis=0)
        variance = squares / len(joined) - (sums / len(joined)) ** 2
        explained = np.sum((products / len(joined)) ** 2, axis=2).max(axis=0)
        return np.divide(explained, variance, out=np.zeros(count), where=variance > 1e-9)

    def _penalise(self) -> None:
        """Features that go less with the targets get more. Its size is chosen on one fold."""
        self._sum()
        relevance = self._relevance()[self.columns]
        shares = np.tile(
            np.minimum(relevance.mean() / (relevance + 1e-12), 100), self.settings.lags + 1
        )
        if self.settings.penalty is None and (tested := [t for t in self.kept if t.fold == 0]):
            targets = np.concatenate([trial.targets[trial.clean] for trial in tested])
            inputs = [self._clean_inputs(trial) for trial in tested[:64]]
            targets = targets[: sum(map(len, inputs))]
            parts, errors = (self.space.shape, [self.space.loudness]), []
            for penalty in _PENALTIES:
                self._regression.penalise(penalty * shares)
                outputs = np.concatenate([x @ self.weights(0)[:, :-1] for x in inputs])
                left, whole = (outputs - targets).var(axis=0), targets.var(axis=0) + 1e-12
                errors.append(sum(left[part].sum() / whole[part].sum() for part in parts))
            self.penalty = _PENALTIES[int(np.argmin(errors))]
        self._regression.penalise(self.penalty * shares)

    def _set_misfits_aside(self) -> None:
        self.finish()
        for heard in (False, True):
            trials = [t for t in self.trials if (t.example.trajectory is not None) == heard]
            if len(trials) >= 2 * FEWEST_TRIALS:
                name_misfits(trials)


def _batches(trials: Sequence[SpokenTrial]) -> Iterator[tuple[int, list[SpokenTrial]]]:
    for fold in range(FOLDS):
        members = [trial for trial in trials if trial.fold == fold]
        for start in range(0, len(members), _BATCH):
            yield fold, members[start : start + _BATCH]
