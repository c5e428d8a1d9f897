"""Which bands and electrodes follow speech as such, and which tell its sounds apart."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Rows
from bci_synth.evaluation.inputs.features_and_trials import Features, TrialSet
from bci_synth.evaluation.validation.metrics import Values
from calibration.short_trials import LONGEST_LAG_S
from calibration.trials import to_frames
from calibration.verdict import judge, permutation_p_value

PERMUTATIONS = 999


class Tuning(NamedTuple):
    """How much each feature goes with the targets by itself."""

    strength: Values  # (features,), from 0 to 1
    p_values: Values  # against the strongest feature of each permutation, so corrected for all
    runs: bool = False  # the cues came in runs, so that drift looks like tuning

    @classmethod
    def of(cls, strengths: Values) -> Self:
        """From (labellings, features), the true one first."""
        strongest = strengths[1:].max(axis=1, keepdims=True)
        return cls(strengths[0], permutation_p_value(strengths[0], strongest))

    def named(self, names: Sequence[str]) -> list[str]:
        """The distinct names of the significant features, the strongest first."""
        order = np.argsort(-self.strength, kind="stable")
        tuned = [i for i in order if judge(self.p_values[i], runs=self.runs) == "decoding"]
        return list(dict.fromkeys(names[i] for i in tuned))


def phoneme_tuning(features: Features, trials: TrialSet, seed: int) -> Tuning:
    """The share of each feature's variance between trials that lies between phonemes.

    Short trials are tried at several lags, and each labelling takes its best.
    """
    lags_s = np.linspace(0, LONGEST_LAG_S, 4) if trials.by_lag else [0.0]
    means = np.hstack([_trial_means(features, trials, to_frames(lag_s)) for lag_s in lags_s])
    total = np.sum(means**2, axis=0)
    phonemes, counts = np.unique(trials.labels, return_counts=True)
    members = (labels == phonemes[:, None] for labels in trials.order.shuffles(PERMUTATIONS, seed))
    between = np.array([1 / counts @ (own.astype(means.dtype) @ means) ** 2 for own in members])
    shares = between / np.where((total > 0) & np.tile(features.varying, len(lags_s)), total, np.inf)
    tuning = Tuning.of(shares.reshape(len(shares), len(lags_s), -1).max(axis=1))
    return tuning._replace(runs=trials.in_runs)


def _trial_means(features: Features, trials: TrialSet, lag: int) -> NDArray[np.float32]:
    """Without the drift: what differs between stretches, and a trend through each recording."""
    last = len(features.clean) - 1
    rows = [np.minimum(own + lag, last) for own in trials.rows]
    means = np.array([features.values[own].mean(axis=0, dtype=float) for own in rows])
    times = np.array([own.mean() for own in trials.rows])
    for part in np.unique(trials.order.part_of):
        own = trials.order.part_of == part
        since = times[own] - times[own].mean()
        means[own] -= np.outer(since, since @ (means[own] - means[own][0]) / (since @ since or 1))
    for number in np.unique(trials.stretches):
        means[trials.stretches == number] -= means[trials.stretches == number].mean(axis=0)
    return (means / (np.abs(means).max(axis=0) + 1e-300)).astype(np.float32)


def band_modulation(features: Features, speaking: Rows, rest: Rows) -> Values | None:
    """Each feature's change from rest to speech, in its standard deviations at rest."""
    speaking, rest = (rows[features.clean[rows]] for rows in (speaking, rest))
    if min(len(speaking), len(rest)) < features.rate_hz / 2:
        return None
    resting = features.values[rest]
    weights = np.bincount(speaking, minlength=len(features.clean)) / len(speaking)
    change = weights.astype(features.values.dtype) @ features.values - resting.mean(axis=0)
    spread = resting.std(axis=0, dtype=float)
    return change / np.where(spread > 0, spread, np.nan)
