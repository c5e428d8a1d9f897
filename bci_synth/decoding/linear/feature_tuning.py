"""How each feature follows running speech, and which did so differently in an earlier session."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.context import Features, Windows
from bci_synth.decoding.linear.projection import whiten_rows
from bci_synth.tasks.speech.spoken_trial import Rows, SpokenTrial
from calibration.alignment import STEP

_DOUBT = 0.15  # of a feature's relevance by chance, which it keeps: few trials prove little
_FEWEST_TRIALS = 4
_STALE_DEPTH = 0.5  # of the old tuning; a feature that keeps more of it is the same feature
_STALE_ERRORS = 3.0

RowsOf = Callable[[SpokenTrial], Rows]


class FeatureTuning:
    """Each feature's covariance with the whitened targets, in the window that leads them best."""

    def __init__(self, trials: Sequence[SpokenTrial], windows: Windows, rows_of: RowsOf) -> None:
        self._windows, self._rows_of = windows, rows_of
        targets = np.concatenate([trial.targets[rows_of(trial)] for trial in trials])
        self._whitening, count = whiten_rows(targets)[0], trials[0].features.shape[1]
        products = np.zeros((self._whitening.shape[1], count * (windows.lags + 1)))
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

    def lost_in(self, later: Sequence[SpokenTrial]) -> NDArray[np.bool_]:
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

    def _centred(self, trials: Sequence[SpokenTrial]) -> Iterator[tuple[Features, Features]]:
        """Each trial's inputs and whitened targets, about the means of all these trials."""
        chosen = [self._rows_of(trial) for trial in trials]
        targets = [trial.targets[rows] for trial, rows in zip(trials, chosen, strict=True)]
        mean, level = np.concatenate(targets).mean(axis=0), _level(trials, chosen)
        for trial, rows, values in zip(trials, chosen, targets, strict=True):
            white = ((values - mean) @ self._whitening).astype(np.float32)
            yield self._windows.of(trial.features - level, STEP * rows), white


def blank_stale_features(trials: Sequence[SpokenTrial], windows: Windows) -> None:
    """Flatten, in each earlier session, the features whose tuning all later ones contradict.

    An electrode can lose its neuron overnight, or find another. The old trials outnumber the new,
    so a fit would go on trusting it. Flat, it is learnt afresh from the new trials alone.
    """
    for trial in trials:
        trial.features = trial.example.features
    spoken = [trial for trial in trials if trial.spoken.any()]
    for age in sorted({trial.example.age for trial in spoken})[1:]:
        then = [trial for trial in spoken if trial.example.age == age]
        later = [trial for trial in spoken if trial.example.age < age]
        if min(len(then), len(later)) < _FEWEST_TRIALS:
            continue
        if (lost := FeatureTuning(then, windows, _spoken_rows).lost_in(later)).any():
            level = _level(later, [_spoken_rows(trial) for trial in later])
            for trial in then:
                trial.features = np.where(lost, level, trial.features)


def _spoken_rows(trial: SpokenTrial) -> Rows:
    return np.flatnonzero(trial.spoken)


def _level(trials: Sequence[SpokenTrial], chosen: Sequence[Rows]) -> Features:
    sums = [t.features[STEP * rows].sum(axis=0) for t, rows in zip(trials, chosen, strict=True)]
    return (np.sum(sums, axis=0, dtype=float) / sum(map(len, chosen))).astype(np.float32)
