"""The loop's decoders as scikit-learn estimators, for features and targets of your own."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoders.kalman import kalman_model
from bci_synth.decoding.decoders.ridge import ridge_model
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.projection import Projection, fit_projection, is_steady, whiten_rows
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.decoding.training import FOLDS
from corpora.errors import InputError

_PARAMETERS = """Rows are consecutive frames, and every length of time is counted in rows.

Parameters
----------
lags : int
    How many earlier rows to use beside each one.
lag_step : int
    How many rows apart those are.
memory : float, optional
    {memory}
penalty : float, optional
    The ridge penalty, in units of a feature's variance. By default held-out trials choose it.
unshrink : bool
    Restore the output to the targets' size. Turn it off for the least squared error.

Attributes
----------
penalty_ : float
    The penalty that was used.
model_ : object
    `model_.stream().step(row)` decodes one row at a time, given with its lags.

Examples
--------
>>> import numpy as np
>>> random = np.random.default_rng(0)
>>> jaw = np.sin(np.arange(600) / 10)
>>> features = np.outer(jaw, [1, -1, 0.5]) + random.normal(0, 0.5, (600, 3))
>>> decoder = {name}(lags=2).fit(features[:400], jaw[:400])
>>> decoder.score(features[400:], jaw[400:]) > 0.8
True
"""


class _Decoder(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """What the two decoders share."""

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
        """Fit features to targets.

        Parameters
        ----------
        X : array (frames, features)
        y : array (frames, targets) or (frames,)
        trials : array (frames,), optional
            Each frame's trial. Without it, a trial is a run of equal targets, or for targets that
            keep moving a contiguous part of the data.

        Returns
        -------
        self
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
        memory = self._usual_memory(steady) if self.memory is None else self.memory
        training = TrainingSet(self._block(memory, steady))
        # Repeats of one target share a label, so that every fold gets each of them.
        held = [
            targets[rows[0]].tobytes().hex() if np.ptp(targets[rows], 0).max() == 0 else ""
            for rows in parts
        ]
        for label, rows in zip(
            held if len(set(held)) < len(held) else [""] * len(held), parts, strict=True
        ):
            training.add(label, Context(self.lags, self.lag_step).of(features, rows), targets[rows])
        projection = fit_projection(training, self.penalty, steady=steady)
        self.penalty_ = projection.penalty
        self.model_ = self._model(projection, memory, training.block)
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Decode consecutive frames causally, starting from the targets' mean.

        Parameters
        ----------
        X : array (frames, features)

        Returns
        -------
        array (frames, targets), or (frames,) if `y` was
        """
        check_is_fitted(self)
        features = validate_data(self, X, reset=False, dtype=np.float64)
        outputs = self.model_.predict(Context(self.lags, self.lag_step).of(features))
        return outputs[:, 0] if self._one_target else outputs

    def _usual_memory(self, steady: bool) -> float:
        return 45.0 if steady else 0.0

    def _block(self, memory: float, steady: bool) -> int:
        return max(round(memory), 1)

    def _model(self, projection: Projection, memory: float, block: int) -> LinearModel:
        return ridge_model(projection, memory, self.unshrink)


class RidgeDecoder(_Decoder):
    __doc__ = "Ridge regression with optional lags and memory.\n\n" + _PARAMETERS.format(
        name="RidgeDecoder",
        memory="The time constant of smoothing. By default 45 for targets that hold still within\n"
        "    a trial, as in the loop at 100 Hz, and none for targets that move.",
    )


class KalmanDecoder(_Decoder):
    __doc__ = "A steady-state Kalman filter.\n\n" + _PARAMETERS.format(
        name="KalmanDecoder",
        memory="The longest time constant that the filter may have. By default 45 for targets\n"
        "    that hold still within a trial, and no limit for targets that move.",
    )

    @override
    def _usual_memory(self, steady: bool) -> float:
        return super()._usual_memory(steady) if steady else np.inf

    @override
    def _block(self, memory: float, steady: bool) -> int:
        return super()._block(memory, steady) if steady else 1

    @override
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
