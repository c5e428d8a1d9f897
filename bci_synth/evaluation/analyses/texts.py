"""Trials of text, in consecutive folds. Each is scored by the text that its output fits best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import mode

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.projection import whiten_rows
from bci_synth.decoding.targets import SOURCE_SIZE, is_audible
from bci_synth.evaluation.analyses.baseline import text_baseline
from bci_synth.evaluation.inputs.cue_order import CueOrder, require_sessions_to_hold_out
from bci_synth.evaluation.validation.cross_validation import (
    Analysis,
    Baseline,
    LearningCurve,
    Options,
)
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Split
from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.evaluation.validation.tuning import PERMUTATIONS, Tuning
from bci_synth.tasks.choice import RUNNING_SPEECH
from bci_synth.tasks.speech.aligner import FEWEST_TRIALS
from bci_synth.tasks.speech.held_out import (
    DecodedFold,
    DecodedText,
    TextCandidate,
    TextProblem,
    decode_fold,
    onset_of,
)
from calibration.alignment import STEP
from calibration.verdict import ChanceTest, best_fits, shuffle_test
from corpora.acoustics.analysis import mel_cepstral_distortion

_CURVE_SHARES = (0.25, 0.5)  # of the training trials. Each point costs a whole alignment a fold.
_MOST_TUNING_TRIALS = 300
_TUNING_DIRECTIONS = 8


@dataclass(frozen=True, eq=False)
class DecodedTexts:
    folds: Sequence[DecodedFold]
    test: ChanceTest | None = None

    @cached_property
    def trials(self) -> list[DecodedText]:
        return [trial for fold in self.folds for trial in fold.trials]

    @cached_property
    def hits(self) -> Matrix:
        return best_fits([trial.fits for trial in self.trials])

    @property
    def winner(self) -> TextCandidate:
        return mode(fold.chosen for fold in self.folds)


class TextAnalysis(Analysis[DecodedTexts]):
    method = "text"

    def __init__(
        self,
        problem: TextProblem,
        order: CueOrder,
        sessions: Sequence[str],
        options: Options,
        executor: Executor,
    ) -> None:
        super().__init__(options, executor)
        self.problem, self._order, self._sessions = problem, order, sessions
        if options.hold_out == "sessions":
            require_sessions_to_hold_out(order, sessions, FEWEST_TRIALS)
            self.fold_of = order.fold_of("sessions")
        else:
            self.fold_of = np.sort(np.arange(len(problem.examples)) % options.folds)

    def right(self, held_out: DecodedTexts) -> Matrix:
        """For each trial, 1 if its own text fits best. Ties share that."""
        return held_out.hits[np.arange(len(held_out.hits)), self.problem.labels]

    @override
    def decode(self) -> DecodedTexts:
        step = "Aligning and decoding"
        return DecodedTexts(list(self.executor.run(step, decode_fold, self.problem, self.folds)))

    @override
    def describe(self, held_out: DecodedTexts) -> str:
        return f"{self.right(held_out).mean():.0%} of held-out trials fit their own text best"

    @override
    def with_chance(self, held_out: DecodedTexts) -> DecodedTexts:
        test = shuffle_test(
            held_out.hits,
            self.problem.labels,
            cross_validated=True,
            seed=self.options.seed,
            shuffles=self.options.permutations,
            part_of=self._order.part_of,
        )
        return replace(held_out, test=test)

    @override
    def learning_curve(self, held_out: DecodedTexts) -> LearningCurve:
        """Each fold learns from its first trials. The last point is the evaluation's own."""
        model, lags, lag_s = held_out.winner
        alone = replace(self.problem, models=[model], contexts=[(lags, lag_s)])
        sizes, points = [len(fold.training) for fold in self.folds], {}
        for count in (round(share * min(sizes)) for share in _CURVE_SHARES):
            if count >= FEWEST_TRIALS:
                splits = [Split(fold.training[:count], fold.tested) for fold in self.folds]
                step = f"Learning from {count} trials"
                points[float(count)] = DecodedTexts(
                    list(self.executor.run(step, decode_fold, alone, splits))
                )
        points[float(np.mean(sizes))] = held_out
        r = [agreement(each.trials) for each in points.values()]
        accuracy = [self.right(each).mean() for each in points.values()]
        return LearningCurve(np.array(list(points)), "trials", np.array(r), np.array(accuracy))

    @override
    def tuning(self, held_out: DecodedTexts) -> Tuning:
        """How much more each feature goes with a trial's own text than with another.

        Aligning makes any text go with the features, and so does speech as such. Both texts were
        aligned to the same output, so chance exchanges the two at random in each trial.
        """
        problem, context = self.problem, RUNNING_SPEECH.context(self.problem.settings.decoder)
        chosen = np.unique(
            np.linspace(0, len(problem.examples) - 1, _MOST_TUNING_TRIALS).astype(int)
        )
        differences = [held_out.trials[k].aligned - held_out.trials[k].rival for k in chosen]
        whitening = whiten_rows(np.concatenate(differences))[0][:, -_TUNING_DIRECTIONS:]
        products, squares = [], np.zeros(1)
        for index, difference in zip(chosen, differences, strict=True):
            example = problem.examples[index]
            inputs = context.of(example.features)[onset_of(example) :: STEP]
            inputs = (inputs - inputs.mean(axis=0)) * example.clean[onset_of(example) :: STEP, None]
            products.append((difference @ whitening).T.astype(np.float32) @ inputs)
            squares = squares + np.sum(inputs**2, axis=0)
        signs = np.random.default_rng(self.options.seed).choice(
            np.array([-1, 1], np.float32), (1 + PERMUTATIONS, len(chosen))
        )
        signs[0] = 1
        explained = sum((signs @ own) ** 2 for own in np.swapaxes(products, 0, 1))
        shares = explained / np.where(squares > 0, squares * sum(map(len, differences)), np.inf)
        tuning = Tuning.of(shares.reshape(len(signs), context.lags + 1, -1).max(axis=1))
        return tuning._replace(runs=bool(self._order.sessions_in_runs))

    @override
    def baseline(self, held_out: DecodedTexts) -> Baseline | None:
        if (value := text_baseline(self.problem, self.folds)) is None:
            return None
        return Baseline(
            "shrinkage LDA", "trial_accuracy", value, float(self.right(held_out).mean())
        )

    @override
    def hits(self, held_out: DecodedTexts) -> tuple[Matrix, CueOrder, Sequence[str]]:
        return held_out.hits, self._order, self._sessions


def agreement(trials: Sequence[DecodedText], other_text: bool = False) -> float:
    """The mean r of the coordinates, where the target is audible."""
    targets = np.concatenate([t.rival if other_text else t.target for t in trials])
    outputs = np.concatenate([trial.output[::STEP] for trial in trials])
    if (audible := is_audible(targets)).sum() < 2:
        return np.nan
    return float(mean_score(correlation(outputs[audible], targets[audible])))


def distortion_db(trials: Sequence[DecodedText]) -> float:
    """The MCD of the sound, where the target is audible. A mapper's own error is in it."""
    targets = np.concatenate([trial.target_sound for trial in trials])
    sounds = np.concatenate([trial.sound[::STEP] for trial in trials])
    if not (audible := is_audible(targets)).any():
        return np.nan
    return mel_cepstral_distortion(sounds[audible, :-SOURCE_SIZE], targets[audible, :-SOURCE_SIZE])
