"""Which bands and electrodes follow speech as such, and which tell its sounds apart."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bci_synth.evaluation.data import Features, TrialSet
from bci_synth.evaluation.folds import Rows
from bci_synth.evaluation.metrics import Values
from calibration.cue_order import relabellings
from calibration.pairing import silence_rows
from calibration.trials import FRAME_RATE_HZ, Trial
from calibration.verdict import SIGNIFICANCE, permutation_p_value

_PERMUTATIONS = 999
_BEFORE_TRIAL_S = 1.0  # holds the button press (Roussel 2021, 7.2.5.2)


class Tuning(NamedTuple):
    """How much each feature goes with the targets by itself."""

    strength: Values  # (features,), from 0 to 1
    p_values: Values  # against the strongest feature of each permutation, so corrected for all

    @classmethod
    def of(cls, strengths: Values) -> Self:
        """From (versions, features), the true version first."""
        strongest = strengths[1:].max(axis=1, keepdims=True)
        return cls(strengths[0], permutation_p_value(strengths[0], strongest))

    def named(self, names: Sequence[str]) -> list[str]:
        """The distinct names of the significant features, the strongest first."""
        order = np.argsort(-self.strength, kind="stable")
        return list(dict.fromkeys(names[i] for i in order if self.p_values[i] < SIGNIFICANCE))


def phoneme_tuning(features: Features, trials: TrialSet, seed: int) -> Tuning:
    """The share of each feature's variance between trials that lies between phonemes."""
    means = np.array([features.values[rows].mean(axis=0, dtype=float) for rows in trials.rows])
    for number in np.unique(trials.rounds):  # what differs between rounds is drift
        means[trials.rounds == number] -= means[trials.rounds == number].mean(axis=0)
    total = np.sum(means**2, axis=0)
    phonemes, counts = np.unique(trials.labels, return_counts=True)
    between = [
        1 / counts @ ((labels == phonemes[:, None]) @ means) ** 2
        for labels in relabellings(trials.labels, trials.rounds, _PERMUTATIONS, seed)
    ]
    return Tuning.of(between / np.where((total > 0) & features.varying, total, np.inf))


def rest_frames(trials: Sequence[Trial], frames: int) -> Rows:
    """The frames between trials; none if they make less than a second."""
    for before_s in (_BEFORE_TRIAL_S, 0.0):
        if len(rest := silence_rows(trials, before_s, frames)) >= FRAME_RATE_HZ:
            return rest
    return np.empty(0, np.intp)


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
