"""How each feature follows moving targets, and whether it still does so in later trials."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix, Rows, Single
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.projection import whiten_rows
from bci_synth.decoding.training import LabelledTrial
from calibration.alignment import STEP

_DOUBT = 0.15  # of a feature's relevance by chance, which it keeps: few trials prove little
_STALE_DEPTH = 0.5  # of the old tuning; a feature that keeps more of it is the same feature
_STALE_ERRORS = 3.0  # standard errors, by which it must also lie under the other features


class FeatureTuning:
    """Each feature's covariance with the whitened targets, in the window that leads them best."""

    def __init__(self, trials: Sequence[LabelledTrial], context: Context) -> None:
        self._context = context
        targets = np.concatenate([trial.targets[even_rows(trial)] for trial in trials])
        self._whitening, count = whiten_rows(targets)[0], trials[0].features.shape[1]
        products = np.zeros((self._whitening.shape[1], count * (context.lags + 1)))
        by_chance, squares = np.zeros(products.shape[1]), np.zeros(count)
        for inputs, white in self._centred(trials):
            own = white.T @ inputs / len(targets)
            products += own
            by_chance += np.sum(own**2, axis=0)
            squares += np.sum(inputs[:, :count] ** 2, axis=0)
        # A trial's products with itself are what chance explains, which is most for slow features.
        explained = np.maximum(np.sum(products**2, axis=0) - by_chance, 0)
        self._best = explained.reshape(-1, count).argmax(axis=0) * count + np.arange(count)
        self._products, self._explained = products[:, self._best], explained[self._best]
        self._by_chance, self._variance = by_chance[self._best], squares / len(targets)

    @property
    def relevance(self) -> Matrix:
        """Each feature's share of variance that the targets explain; 0 only if it is flat."""
        explained, varies = self._explained + _DOUBT * self._by_chance, self._variance > 1e-6
        return np.divide(explained, self._variance, out=np.zeros(len(varies)), where=varies)

    def lost_in(self, later: Sequence[LabelledTrial]) -> NDArray[np.bool_]:
        """The features that, in these trials, have clearly lost most of this tuning."""
        tuned = self._explained > self._by_chance
        if not tuned.any():
            return tuned
        real = self._explained[tuned] / (self._explained + self._by_chance)[tuned]
        agreements, sizes = [], []
        for inputs, white in self._centred(later):
            expected = white @ self._products[:, tuned]
            agreements.append(np.sum(inputs[:, self._best[tuned]] * expected, axis=0))
            sizes.append(real * np.sum(expected**2, axis=0))
        size = np.sum(sizes, axis=0) + 1e-12
        depth = np.sum(agreements, axis=0) / size
        error = np.std(agreements - depth * np.array(sizes), axis=0, ddof=1) * len(later) ** 0.5
        # What all features lose alike is a tired participant or a poor alignment.
        usual = min(float(np.median(depth)), 1.0)
        lost = np.zeros(len(tuned), bool)
        lost[tuned] = (usual > 0) & (
            depth < np.minimum(_STALE_DEPTH * usual, usual - _STALE_ERRORS * error / size)
        )
        return lost

    def _centred(
        self, trials: Sequence[LabelledTrial]
    ) -> Iterator[tuple[NDArray[np.floating], Single]]:
        """Each trial's inputs and whitened targets, about the means of all these trials."""
        targets = [trial.targets[even_rows(trial)] for trial in trials]
        mean, level = np.concatenate(targets).mean(axis=0), mean_features(trials)
        for trial, values in zip(trials, targets, strict=True):
            white = ((values - mean) @ self._whitening).astype(np.float32)
            yield self._context.of(trial.features - level, even_rows(trial)), white


def even_rows(trial: LabelledTrial) -> Rows:
    """Neighbouring frames share most of their context, so every `STEP`-th one is enough."""
    return STEP * np.flatnonzero(trial.learnt[::STEP])


def mean_features(trials: Sequence[LabelledTrial]) -> Single:
    sums = [trial.features[even_rows(trial)].sum(axis=0) for trial in trials]
    count = sum(len(even_rows(trial)) for trial in trials)
    return (np.sum(sums, axis=0, dtype=float) / count).astype(np.float32)
