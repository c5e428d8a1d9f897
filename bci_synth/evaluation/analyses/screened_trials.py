"""Trials decoded by any decoder of the registry, fitted anew for each fold as the loop fits it.

Refitting every candidate in every inner fold would take too long, so a ridge regression screens
the targets, bands and context there. Short trials come this way too, whatever their decoder.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.decoder import decoder_named
from bci_synth.decoding.linear.lag_search import TRIAL_LAGS, affordable_lags
from bci_synth.decoding.linear.model import add_lags
from bci_synth.decoding.linear.sums import TrainingSet, average_blocks
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.evaluation.analyses.coarse_clock import LEAD_MEMORIES
from bci_synth.evaluation.analyses.permuted_fit import PermutedFits, contribution, fit_trials
from bci_synth.evaluation.inputs.features_and_trials import (
    BandSet,
    Mask,
    Space,
    TrialSet,
    scored_span,
)
from bci_synth.evaluation.validation.comparison import (
    Candidate,
    Comparison,
    LearningCurve,
    curve_over_stretches,
)
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Rows, split
from bci_synth.evaluation.validation.held_out import Decoded, FoldResult, compare_folds
from bci_synth.evaluation.validation.tally import accuracy_of
from bci_synth.settings import DecoderSettings
from calibration.pairing import Example
from calibration.response import LONGEST_RESPONSE_S
from calibration.score import nearest_target
from calibration.short_trials import estimate_short_lag, lagged_rows
from calibration.trials import FRAME_RATE_HZ, to_frames

_SCREENED_FRAMES = 45  # are averaged into a row
_SCORED_EVERY, _FEWEST_SCORED = 40, 5
_SHORTLIST = 3
_WORTH_CONTEXT = 0.01  # of accuracy
_MOST_INPUTS = 1024


@dataclass(frozen=True, eq=False)
class RefitProblem:
    """All that a job needs."""

    trials: TrialSet
    spaces: Sequence[Space]
    band_sets: Sequence[BandSet]
    models: Sequence[str]
    references: Sequence[str]  # models that are ranked beside those, and cannot win
    decoder: DecoderSettings
    chooses_context: bool
    fold_of: Rows
    values: NDArray[np.floating]  # (frames, features)
    clean: Mask


class _Screened(NamedTuple):
    """What one fold's training trials say."""

    lag_s: float
    evidence: Matrix  # (spaces, band sets): the accuracy in the inner folds
    picks: list[Candidate]  # for each space
    space: int
    contributions: list[Matrix]


class _Task(NamedTuple):
    training: Rows
    tested: Rows
    lag_s: float
    candidate: Candidate


def compare_refitted(problem: RefitProblem, executor: Executor) -> Comparison:
    """Without its chance. The ranking has the current settings, and those that screened best."""
    folds, decoder = list(split(problem.fold_of)), problem.decoder
    screened = list(executor.run("Choosing the features", _screen, problem, folds))
    inputs = [
        Candidate(space.kind, bands, "", decoder.lags, decoder.lag_s)
        for space, bands in product(problem.spaces, problem.band_sets)
    ]
    best = np.argsort(-np.mean([each.evidence for each in screened], axis=0), None, kind="stable")
    overall = [each.picks[each.space]._replace(model="") for each in screened]
    shortlist = [
        inputs[0],
        max(overall, key=overall.count),
        *(inputs[i] for i in best[:_SHORTLIST]),
    ]
    models = *problem.models, *problem.references
    ranked = [each._replace(model=model) for each in dict.fromkeys(shortlist) for model in models]
    candidates = list(dict.fromkeys([*ranked, *(pick for each in screened for pick in each.picks)]))
    wanted = [
        (number, place)
        for number, each in enumerate(screened)
        for place, candidate in enumerate(candidates)
        if candidate in ranked or candidate in each.picks
    ]
    tasks = [_Task(*folds[n], screened[n].lag_s, candidates[place]) for n, place in wanted]
    decoded: list[dict[int, Decoded]] = [{} for _ in folds]
    for (number, place), part in zip(
        wanted, executor.run("Decoding", _decode, problem, tasks), strict=True
    ):
        decoded[number][place] = part
    results = [
        FoldResult(own, [*map(candidates.index, each.picks)], each.space, each.contributions)
        for own, each in zip(decoded, screened, strict=True)
    ]
    scope = problem.trials, problem.spaces, problem.fold_of
    return compare_folds(results, candidates, *scope, FRAME_RATE_HZ, problem.models)


