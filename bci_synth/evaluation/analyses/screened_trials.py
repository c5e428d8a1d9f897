"""Trials decoded by any decoder of the registry, fitted anew for each fold as the loop fits it.

Refitting every candidate in every inner fold would take too long, so a ridge regression screens
the targets, bands and context there. Short trials come this way too, whatever their decoder.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix, Rows
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.lag_search import TRIAL_LAGS, affordable_lags
from bci_synth.decoding.linear.sums import average_blocks
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.decoding.training import FoldDealer, LabelledTrial, Training
from bci_synth.evaluation.analyses.coarse_clock import LEAD_MEMORIES
from bci_synth.evaluation.analyses.permuted_fit import PermutedFits, contribution, fit_trials
from bci_synth.evaluation.analyses.trials import TrialAnalysis
from bci_synth.evaluation.inputs.features_and_trials import (
    BandSet,
    Features,
    Space,
    TrialSet,
    scored_span,
)
from bci_synth.evaluation.validation.comparison import Candidate, Comparison
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Split
from bci_synth.evaluation.validation.held_out import Decoded, FoldResult, compare_folds
from bci_synth.evaluation.validation.tally import accuracy_of
from bci_synth.settings import DecoderSettings
from bci_synth.tasks.choice import HELD_PHONEMES
from calibration.response import LONGEST_RESPONSE_S
from calibration.score import nearest_target
from calibration.trials import FRAME_RATE_HZ, to_frames

_SCREENED_FRAMES = 45  # are averaged into a row
_SCORED_EVERY, _FEWEST_SCORED = 40, 5
_SHORTLIST = 3
_WORTH_CONTEXT = 0.01  # of accuracy
_MOST_INPUTS = 1024


@dataclass(frozen=True, eq=False)
class ScreenedProblem:
    """All that a job needs."""

    trials: TrialSet
    spaces: Sequence[Space]
    models: Sequence[str]
    references: Sequence[str]  # models that are ranked beside those, and cannot win
    decoder: DecoderSettings
    chooses_context: bool
    features: Features

    @cached_property
    def band_sets(self) -> list[BandSet]:
        return self.features.usable_sets


class _Screened(NamedTuple):
    """What one fold's training trials say."""

    lag_s: float
    evidence: Matrix  # (spaces, band sets): the accuracy in the inner folds
    picks: list[Candidate]  # for each space
    space: int
    contributions: list[Matrix]


class _Job(NamedTuple):
    training: Rows
    tested: Rows
    lag_s: float
    candidate: Candidate


class ScreenedTrials(TrialAnalysis):
    def __init__(self, problem: ScreenedProblem, options: Options, executor: Executor) -> None:
        super().__init__(problem.features, problem.trials, options, executor)
        self.problem = problem

    @override
    def decode(self) -> Comparison:
        """The ranking has the current settings, and those that screened best."""
        problem, executor, folds = self.problem, self.executor, self.folds
        decoder = problem.decoder
        screened = list(executor.run("Choosing the features", _screen, problem, folds))
        inputs = [
            Candidate(space.kind, bands, "", decoder.lags, decoder.lag_s)
            for space, bands in product(problem.spaces, problem.band_sets)
        ]
        evidence = np.mean([each.evidence for each in screened], axis=0)
        best = [inputs[i] for i in np.argsort(-evidence, None, kind="stable")[:_SHORTLIST]]
        overall = [each.picks[each.space]._replace(model="") for each in screened]
        shortlist = dict.fromkeys([inputs[0], max(overall, key=overall.count), *best])
        models = *problem.models, *problem.references
        ranked = [each._replace(model=model) for each in shortlist for model in models]
        picked = [pick for each in screened for pick in each.picks]
        candidates = list(dict.fromkeys([*ranked, *picked]))
        wanted = [
            (number, place)
            for number, each in enumerate(screened)
            for place, candidate in enumerate(candidates)
            if candidate in ranked or candidate in each.picks
        ]
        jobs = [_Job(*folds[n], screened[n].lag_s, candidates[place]) for n, place in wanted]
        decoded: list[dict[int, Decoded]] = [{} for _ in folds]
        parts = executor.run("Decoding", _decode, problem, jobs)
        for (number, place), part in zip(wanted, parts, strict=True):
            decoded[number][place] = part
        results = [
            FoldResult(own, [*map(candidates.index, each.picks)], each.space, each.contributions)
            for own, each in zip(decoded, screened, strict=True)
        ]
        return compare_folds(
            results,
            candidates,
            self.trials,
            problem.spaces,
            fold_of=self.fold_of,
            hits_hz=FRAME_RATE_HZ,
            rivals=problem.models,
        )

    @override
    def tallies(self, splits: Sequence[Split], winner: Candidate) -> list[Matrix]:
        lags_s = [self.trials.cue_lag_s(fold.training, self.features) for fold in self.folds]
        jobs = [_Job(*each, lags_s[self.fold_of[each.tested[0]]], winner) for each in splits]
        parts = self.executor.run("Learning curve", _decode, self.problem, jobs)
        return [part.tally(_space(self.problem, winner), self.trials.labels) for part in parts]


