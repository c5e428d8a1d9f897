"""Trials decoded by ridge and Kalman, with every choice made inside the training folds.

A fold is made of whole stretches of time, and a permutation shuffles the labels within each, so
drift cannot favour the true labels. That also leaves every trial in its fold, outer and inner,
which lets many permutations share the factorisations.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.decoder import filtering_decoder
from bci_synth.decoding.linear.sums import average_blocks
from bci_synth.evaluation.analyses.coarse_clock import Steps
from bci_synth.evaluation.analyses.linear_fold import LinearProblem, decode_fold, permute_fold
from bci_synth.evaluation.analyses.trials import TrialAnalysis
from bci_synth.evaluation.inputs.features_and_trials import Features, Space, TrialSet, scored_span
from bci_synth.evaluation.validation.comparison import Candidate, Comparison, permutation_batches
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Labellings, Split
from bci_synth.evaluation.validation.held_out import compare_folds
from bci_synth.evaluation.validation.shuffled_chance import needs_no_refits
from bci_synth.evaluation.validation.tally import pool
from bci_synth.settings import DecoderSettings
from bci_synth.tasks.choice import HELD_PHONEMES
from calibration.response import LONGEST_RESPONSE_S
from calibration.trials import FRAME_RATE_HZ, to_frames
from calibration.verdict import BEYOND_DOUBT, stopped_p_value

_STEP_FRAMES, _SCORED_EVERY = 10, 4
_INNER_STEP_FRAMES = 50
_RESPONSE_STEPS_A_MEMORY = 9


def pose_linear(
    features: Features,
    trials: TrialSet,
    spaces: Sequence[Space],
    models: Sequence[str],
    decoder: DecoderSettings,
) -> LinearProblem:
    values, block = features.values, filtering_decoder(decoder, models[0]).block
    context = HELD_PHONEMES.context(decoder)
    spans = [scored_span(trial, len(values)) for trial in trials.trials]
    size = int(np.clip(block // _RESPONSE_STEPS_A_MEMORY, 1, _STEP_FRAMES))
    early = []
    for trial, span in zip(trials.trials, spans, strict=True):
        onset = to_frames(trial.onset_s)
        length = min(span.stop - onset, to_frames(LONGEST_RESPONSE_S))
        early.append(range(onset, onset + (length // size * size or length)))
    return LinearProblem(
        trials,
        spaces,
        features.usable_sets,
        models,
        decoder,
        rows=[average_blocks(context.of(values, rows), block) for rows in trials.rows],
        steps=Steps.of(values, spans, decoder, _STEP_FRAMES, _SCORED_EVERY),
        inner_steps=Steps.of(values, spans, decoder, _INNER_STEP_FRAMES),
        response_steps=Steps.of(values, early, decoder, size),
    )


class LinearTrials(TrialAnalysis):
    def __init__(
        self, features: Features, problem: LinearProblem, options: Options, executor: Executor
    ) -> None:
        super().__init__(features, problem.trials, options, executor)
        self.problem = problem

    @override
    def decode(self) -> Comparison:
        problem = self.problem
        tasks = [Labellings(*fold, self.trials.labels[None]) for fold in self.folds]
        return compare_folds(
            list(self.executor.run("Decoding", decode_fold, problem, tasks)),
            problem.candidates,
            self.trials,
            problem.spaces,
            fold_of=self.fold_of,
            hits_hz=FRAME_RATE_HZ / problem.response_steps.size,
            rivals=problem.models,
        )

    @override
    def with_chance(self, held_out: Comparison) -> Comparison:
        """Repeat it all on permuted labels, for as long as that can change the verdict."""
        trials, permutations, seed = self.trials, self.options.permutations, self.options.seed
        if needs_no_refits(held_out, trials, self.fold_of, seed):
            p_value = max(BEYOND_DOUBT, 1 / (permutations + 1))
            shuffled = super().with_chance(held_out)
            return replace(shuffled, null="beyond doubt", p_value=p_value)

        labels = trials.order.shuffles(permutations, seed)[1:]
        folds, (_, accuracy) = self.folds, held_out.scores
        own: list[list[Matrix]] = [[] for _ in self.problem.spaces]
        taken: list[list[Matrix]] = [[] for _ in self.problem.spaces]
        for number, batch in enumerate(permutation_batches(permutations)):
            tasks = [Labellings(*fold, labels[batch]) for fold in folds]
            step = "Permuting further" if number else "Permuting"
            results = self.executor.run(step, permute_fold, self.problem, tasks)
            choices, by_fold = zip(*results, strict=True)
            for index, tallies in enumerate(zip(*by_fold, strict=True)):
                own[index].extend(np.sum(tallies, axis=0))
                taken[index].extend(np.einsum("fp,fp...->p...", np.equal(choices, index), tallies))
            chance = [np.array(tallies) for tallies in taken]
            if (stopped := stopped_p_value(accuracy, pool(chance)[1], permutations)) is not None:
                break
        pairs = zip(held_out.outcomes, own, strict=True)
        outcomes = [replace(outcome, chance=np.array(tallies)) for outcome, tallies in pairs]
        return replace(held_out, outcomes=outcomes, chance=chance, p_value=stopped)

    @override
    def tallies(self, splits: Sequence[Split], winner: Candidate) -> list[Matrix]:
        spaces = [space for space in self.problem.spaces if space.kind == winner.targets]
        alone = replace(
            self.problem, spaces=spaces, band_sets=[winner.bands], models=[winner.model]
        )
        tasks = [Labellings(*each, self.trials.labels[None]) for each in splits]
        results = self.executor.run("Learning curve", permute_fold, alone, tasks)
        return [own[0] for _, [own] in results]