def refitted_learning_curve(
    problem: RefitProblem, winner: Candidate, executor: Executor
) -> LearningCurve:
    lag_of = [
        cue_lag_s(problem.trials, training, problem.values, problem.clean)
        for training, _ in split(problem.fold_of)
    ]

    def tally(splits: list[tuple[Rows, Rows]]) -> list[Matrix]:
        tasks = [_Task(*fold, lag_of[problem.fold_of[fold[1][0]]], winner) for fold in splits]
        parts = executor.run("Learning curve", _decode, problem, tasks)
        return [part.tally(_space(problem, winner), problem.trials.labels) for part in parts]

    return curve_over_stretches(problem.trials, problem.fold_of, tally)


def training_rows(trials: TrialSet, clean: Mask, lag_s: float) -> Sequence[Rows]:
    """Each trial's frames to learn from."""
    if not trials.by_lag:
        return trials.rows
    lagged = [lagged_rows(trial, lag_s, len(clean)) for trial in trials.trials]
    pairs = zip(lagged, trials.rows, strict=True)
    return [rows[clean[rows]] if clean[rows].any() else unlagged for rows, unlagged in pairs]


def cue_lag_s(trials: TrialSet, training: Rows, values: NDArray, clean: Mask) -> float:
    """From a cue to its features, as the training trials show it. 0 where margins stand for it."""
    if not trials.by_lag:
        return 0.0
    return estimate_short_lag(
        [Example(0, values, clean, tuple(trials.trials[i] for i in training))]
    )


def _space(problem: RefitProblem, candidate: Candidate) -> Space:
    return next(space for space in problem.spaces if space.kind == candidate.targets)


def _screen(problem: RefitProblem, fold: tuple[Rows, Rows]) -> _Screened:
    (training, tested), trials, decoder = fold, problem.trials, problem.decoder
    lag_s, inner = (
        cue_lag_s(problem.trials, training, problem.values, problem.clean),
        trials.inner_folds(training),
    )
    frames = training_rows(trials, problem.clean, lag_s)

    def screen(sets: Sequence[BandSet], lags: int) -> tuple[Matrix, list[Matrix]]:
        """The evidence, and by space the contributions to the widest set."""
        lagged = (add_lags(problem.values, lags, to_frames(decoder.lag_s), own) for own in frames)
        rows = [average_blocks(x, _SCREENED_FRAMES) for x in lagged]
        if lags > decoder.lags:  # one set, whose columns alone are worth summing
            rows = [x[:, np.tile(sets[0].columns, lags + 1)] for x in rows]
            usables = [np.ones(rows[0].shape[1], bool)]
        else:
            usables = [np.tile(bands.columns, lags + 1) for bands in sets]
        labels = trials.labels[None]
        fits = list(fit_trials(rows, inner, labels, problem.spaces, usables, decoder.penalty))

        def held(part: Rows) -> tuple[Matrix, Rows]:
            lengths = [len(rows[trial]) for trial in part]
            return np.concatenate([rows[i] for i in part]), np.repeat(trials.labels[part], lengths)

        parts, (x, cued) = [held(part) for part in inner], held(tested)
        widest = max(fits, key=lambda by_space: len(by_space[0].fits.columns))
        evidence = [
            [_accuracy(own[i], space, parts) for own in fits]
            for i, space in enumerate(problem.spaces)
        ]
        return np.array(evidence), [
            contribution(each.projection(0), x, space.table[cued], lags)
            for each, space in zip(widest, problem.spaces, strict=True)
        ]

    evidence, contributions = screen(problem.band_sets, decoder.lags)
    picks = [
        Candidate(space.kind, problem.band_sets[own.argmax()], "", decoder.lags, decoder.lag_s)
        for space, own in zip(problem.spaces, evidence, strict=True)
    ]
    space, score = int(evidence.max(axis=1).argmax()), evidence.max()
    if problem.chooses_context and trials.by_lag:
        bands = picks[space].bands
        for lags in affordable_lags(TRIAL_LAGS, int(bands.columns.sum()), _MOST_INPUTS):
            if (longer := screen([bands], lags)[0][space, 0]) <= score + _WORTH_CONTEXT:
                break
            picks[space], score = picks[space]._replace(lags=lags), longer
    model = _choose_model(problem, picks[space], inner, lag_s)
    picks = [pick._replace(model=model) for pick in picks]
    return _Screened(lag_s, evidence, picks, space, contributions)


