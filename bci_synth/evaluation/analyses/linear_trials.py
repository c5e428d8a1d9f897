"""Trials decoded by ridge and Kalman, with every choice made inside the training folds.

A fold is made of whole stretches of time, and a permutation shuffles the labels within each, so
drift cannot favour the true labels. That also leaves every trial in its fold, outer and inner,
which lets many permutations share the factorisations.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.decoder import memory_frames
from bci_synth.decoding.linear.model import add_lags
from bci_synth.decoding.linear.sums import average_blocks
from bci_synth.evaluation.analyses.coarse_clock import Steps
from bci_synth.evaluation.analyses.linear_fold import CausalProblem, Task, decode_fold, permute_fold
from bci_synth.evaluation.inputs.cue_order import Folds
from bci_synth.evaluation.inputs.features_and_trials import Features, Space, TrialSet, scored_span
from bci_synth.evaluation.validation.comparison import (
    Candidate,
    Comparison,
    LearningCurve,
    curve_over_stretches,
    permutation_batches,
)
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Rows, split
from bci_synth.evaluation.validation.held_out import compare_folds
from bci_synth.evaluation.validation.shuffled_chance import needs_no_refits, with_shuffled_chance
from bci_synth.evaluation.validation.tally import pool
from bci_synth.settings import DecoderSettings
from calibration.response import LONGEST_RESPONSE_S
from calibration.trials import FRAME_RATE_HZ, to_frames
from calibration.verdict import BEYOND_DOUBT, stopped_p_value

_STEP_FRAMES, _SCORED_EVERY = 10, 4
_INNER_STEP_FRAMES = 50
_RESPONSE_STEPS_A_MEMORY = 9


def pose_causal(
    features: Features,
    trials: TrialSet,
    spaces: Sequence[Space],
    models: Sequence[str],
    decoder: DecoderSettings,
    folds: Folds,
) -> CausalProblem:
    values, lag, block = features.values, to_frames(decoder.lag_s), memory_frames(decoder)
    spans = [scored_span(trial, len(values)) for trial in trials.trials]
    size = int(np.clip(block // _RESPONSE_STEPS_A_MEMORY, 1, _STEP_FRAMES))
    early = []
    for trial, span in zip(trials.trials, spans, strict=True):
        onset = to_frames(trial.onset_s)
        length = min(span.stop - onset, to_frames(LONGEST_RESPONSE_S))
        early.append(range(onset, onset + (length // size * size or length)))
    return CausalProblem(
        trials,
        spaces,
        features.usable_sets,
        models,
        decoder,
        trials.order.fold_of(folds),
        [average_blocks(add_lags(values, decoder.lags, lag, rows), block) for rows in trials.rows],
        Steps.of(values, spans, decoder, _STEP_FRAMES, _SCORED_EVERY),
        Steps.of(values, spans, decoder, _INNER_STEP_FRAMES),
        Steps.of(values, early, decoder, size),
    )


def compare_causal(problem: CausalProblem, executor: Executor) -> Comparison:
    """Without its chance."""
    trials = problem.trials
    tasks = [Task(*fold, trials.labels[None]) for fold in split(problem.fold_of)]
    results = list(executor.run("Decoding", decode_fold, problem, tasks))
    hits_hz = FRAME_RATE_HZ / problem.response_steps.size
    return compare_folds(
        results,
        problem.candidates,
        trials,
        problem.spaces,
        problem.fold_of,
        hits_hz,
        problem.models,
    )


def with_causal_chance(
    problem: CausalProblem, comparison: Comparison, permutations: int, seed: int, executor: Executor
) -> Comparison:
    """Repeat it all on permuted labels, for as long as that can change the verdict."""
    trials = problem.trials
    if needs_no_refits(comparison, trials, problem.fold_of, seed):
        p_value = max(BEYOND_DOUBT, 1 / (permutations + 1))
        shuffled = with_shuffled_chance(comparison, trials, permutations, seed)
        return replace(shuffled, null="beyond doubt", p_value=p_value)

    labels = trials.order.shuffles(permutations, seed)[1:]
    folds, (_, accuracy) = list(split(problem.fold_of)), comparison.scores
    own: list[list[Matrix]] = [[] for _ in problem.spaces]
    taken: list[list[Matrix]] = [[] for _ in problem.spaces]
    for number, batch in enumerate(permutation_batches(permutations)):
        tasks = [Task(*fold, labels[batch]) for fold in folds]
        step = "Permuting further" if number else "Permuting"
        choices, by_fold = zip(*executor.run(step, permute_fold, problem, tasks), strict=True)
        for index, tallies in enumerate(zip(*by_fold, strict=True)):
            own[index].extend(np.sum(tallies, axis=0))
            taken[index].extend(np.einsum("fp,fp...->p...", np.equal(choices, index), tallies))
        chance = [np.array(tallies) for tallies in taken]
        if (stopped := stopped_p_value(accuracy, pool(chance)[1], permutations)) is not None:
            break
    pairs = zip(comparison.outcomes, own, strict=True)
    outcomes = [replace(outcome, chance=np.array(tallies)) for outcome, tallies in pairs]
    return replace(comparison, outcomes=outcomes, chance=chance, p_value=stopped)


def causal_learning_curve(
    problem: CausalProblem, winner: Candidate, executor: Executor
) -> LearningCurve:
    spaces = [space for space in problem.spaces if space.kind == winner.targets]
    alone = replace(problem, spaces=spaces, band_sets=[winner.bands], models=[winner.model])

    def tally(splits: list[tuple[Rows, Rows]]) -> list[Matrix]:
        tasks = [Task(*trials, problem.trials.labels[None]) for trials in splits]
        return [own[0] for _, [own] in executor.run("Learning curve", permute_fold, alone, tasks)]

    return curve_over_stretches(problem.trials, problem.fold_of, tally)