def _space(problem: ScreenedProblem, candidate: Candidate) -> Space:
    return next(space for space in problem.spaces if space.kind == candidate.targets)


def _screen(problem: ScreenedProblem, fold: Split) -> _Screened:
    (training, tested), trials, decoder = fold, problem.trials, problem.decoder
    lag_s, inner = trials.cue_lag_s(training, problem.features), trials.inner_folds(training)
    frames = trials.rows_after(lag_s, problem.features.clean)

    def screen(sets: Sequence[BandSet], lags: int) -> tuple[Matrix, list[Matrix]]:
        """The evidence, and by space the contributions to the widest set."""
        context = Context(lags, to_frames(decoder.lag_s))
        lagged = (context.of(problem.features.values, own) for own in frames)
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
    problem: ScreenedProblem, pick: Candidate, inner: Sequence[Rows], lag_s: float
) -> str:
    """On the last inner fold."""
    labels, training = problem.trials.labels, np.sort(np.concatenate([inner[0][:0], *inner[:-1]]))
    if len(problem.models) == 1 or len(set(labels[training])) < 2:
        return problem.models[0]

    def accuracy(model: str) -> float:
        part = _decode(problem, _Job(training, inner[-1], lag_s, pick._replace(model=model)))
        return float(accuracy_of(part.tally(_space(problem, pick), labels)))

    return max(problem.models, key=accuracy)


def _decode(problem: ScreenedProblem, job: _Job) -> Decoded:
    candidate, trials, values = job.candidate, problem.trials, problem.features.values
    settings = problem.decoder.model_copy(update={"model": candidate.model, "lags": candidate.lags})
    space, decoder = _space(problem, candidate), HELD_PHONEMES.decoder(settings)
    context, columns, count = decoder.context, candidate.bands.columns, len(values)
    frames = trials.rows_after(job.lag_s, problem.features.clean)
    dealer, labelled = FoldDealer(), []
    for trial in job.training:
        label, rows = trials.trials[trial].label, frames[trial]
        first = max(rows[0] - context.lags * context.step, 0)
        own, target = values[first : rows[-1] + 1, columns], space.table[trials.labels[trial]]
        fold = dealer.next(label)
        labelled.append(LabelledTrial.of_rows(label, own, rows - first, target, fold=fold))
    model = decoder.fit(Training(labelled)).model

    # The decoder runs on through neighbouring trials and rests, as it would live.
    lead = max(to_frames(LEAD_MEMORIES * settings.memory_s), FRAME_RATE_HZ)
    lag_s, is_run = job.lag_s if trials.by_lag else None, np.zeros(count, bool)
    spans = [scored_span(trials.trials[trial], count, lag_s) for trial in job.tested]
    onsets = [to_frames(trials.trials[trial].onset_s) for trial in job.tested]
    for onset, span in zip(onsets, spans, strict=True):
        is_run[max(onset - lead, 0) : span.stop] = True
    inputs = context.of(values, np.flatnonzero(is_run))[:, np.tile(columns, context.lags + 1)]
    outputs, place = model.predict(inputs), np.cumsum(is_run) - 1
    nearest = nearest_target(outputs, space.table, space.scale)
    hits, scored = [], []
    for trial, onset, span in zip(job.tested, onsets, spans, strict=True):
        early = place[onset : min(span.stop, onset + to_frames(LONGEST_RESPONSE_S))]
        hits.append(nearest[early] == trials.labels[trial])
        every = int(np.clip(len(span) // _FEWEST_SCORED, 1, _SCORED_EVERY))
        scored.append(np.array(span[min(every, len(span)) // 2 :: every]))
    shaper = OutputShaper(space.table, model.metric, settings.confine, settings.pull)
    output = np.array([shaper.step(row) for row in outputs[place[np.concatenate(scored)]]])
    trial_of = np.repeat(job.tested, [len(own) for own in scored])
    return Decoded(np.concatenate(scored), trial_of, output, hits)