def _accuracy(permuted: PermutedFits, space: Space, parts: Sequence[tuple[Matrix, Rows]]) -> float:
    right = [np.zeros(0, bool)]
    for fold, estimator in permuted.fits.inner.items():
        x, cued = parts[fold]
        [outputs] = permuted.outputs(estimator.estimate(x[:, permuted.fits.columns]))
        right.append(nearest_target(outputs, space.table, space.scale) == cued)
    return float(sum(map(np.sum, right)) / max(sum(map(len, right)), 1))


def _choose_model(
    problem: RefitProblem, pick: Candidate, inner: Sequence[Rows], lag_s: float
) -> str:
    """On the last inner fold."""
    labels, training = problem.trials.labels, np.sort(np.concatenate([inner[0][:0], *inner[:-1]]))
    if len(problem.models) == 1 or len(set(labels[training])) < 2:
        return problem.models[0]

    def accuracy(model: str) -> float:
        part = _decode(problem, _Task(training, inner[-1], lag_s, pick._replace(model=model)))
        return float(accuracy_of(part.tally(_space(problem, pick), labels)))

    return max(problem.models, key=accuracy)


def _decode(problem: RefitProblem, task: _Task) -> Decoded:
    candidate, trials, count = task.candidate, problem.trials, len(problem.values)
    settings = problem.decoder.model_copy(update={"model": candidate.model, "lags": candidate.lags})
    space, decoder = _space(problem, candidate), decoder_named(settings.model)
    columns = np.tile(candidate.bands.columns, settings.lags + 1)

    def inputs(rows: Rows) -> NDArray[np.floating]:
        return add_lags(problem.values, settings.lags, to_frames(settings.lag_s), rows)[:, columns]

    training, frames = (
        TrainingSet(decoder.block(settings)),
        training_rows(trials, problem.clean, task.lag_s),
    )
    for trial in task.training:
        targets = np.tile(space.table[trials.labels[trial]], (len(frames[trial]), 1))
        training.add(trials.trials[trial].label, inputs(frames[trial]), targets)
    model, _ = decoder.fit(training, settings, None)

    # The decoder runs on through neighbouring trials and rests, as it would live.
    lead = max(to_frames(LEAD_MEMORIES * settings.memory_s), FRAME_RATE_HZ)
    lag_s, is_run = task.lag_s if trials.by_lag else None, np.zeros(count, bool)
    spans = [scored_span(trials.trials[trial], count, lag_s) for trial in task.tested]
    onsets = [to_frames(trials.trials[trial].onset_s) for trial in task.tested]
    for onset, span in zip(onsets, spans, strict=True):
        is_run[max(onset - lead, 0) : span.stop] = True
    outputs, place = model.predict(inputs(np.flatnonzero(is_run))), np.cumsum(is_run) - 1
    nearest = nearest_target(outputs, space.table, space.scale)
    hits, scored = [], []
    for trial, onset, span in zip(task.tested, onsets, spans, strict=True):
        early = place[onset : min(span.stop, onset + to_frames(LONGEST_RESPONSE_S))]
        hits.append(nearest[early] == trials.labels[trial])
        every = int(np.clip(len(span) // _FEWEST_SCORED, 1, _SCORED_EVERY))
        scored.append(np.array(span[min(every, len(span)) // 2 :: every]))
    shaper = OutputShaper(space.table, model.metric, settings.confine, settings.pull)
    output = np.array([shaper.step(row) for row in outputs[place[np.concatenate(scored)]]])
    trial_of = np.repeat(task.tested, [len(own) for own in scored])
    return Decoded(np.concatenate(scored), trial_of, output, hits)
