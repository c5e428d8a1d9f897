"""Trials decoded as the live loop would, with every choice made inside the training folds.

A fold is made of whole rounds, and a permutation shuffles the labels within each round. That is
how the protocol drew them, so drift cannot favour the true labels. It also leaves every trial in
its fold, outer and inner, which lets all permutations share the factorisations.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear import add_lags
from bci_synth.decoding.sums import average_blocks
from bci_synth.evaluation.causal_fold import CausalProblem, Task, block_frames, decode_fold
from bci_synth.evaluation.comparison import (
    Candidate,
    Comparison,
    LearningCurve,
    Outcome,
    Ranked,
    curve_over_rounds,
    version_batches,
)
from bci_synth.evaluation.data import Features, Space, TrialSet
from bci_synth.evaluation.folds import Rows, split
from bci_synth.evaluation.steps import Steps
from bci_synth.evaluation.sweep import Sweep
from bci_synth.evaluation.tally import pool
from bci_synth.settings import DecoderSettings
from calibration.cue_order import relabellings
from calibration.score import nearest_target
from calibration.trials import to_frames

_STEP_FRAMES, _SCORED_EVERY = 10, 4
_INNER_STEP_FRAMES = 50


def pose_causal(
    features: Features,
    trials: TrialSet,
    spaces: Sequence[Space],
    models: Sequence[str],
    decoder: DecoderSettings,
    folds: int,
) -> CausalProblem:
    values, lag = features.values, to_frames(decoder.lag_s)
    return CausalProblem(
        trials,
        spaces,
        features.usable_sets,
        models,
        decoder,
        trials.rounds % folds,
        [
            average_blocks(add_lags(values, decoder.lags, lag, r), block_frames(decoder))
            for r in trials.rows
        ],
        Steps.of(values, trials.trials, decoder, _STEP_FRAMES, _SCORED_EVERY),
        Steps.of(values, trials.trials, decoder, _INNER_STEP_FRAMES, 1),
    )


def compare_causal(
    problem: CausalProblem, permutations: int, seed: int, sweep: Sweep
) -> Comparison:
    trials, steps = problem.trials, problem.steps
    labels = relabellings(trials.labels, trials.rounds, permutations, seed)
    folds, batches = list(split(problem.fold_of)), version_batches(len(labels))
    tasks = [Task(*fold, labels[batch], batch[0] == 0) for batch in batches for fold in folds]
    results = list(sweep.run("Decoding and permuting", decode_fold, problem, tasks))

    def gathered(parts: Sequence[Matrix]) -> Matrix:
        """(folds, versions, ...) from one array a task."""
        return np.array([np.concatenate(parts[i :: len(folds)]) for i in range(len(folds))])

    by_space = list(zip(*results, strict=True))
    choice = np.argmax([gathered([d.evidence for d in parts]) for parts in by_space], axis=0)
    trial_of = steps.trial_of[steps.scored]
    cued = trials.labels[trial_of]
    in_time = np.argsort(np.argsort(problem.fold_of[trial_of], kind="stable"))
    outcomes, chance, ranking = [], [], []
    for index, (space, parts) in enumerate(zip(problem.spaces, by_space, strict=True)):
        tallies, true = gathered([d.tallies for d in parts])[:, 1:], parts[: len(folds)]
        chance.append(np.einsum("fv,fv...->v...", choice[:, 1:] == index, tallies))
        output = np.concatenate([d.output for d in true])[in_time]
        nearest = nearest_target(output, space.table, space.scale)
        scored = steps.frames[steps.scored], trial_of, output, space.table[cued]
        outcomes.append(Outcome(space.kind, space.names, *scored, tallies.sum(0), cued, nearest))
        scores = zip(*pool([np.sum([d.candidates for d in true], axis=0)]), strict=True)
        for (bands, model), (r, accuracy) in zip(
            product(problem.band_sets, problem.models), scores, strict=True
        ):
            ranking.append(Ranked(Candidate(space.kind, bands, model), float(r), float(accuracy)))
    ranking.sort(key=lambda ranked: -(ranked.accuracy or 0))
    winning = by_space[[space.kind for space in problem.spaces].index(ranking[0].candidate.targets)]
    contribution = np.mean([d.contribution for d in winning[: len(folds)]], axis=0)
    chosen = choice[problem.fold_of, 0] == np.arange(len(outcomes))[:, None]
    return Comparison(outcomes, chosen, chance, ranking, contribution, len(folds))


def causal_learning_curve(problem: CausalProblem, winner: Candidate, sweep: Sweep) -> LearningCurve:
    spaces = [space for space in problem.spaces if space.kind == winner.targets]
    alone = replace(problem, spaces=spaces, band_sets=[winner.bands], models=[winner.model])
    labels = problem.trials.labels

    def tally(splits: list[tuple[Rows, Rows]]) -> list[Matrix]:
        tasks = [Task(*trials, labels[None], False) for trials in splits]
        return [d.tallies[0] for [d] in sweep.run("Learning curve", decode_fold, alone, tasks)]

    return curve_over_rounds(labels, problem.fold_of, tally)
