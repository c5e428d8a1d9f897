"""Takes out of earlier sessions' trials the tuning that later sessions no longer show.

An electrode can lose its neuron overnight, or find another. A fit on all days would go on trusting
it, since the old trials outnumber the new. docs/methods/decoders.md has the method.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.sums import TrialRows

_CHANCE_OF_CHANGE = 0.1  # for a feature, before its trials are seen
_DEPTH_VARIANCE = 0.1  # a tuning that is only this much deeper or shallower is the same tuning
_FEWEST_REPEATS = 4

Means = dict[str, Matrix]  # by label, (trials, features): each trial's mean


def without_stale_tuning(sessions: Sequence[Sequence[TrialRows]]) -> list[TrialRows]:
    """The trials of these sessions, oldest first. Each session is judged by all later ones."""
    noise = _trial_noise(sessions)
    later = list(sessions[-1])
    for trials in reversed(sessions[:-1]):
        then = _means(trials)
        stale = _chance_of_change(then, _means(later), noise)
        tuning = {label: means.mean(axis=0) for label, means in then.items()}
        centre = np.mean(list(tuning.values()), axis=0)
        later[:0] = [replace(t, x=t.x - stale * (tuning[t.label] - centre)) for t in trials]
    return later


def _means(trials: Sequence[TrialRows]) -> Means:
    labels = dict.fromkeys(trial.label for trial in trials)
    return {k: np.array([t.x.mean(axis=0) for t in trials if t.label == k]) for k in labels}


def _trial_noise(sessions: Sequence[Sequence[TrialRows]]) -> Matrix | None:
    """The variance of a trial's mean about its label's: within sessions, if they repeat enough."""
    pooled = [trial for trials in sessions for trial in trials]
    for parts in (sessions, [pooled]):
        groups = [means for trials in parts for means in _means(trials).values()]
        if (repeats := sum(len(means) - 1 for means in groups)) >= _FEWEST_REPEATS:
            return np.sum([len(m) * m.var(axis=0) for m in groups], axis=0) / repeats + 1e-9
    return None


def _chance_of_change(then: Means, now: Means, noise: Matrix | None) -> Matrix | float:
    """For each feature: whether `now` is a tuning of its own, against `then` seen through noise."""
    shared = [label for label in then if label in now]
    if noise is None or len(shared) < 2:
        return 0.0
    (old, old_noise), (new, new_noise) = (_tuning(means, shared, noise) for means in (then, now))
    freedom = len(shared) - 1
    depth = np.maximum(np.sum(old**2, axis=0) / freedom - old_noise, 0)
    real = depth / (depth + old_noise)  # the share of the old tuning that was no noise
    if_same = new_noise + real * old_noise + _DEPTH_VARIANCE * depth
    if_changed = np.maximum(np.sum(new**2, axis=0) / freedom, new_noise)

    def surprise(errors: Matrix, variance: Matrix) -> Matrix:
        return (np.sum(errors**2, axis=0) / variance + freedom * np.log(variance)) / 2

    odds = surprise(new - real * old, if_same) - surprise(new, if_changed)
    return expit(odds + logit(_CHANCE_OF_CHANGE))


def _tuning(means: Means, labels: Sequence[str], noise: Matrix) -> tuple[Matrix, Matrix]:
    """(labels, features) about their mean, and the variance of its error."""
    table = np.array([means[label].mean(axis=0) for label in labels])
    return table - table.mean(axis=0), noise * np.mean([1 / len(means[k]) for k in labels])
