"""Which method suits the inputs, and its steps: decode, test against chance, then the rest."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bci_synth.evaluation.analyses import linear_trials as causal
from bci_synth.evaluation.analyses import screened_trials as refit
from bci_synth.evaluation.analyses import track as continuous
from bci_synth.evaluation.analyses.baseline import track_baseline, trial_baseline
from bci_synth.evaluation.inputs.cue_order import Folds, HoldOut
from bci_synth.evaluation.inputs.request import Inputs
from bci_synth.evaluation.report.result import Evaluation, Method
from bci_synth.evaluation.report.verdict import describe_held_out
from bci_synth.evaluation.thesis import least_squares as thesis
from bci_synth.evaluation.validation.comparison import LINEAR_MODELS, Comparison
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.session_scores import score_sessions
from bci_synth.evaluation.validation.shuffled_chance import with_shuffled_chance
from bci_synth.evaluation.validation.tuning import phoneme_tuning
from bci_synth.settings import Settings


class Options(NamedTuple):
    """`evaluate_decoding` describes them."""

    model: str | None = None
    permutations: int = 100
    folds: int = 5
    seed: int = 0
    announce: Callable[[str], object] = lambda _: None
    hold_out: HoldOut = "trials"

    @property
    def trial_folds(self) -> Folds:
        return "sessions" if self.hold_out == "sessions" else self.folds


def analyse(
    inputs: Inputs,
    settings: Settings,
    given: Mapping[str, Any],
    options: Options,
    executor: Executor,
) -> Evaluation:
    """`given` are the settings that the user wrote or a session brought. They are kept."""
    features, trials, decoder = inputs.features, inputs.trials, settings.decoder
    model, permutations, _, seed, announce, hold_out = options
    written = given.get("decoder", {})
    chooses_context = "lags" not in written and not decoder.lags
    if inputs.rows_are_apart and "memory_s" not in written:
        decoder = decoder.model_copy(update={"memory_s": 0.0})
    models = [model or decoder.model]
    references: list[str] = []
    if model is None:
        others = [name for name in LINEAR_MODELS if name != decoder.model]
        (models if decoder.model in LINEAR_MODELS else references).extend(others)

    def announced(method: Method, comparison: Comparison) -> Comparison:
        announce(
            f"Before any test against chance: {describe_held_out(inputs, method, comparison)}."
        )
        return comparison

    method: Method = "causal"
    if trials is None:
        assert inputs.track is not None
        track = continuous.pose_continuous(
            features, inputs.track, models, decoder, options.folds, references
        )
        comparison, curve = continuous.compare_continuous(track, chooses_context, executor)
        method = "continuous"
        comparison = continuous.with_shifted_chance(
            track, announced(method, comparison), permutations
        )
        tuning, baseline = (
            continuous.track_tuning(track, permutations),
            track_baseline(track, comparison, executor),
        )
        return Evaluation(inputs, settings, given, method, comparison, tuning, curve, baseline)

    folds = options.trial_folds
    if settings.profile == "thesis":
        method, published = "thesis", thesis.pose_thesis(features, trials, inputs.spaces)
        comparison = announced(method, thesis.compare_thesis(published, executor))
        comparison = thesis.with_thesis_chance(published, comparison, permutations, seed, executor)
        curve = thesis.thesis_learning_curve(published, comparison.winner, executor)
    elif models[0] in LINEAR_MODELS and not trials.by_lag:
        linear = causal.pose_causal(features, trials, inputs.spaces, models, decoder, folds)
        comparison = announced(method, causal.compare_causal(linear, executor))
        comparison = causal.with_causal_chance(linear, comparison, permutations, seed, executor)
        curve = causal.causal_learning_curve(linear, comparison.winner, executor)
    else:
        plain = refit.RefitProblem(
            trials, inputs.spaces, features.usable_sets, models, references, decoder,
            chooses_context, trials.order.fold_of(folds), features.values, features.clean,
        )  # fmt: skip
        comparison = announced(method, refit.compare_refitted(plain, executor))
        comparison = with_shuffled_chance(comparison, trials, permutations, seed)
        curve = refit.refitted_learning_curve(plain, comparison.winner, executor)
    tuning = phoneme_tuning(features, trials, seed)
    baseline = trial_baseline(features, trials, comparison, folds, executor)
    evaluation = Evaluation(inputs, settings, given, method, comparison, tuning, curve, baseline)
    if hold_out == "trials":
        return evaluation
    hits, leak = comparison.nearest_counts(len(trials.phonemes)), evaluation.shows == "leak"
    scores = score_sessions(hits, trials.order, trials.timeline.names, leak, permutations, seed)
    return replace(evaluation, sessions=scores)
