"""Made-up features that drift far more than they are noisy, and the orders in which cues come."""

import numpy as np
from scipy.signal import lfilter

from bci_synth import RidgeDecoder
from calibration.score import TrialResult, nearest_target, summarise_score
from calibration.trials import Trial

FEATURES = 8
TARGETS = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [-0.5, -0.5, -0.5]])


def _blocks(random, count):
    return random.permuted(np.tile(np.arange(4), (count, 1)), axis=1).ravel()


ORDERS = {
    "shuffled blocks": lambda random: _blocks(random, 6),
    "random order": lambda random: random.permutation(_blocks(random, 6)),
    "counts of 30, 20 and 10": lambda random: random.permutation(
        np.repeat([0, 1, 2], [30, 20, 10])
    ),
    "runs of six": lambda random: _blocks(random, 2).repeat(6),
    "runs of one to three": lambda random: _blocks(random, 3).repeat(random.integers(1, 4, 12)),
    "one fixed cycle": lambda random: np.tile(random.permutation(4), 6),
}


def drift(random, frames, columns=FEATURES):
    """Noise, a wander over 3 s, a random walk and a trend, each of about unit size or more."""
    white = random.normal(size=(3, frames, columns))
    wander = lfilter([np.sqrt(2 / 300) / 2], [1, -1 + 1 / 300], white[1], axis=0)
    walk = 3 * np.cumsum(white[2], axis=0) / np.sqrt(frames)
    return (
        white[0]
        + wander
        + walk
        + np.outer(np.linspace(-1, 1, frames), random.normal(0, 2, columns))
    )


def make_trials(order, seed, tuning=0.0, trial_s=1.5, rest_s=0.3):
    """The labels, their trials, and features at 100 Hz of which half have that tuning."""
    random = np.random.default_rng(seed)
    labels = ORDERS[order](random)
    trials = [
        Trial(round(1 + i * (trial_s + rest_s), 2), trial_s, "aiuo"[k])
        for i, k in enumerate(labels)
    ]
    values = drift(random, round(100 * trials[-1].end_s) + 100)
    code = tuning * TARGETS @ random.normal(size=(3, FEATURES // 2))
    for trial, label in zip(trials, labels, strict=True):
        values[round(100 * trial.onset_s) : round(100 * trial.end_s), : FEATURES // 2] += code[
            label
        ]
    return labels, trials, values


def run_is_working(labels, trials, values):
    """As in a run, each trial of the second half is decoded by a fit on all those before it."""
    rows = [np.arange(round(100 * t.onset_s) + 60, round(100 * t.end_s)) for t in trials]
    kinds, results = labels.max() + 1, []
    for number, trial in enumerate(trials):
        nearest = {}
        if number >= len(trials) // 2 and len(set(labels[:number])) > 1:
            learnt = np.concatenate(rows[:number])
            trial_of = np.repeat(np.arange(number), len(rows[0]))
            decoder = RidgeDecoder().fit(values[learnt], TARGETS[labels[trial_of]], trial_of)
            output = decoder.predict(values[max(rows[number][0] - 200, 0) : rows[number][-1] + 1])
            counts = np.bincount(nearest_target(output[-50:], TARGETS[:kinds]), minlength=kinds)
            nearest = dict(zip("aiuo", counts.tolist(), strict=False))
        results.append(TrialResult(number, trial, nearest, kinds, 0.0))
    return summarise_score(results)["working"] is True
