"""Overt speech, covert speech or silence, from smoothed firing rates."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, stats

from bci_synth.evaluation.validation.folds import contiguous_folds, split
from bci_synth.evaluation.validation.metrics import confusions, correlation
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies.high_gamma import windows
from bci_synth.studies.inputs import require
from bci_synth.studies.spikes.signals import BIN_RATE_HZ
from calibration.cue_order import in_runs, relabellings, stretches
from calibration.verdict import permutation_p_value
from corpora.progress import Progress

NAMES = {"spoken": "overt", "covert": "covert", "silence": "silence"}
_KERNEL_S = 0.3
_CONTEXT = np.arange(-6, 7)  # 300 ms on either side
_MARGIN_S, _COVERT_MARGIN_S = 0.3, 0.6
_PREPARATION_S = 0.7
_LONGEST_SILENCE_S = 5.0
_SELECTION_P = 0.01
_SHRINKAGE = 0.01  # rates 50 ms apart under a 300 ms kernel are all but collinear
_FOLDS = 10
_SHUFFLES = 49


def add_silences(utterances: Sequence[Utterance]) -> list[Utterance]:
    """If none is labelled: the pause after each utterance, less the preparation of the next."""
    if any(utterance.condition == "silence" for utterance in utterances):
        return list(utterances)
    pauses = [
        (before.end_s, min(after.start_s - _PREPARATION_S, before.end_s + _LONGEST_SILENCE_S))
        for before, after in pairwise(utterances)
    ]
    return sorted([*utterances, *(Utterance(a, b, "", "silence") for a, b in pauses if a < b)])


def number_trials(epochs: Sequence[Utterance]) -> NDArray[np.intp]:
    """A trial is a run of utterances of one sentence, with the silences that follow them."""
    sentence, begins = None, []
    for epoch in epochs:
        begins.append(epoch.condition != "silence" and epoch.label != sentence)
        sentence = epoch.label if begins[-1] else sentence
    return np.maximum(np.cumsum(begins) - 1, 0)


def classify_conditions(
    counts: NDArray[np.float64], epochs: Sequence[Utterance], seed: int, progress: Progress
) -> dict:
    """From (bins, units) spike counts: each condition's MCC against the others, and chance."""
    bins = [_bins(epoch) for epoch in epochs]
    kept = [k for k, epoch in enumerate(epochs) if len(bins[k]) and epoch.condition in NAMES]
    present = [name for name in NAMES if any(epochs[k].condition == name for k in kept)]
    require(len(present), 2, "of the conditions spoken, covert and silence, in epochs over 1 s")
    trials, trial_of = np.unique(number_trials(epochs)[kept], return_inverse=True)
    require(len(trials), 4, "trials (runs of one sentence)")
    epoch_of = np.arange(len(kept)).repeat([len(bins[k]) for k in kept])
    rates = ndimage.gaussian_filter1d(counts * BIN_RATE_HZ, _KERNEL_S * BIN_RATE_HZ, axis=0)
    features = windows(rates, np.concatenate([bins[k] for k in kept]), _CONTEXT)

    truth = np.array([present.index(epochs[k].condition) for k in kept])
    labellings = relabellings(truth, stretches(truth, fewest=1), _SHUFFLES, seed)[:, epoch_of]
    decided = np.empty_like(labellings)
    folds = list(split(contiguous_folds(len(trials), _FOLDS)[trial_of][epoch_of]))
    for done, (train, test) in enumerate(folds, 1):
        decided[:, test] = select_and_classify(
            features[train], labellings[:, train], features[test]
        )
        progress("Classifying conditions", done, len(folds))

    # Matthews's coefficient is Pearson's, between two columns of yes or no.
    mcc = correlation(*(np.eye(len(present))[labels] for labels in (decided, labellings)))
    return {
        "p_value": float(permutation_p_value(mcc[0].mean(), mcc[1:].mean(axis=1))),
        "in_runs": in_runs([epochs[k].condition for k in kept]),
        "mcc": {NAMES[name]: float(mcc[0, k]) for k, name in enumerate(present)},
        "mcc_chance_sd": {NAMES[name]: float(mcc[1:, k].std()) for k, name in enumerate(present)},
        "confusions": confusions(labellings[0], decided[0], len(present)).tolist(),
    }


def select_and_classify(
    training: NDArray[np.float64], labellings: NDArray[np.intp], test: NDArray[np.float64]
) -> NDArray[np.intp]:
    """(labellings, test rows): Kruskal-Wallis selection, then LDA with equal priors.

    Ranks and the total covariance do not depend on the labels. Finding them once is what lets
    every shuffle repeat the selection and the fit.
    """
    mean, spread = training.mean(axis=0), training.std(axis=0) + 1e-9
    training, test = (training - mean) / spread, (test - mean) / spread
    ranks = stats.rankdata(np.ascontiguousarray(training.T), axis=1).T - (len(training) + 1) / 2
    rank_variance = ranks.var(axis=0, ddof=1) + 1e-9
    total = training.T @ training / len(training)
    decided = []
    for labels in labellings:
        classes, sizes = np.unique(labels, return_counts=True)
        averaging = (labels == classes[:, None]) / sizes[:, None]
        kruskal = sizes @ (averaging @ ranks) ** 2 / rank_variance
        needed = stats.chi2.isf(_SELECTION_P, max(len(classes) - 1, 1))
        chosen = np.flatnonzero(kruskal >= min(needed, kruskal.max()))
        means = (averaging @ training)[:, chosen]
        within = total.take(chosen, 0).take(chosen, 1) - means.T * (sizes / len(labels)) @ means
        within[np.diag_indices_from(within)] += _SHRINKAGE
        factor = linalg.cho_factor(within, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve(factor, means.T, check_finite=False)
        scores = test[:, chosen] @ weights - np.sum(means.T * weights, axis=0) / 2
        decided.append(classes[scores.argmax(axis=1)])
    return np.array(decided)


def _bins(epoch: Utterance) -> NDArray[np.intp]:
    lead_s = _COVERT_MARGIN_S if epoch.condition == "covert" else _MARGIN_S
    start_s, end_s = epoch.start_s + lead_s, epoch.end_s - _MARGIN_S
    return np.arange(round(start_s * BIN_RATE_HZ), round(end_s * BIN_RATE_HZ))
