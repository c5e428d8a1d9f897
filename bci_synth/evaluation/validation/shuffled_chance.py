"""Chance for trials without refitting: the finished output against shuffled cues."""

from dataclasses import replace

import numpy as np

from bci_synth.core.model import Matrix, Rows
from bci_synth.evaluation.inputs.features_and_trials import TrialSet
from bci_synth.evaluation.validation.comparison import Comparison, DecodedTargets
from bci_synth.evaluation.validation.tally import (
    DECODED,
    FRAMES,
    HITS,
    PRODUCTS,
    TRUTH,
    TRUTH_SQUARES,
    frames_in,
)
from calibration.verdict import allow_for_cross_validation, is_beyond_doubt


def with_shuffled_chance(
    comparison: Comparison, trials: TrialSet, permutations: int, seed: int
) -> Comparison:
    labels = trials.order.shuffles(permutations, seed)[1:]
    every, outcomes, chance = np.ones(len(trials.labels), bool), [], []
    for outcome, chosen in zip(comparison.outcomes, comparison.chosen, strict=True):
        outcomes.append(replace(outcome, chance=_tallies(outcome, labels, every)))
        chance.append(_tallies(outcome, labels, chosen))
    return replace(comparison, outcomes=outcomes, chance=chance, null="shuffled")


def needs_no_refits(comparison: Comparison, trials: TrialSet, fold_of: Rows, seed: int) -> bool:
    """Whether each fold alone shows so much that no permutation could change the verdict."""
    if trials.order.is_repeated:  # the shortcut takes each stretch's cues for a draw of their own
        return False
    hits = comparison.nearest_counts(len(trials.phonemes))
    return is_beyond_doubt(hits, trials.labels, trials.stretches, fold_of, seed)


def _tallies(outcome: DecodedTargets, labels: Rows, kept: np.ndarray) -> Matrix:
    """(permutations, ...) over the trials that are `kept`."""
    assert outcome.cued is not None
    kinds = labels.max() + 1
    table = np.zeros((kinds, outcome.truth.shape[1]))
    table[outcome.cued] = outcome.truth
    own, hits = outcome.tallies[kept], outcome.nearest_counts(kinds)[kept]
    frames, sums = frames_in(own), own[:, DECODED]
    tallies = np.tile(own.sum(axis=0), (len(labels), 1, 1))
    for tally, cues in zip(tallies, labels[:, kept], strict=True):
        truth = table[cues]
        tally[HITS] = hits[np.arange(len(cues)), cues].sum()
        tally[TRUTH], tally[TRUTH_SQUARES] = frames @ truth, frames @ truth**2
        tally[PRODUCTS] = np.sum(sums * truth, axis=0)
    tallies[:, [HITS, PRODUCTS]] = allow_for_cross_validation(tallies[:, [HITS, PRODUCTS]])
    tallies[:, HITS] = tallies[:, HITS].clip(0, tallies[:, FRAMES])
    return tallies
