"""What the analyses of held trials share."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.evaluation.analyses.baseline import trial_baseline
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.inputs.features_and_trials import Features, TrialSet
from bci_synth.evaluation.inputs.request import PHONEME_TARGETS
from bci_synth.evaluation.validation.comparison import Candidate, Comparison
from bci_synth.evaluation.validation.cross_validation import (
    Analysis,
    Baseline,
    LearningCurve,
    Options,
)
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Split
from bci_synth.evaluation.validation.shuffled_chance import with_shuffled_chance
from bci_synth.evaluation.validation.tally import pool
from bci_synth.evaluation.validation.tuning import Tuning, phoneme_tuning

_CURVE_POINTS = 5


class TrialAnalysis(Analysis[Comparison]):
    method = "causal"

    def __init__(
        self, features: Features, trials: TrialSet, options: Options, executor: Executor
    ) -> None:
        super().__init__(options, executor)
        self.features, self.trials = features, trials
        by_sessions = options.hold_out == "sessions"
        self.fold_of = trials.order.fold_of("sessions" if by_sessions else options.folds)

    @abstractmethod
    def tallies(self, splits: Sequence[Split], winner: Candidate) -> list[Matrix]:
        """One candidate's on each split."""

    @override
    def describe(self, held_out: Comparison) -> str:
        is_phoneme = held_out.outcomes[0].kind in PHONEME_TARGETS
        own = "the cued phoneme" if is_phoneme else "their own class"
        return f"{held_out.scores[1]:.0%} of held-out frames are nearest {own}"

    @override
    def with_chance(self, held_out: Comparison) -> Comparison:
        return with_shuffled_chance(
            held_out, self.trials, self.options.permutations, self.options.seed
        )

    @override
    def learning_curve(self, held_out: Comparison) -> LearningCurve:
        return self._curve(held_out.winner, self.folds)

    @override
    def tuning(self, held_out: Comparison) -> Tuning:
        return phoneme_tuning(self.features, self.trials, self.options.seed)

    @override
    def baseline(self, held_out: Comparison) -> Baseline:
        return trial_baseline(self.features, self.trials, held_out, self.folds, self.executor)

    @override
    def hits(self, held_out: Comparison) -> tuple[Matrix, CueOrder, Sequence[str]]:
        trials = self.trials
        return held_out.nearest_counts(len(trials.phonemes)), trials.order, trials.timeline.names

    def _curve(self, winner: Candidate, folds: Sequence[Split]) -> LearningCurve:
        """Each fold learns from its first few stretches of time."""
        turns, labels = self.trials.order.turns, self.trials.labels
        ranks = [np.unique(turns[fold.training], return_inverse=True)[1] for fold in folds]
        sizes = np.unique(np.geomspace(1, max(map(max, ranks)) + 1, _CURVE_POINTS).round())
        ranked = list(zip(folds, ranks, strict=True))
        points = [[Split(f.training[rank < n], f.tested) for f, rank in ranked] for n in sizes]
        points = [own for own in points if all(np.ptp(labels[each.training]) for each in own)]
        tallies = self.tallies([each for own in points for each in own], winner)
        totals = np.reshape(tallies, (len(points), -1, *tallies[0].shape)).sum(axis=1)
        counts = np.array([np.mean([len(each.training) for each in own]) for own in points])
        return LearningCurve(counts, "trials", *pool([totals]))
