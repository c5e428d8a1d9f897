"""The loop's decoders as scikit-learn estimators, for features and targets of your own."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bci_synth.core.model import Matrix
from bci_synth.decoding.kalman import kalman_model
from bci_synth.decoding.linear import LinearModel, add_lags
from bci_synth.decoding.projection import Projection, fit_projection, is_steady, whiten_rows
from bci_synth.decoding.ridge import ridge_model
from bci_synth.decoding.sums import FOLDS, TrainingSet
from corpora.errors import InputError


class _Decoder(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Rows are consecutive frames, and every length of time is counted in rows.

    lags, lag_step: also use the rows `lag_step`, `2 * lag_step`... before each one.
    memory: the time constant of smoothing. By default 45 for targets that hold still within a
        trial, as in the loop at 100 Hz, and none for targets that move.
    penalty: in units of a feature's variance. By default held-out trials choose it.
    unshrink: restore the output to the targets' size. Turn it off for the least squared error.
    """

    def __init__(
        self,
        *,
        lags: int = 0,
        lag_step: int = 1,
        memory: float | None = None,
        penalty: float | None = None,
        unshrink: bool = True,
    ) -> None:
        self.lags = lags
        self.lag_step = lag_step
        self.memory = memory
        self.penalty = penalty
        self.unshrink = unshrink

    def fit(self, X: ArrayLike, y: ArrayLike, trials: ArrayLike | None = None) -> Self:
        """Fit (frames, features) to (frames, targets).

        `trials` numbers each frame's trial. Without it, a trial is a run of equal targets, or for
        targets that keep moving a contiguous part of the data.
        """
        if self.lags < 0 or self.lag_step < 1 or (self.memory or 0) < 0:
            raise InputError("lags and memory must be at least 0, and lag_step at least 1.")
        if self.penalty is not None and self.penalty <= 0:
            raise InputError(f"The penalty must be above 0, or None, but it is {self.penalty}.")
        features, targets = validate_data(
            self, X, y, multi_output=True, y_numeric=True, dtype=np.float64, ensure_min_samples=2
        )
        self._one_target = targets.ndim == 1
        targets = targets.reshape(len(targets), -1).astype(float)
        parts = np.split(np.arange(len(targets)), _trial_starts(targets, trials))
        whitening, _ = whiten_rows(targets)
        steady = is_steady([targets[rows] @ whitening for rows in parts])
        memory = (45.0 if steady else 0.0) if self.memory is None else self.memory
        training = TrainingSet(self._block(memory, steady))
        # Repeats of one target share a label, so that every fold gets each of them.
        held = [
            targets[rows[0]].tobytes().hex() if np.ptp(targets[rows], 0).max() == 0 else ""
            for rows in parts
        ]
        for label, rows in zip(
            held if len(set(held)) < len(held) else [""] * len(held), parts, strict=True
        ):
            training.add(label, add_lags(features, self.lags, self.lag_step, rows), targets[rows])
        projection = fit_projection(training, self.penalty, steady=steady)
        self.penalty_ = projection.penalty
        self.model_ = self._model(projection, memory, training.block)
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Decode consecutive frames causally, starting from the targets' mean."""
        check_is_fitted(self)
        features = validate_data(self, X, reset=False, dtype=np.float64)
        outputs = self.model_.predict(add_lags(features, self.lags, self.lag_step))
        return outputs[:, 0] if self._one_target else outputs

    def _block(self, memory: float, steady: bool) -> int:
        return max(round(memory), 1)

    def _model(self, projection: Projection, memory: float, block: int) -> LinearModel:
        return ridge_model(projection, memory, self.unshrink)


class RidgeDecoder(_Decoder):
    __doc__ = f"Ridge regression with optional lags and memory.\n\n{_Decoder.__doc__}"


class KalmanDecoder(_Decoder):
    __doc__ = f"A steady-state Kalman filter; `memory` only caps its own.\n\n{_Decoder.__doc__}"

    def _block(self, memory: float, steady: bool) -> int:
        return super()._block(memory, steady) if steady else 1

    def _model(self, projection: Projection, memory: float, block: int) -> LinearModel:
        return kalman_model(projection, memory, block, self.unshrink)


def _trial_starts(targets: Matrix, trials: ArrayLike | None) -> NDArray[np.intp]:
    """The rows at which each trial but the first begins."""
    if trials is not None:
        numbers = np.asarray(trials)
        if numbers.shape != (len(targets),):
            raise InputError(f"trials needs one entry for each of {len(targets)} frames.")
        return np.flatnonzero(numbers[1:] != numbers[:-1]) + 1
    changes = np.flatnonzero(np.any(targets[1:] != targets[:-1], axis=1)) + 1
    if len(changes) < len(targets) / 5:
        return changes
    parts = min(FOLDS, len(targets) // 2)
    return np.arange(1, parts) * len(targets) // parts
