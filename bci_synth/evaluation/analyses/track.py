"""Targets that keep moving: contiguous folds, and chance from shifting the targets in time.

The inner folds choose the bands, then how many earlier frames of them to use, then the model.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.model import Matrix, Rows
from bci_synth.decoding.linear.decoder import filtering_decoders
from bci_synth.decoding.linear.lag_search import TRACK_LAGS, affordable_lags
from bci_synth.decoding.linear.projection import whiten_rows
from bci_synth.decoding.training import FOLDS
from bci_synth.evaluation.analyses.baseline import track_baseline
from bci_synth.evaluation.analyses.track_fold import (
    ContextTried,
    InnerFit,
    Summed,
    TrackInputs,
    TrackProblem,
    curve_points,
    sum_cell,
    try_bands,
    try_context,
)
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Features, Track
from bci_synth.evaluation.validation.comparison import Candidate, Comparison, DecodedTargets, Ranked
from bci_synth.evaluation.validation.cross_validation import (
    Analysis,
    Baseline,
    LearningCurve,
    Options,
)
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import contiguous_folds
from bci_synth.evaluation.validation.tally import PRODUCTS, make_tally, pool
from bci_synth.evaluation.validation.tuning import Tuning
from bci_synth.settings import DecoderSettings
from calibration.verdict import allow_for_cross_validation, shift_test, shifted_products
from corpora.errors import InputError

_GAP_S = 0.5  # at each end of a fold, not learnt from: its neighbour shares windows and noise
_STRETCH_S = 5.0  # stands in for a trial in the intervals
_FEWEST_FRAMES = 20  # in a fold
_MOST_INPUTS = 4096
_MOST_WITH_CONTEXT = (1024, 2000)  # inputs, for long and for short data in five cells
_MOST_PRODUCTS = 1.3e11  # frames times inputs squared
_SMOOTH = 0.8  # the correlation of a feature's neighbouring rows, above which some can be skipped
_LUCK_S = 4.0  # over the data's length: the r by which other bands must beat the first set
_TUNING_FRAMES = 20_000


def pose_track(
    features: Features,
    track: Track,
    models: Sequence[str],
    decoder: DecoderSettings,
    folds: int,
    references: Sequence[str] = (),
) -> TrackProblem:
    length = min(len(features.clean), len(track.values))
    has_targets = np.isfinite(track.values[:length]).all(axis=1)
    frames = np.flatnonzero(features.clean[:length] & has_targets)
    if len(frames) < folds * _FEWEST_FRAMES:
        raise InputError(
            f"Only {len(frames)} frames have both clean features and targets, and {folds} folds "
            f"need {folds * _FEWEST_FRAMES}. Give more data, or check that both start together."
        )
    if (inputs := features.values.shape[1] * (decoder.lags + 1)) > _MOST_INPUTS:
        raise InputError(
            f"The features and their lags make {inputs} inputs, and at most {_MOST_INPUTS} can be "
            "evaluated. Use fewer channels, bands or decoder.lags."
        )
    positions, fold_of = np.arange(len(frames)), contiguous_folds(len(frames), folds)
    stretches = [positions[fold_of == fold] for fold in range(folds)]
    gap = max(min(round(_GAP_S * features.rate_hz), len(stretches[0]) // 10), 1)
    parts = -(-FOLDS // (folds - 1))  # enough for the inner folds
    cells = [cell for stretch in stretches for cell in np.array_split(stretch[gap:-gap], parts)]
    mean = track.values[frames].mean(axis=0)
    targets = (track.values[frames] - mean) * (np.ptp(track.values[frames], axis=0) > 0)
    data = features.rate_hz, features.values, frames, targets, mean, stretches, cells
    return TrackProblem(track, features.usable_sets, models, references, decoder, *data)


class TrackAnalysis(Analysis[Comparison]):
    method = "continuous"

    def __init__(
        self, problem: TrackProblem, chooses_context: bool, options: Options, executor: Executor
    ) -> None:
        super().__init__(options, executor)
        self.problem, self._chooses_context = problem, chooses_context
        self.fold_of = contiguous_folds(len(problem.frames), len(problem.folds))

    @override
    def decode(self) -> Comparison:
        problem, executor = self.problem, self.executor
        folds, kind, decoder = range(len(problem.folds)), problem.track.kind, problem.decoder
        linear = filtering_decoders()
        ranker = next(name for name in (*problem.models, *linear) if name in linear)
        summed = _sum_cells(problem, problem.own_context, executor, "Summing the features")
        tasks = [(fold, ranker) for fold in folds]
        tried = list(executor.run("Choosing the bands", try_bands, summed, tasks))
        del summed
        scores = {
            Candidate(kind, bands, ranker, decoder.lags, decoder.lag_s): _r(
                [t.tallies[i] for t in tried]
            )
            for i, bands in enumerate(problem.band_sets)
        }
        r = np.array([[fitted.r for fitted in each.fitted] for each in tried])
        r[:, 0] += _LUCK_S * problem.rate_hz / len(problem.frames)
        picks = r.argmax(axis=1).tolist()
        own: dict[int, ContextTried] = {}
        for pick in dict.fromkeys(picks):
            # The commonest choice is decoded in every fold, so that it can be ranked.
            wanted = [fold for fold in folds if pick in (picks[fold], mode(picks))]
            starts = {fold: tried[fold].fitted[pick] for fold in wanted}
            bands = problem.band_sets[pick]
            best = _try_contexts(problem, bands, starts, self._chooses_context, executor)
            own |= {fold: best[fold] for fold in wanted if picks[fold] == pick}
            if pick == mode(picks):
                lags, step = mode((each.lags, each.step) for each in best.values())
                is_own = not lags or step == problem.own_context.step
                lag_s = decoder.lag_s if is_own else step / problem.rate_hz
                for model in (*problem.models, *problem.references):
                    output = np.concatenate([best[fold].outputs[model] for fold in folds])
                    candidate = Candidate(kind, bands, model, lags, lag_s)
                    scores[candidate] = _r([make_tally(output, problem.targets)])

        count = len(problem.frames)
        stretches = max(round(count / problem.rate_hz / _STRETCH_S), 2 * len(folds))
        output = np.concatenate([own[fold].outputs[own[fold].model] for fold in folds])
        scored = problem.frames, contiguous_folds(count, stretches), output + problem.target_mean
        truth = problem.track.values[problem.frames]
        ranking = [Ranked(candidate, r, None) for candidate, r in scores.items()]
        self._curve = np.sum([own[fold].curve for fold in folds], axis=0)
        return Comparison(
            [DecodedTargets(kind, problem.track.names, *scored, truth, np.empty(0))],
            np.ones((1, stretches), bool),
            [],
            sorted(ranking, key=lambda each: (each.candidate.model not in problem.models, -each.r)),
            np.mean([each.contribution for each in tried], axis=0),
            len(folds),
        )

    @override
    def describe(self, held_out: Comparison) -> str:
        return f"mean r = {held_out.scores[0]:z.2f}"

    @override
    def with_chance(self, held_out: Comparison) -> Comparison:
        """The score must beat its shifts both as it is and without each fold's trend.

        A trend that features and targets happen to share would survive no shift, and so would pass.
        """
        problem, permutations = self.problem, self.options.permutations
        [outcome], shifts = held_out.outcomes, _shifts(len(problem.frames), permutations)[1:]
        chance = np.tile(outcome.tallies.sum(axis=0), (len(shifts), 1, 1))
        products = shifted_products(outcome.decoded, outcome.truth, shifts)
        chance[:, PRODUCTS] = allow_for_cross_validation(products)
        pair = outcome.decoded - problem.target_mean, problem.targets
        tests = [
            shift_test(decoded, truth, shifts, cross_validated=True)
            for decoded, truth in (pair, [_detrended(each, problem.folds) for each in pair])
        ]
        outcomes, p_value = [replace(outcome, chance=chance)], max(test.p_value for test in tests)
        return replace(
            held_out, outcomes=outcomes, chance=[chance], null="shifted", p_value=p_value
        )

    @override
    def learning_curve(self, held_out: Comparison) -> LearningCurve:
        """Ridge's, on the inputs that each fold chose. `decode` made it while it had the sums."""
        seconds = curve_points(self.problem) * len(self.problem.cells[0]) / self.problem.rate_hz
        return LearningCurve(seconds, "seconds", pool([self._curve])[0], None)

    @override
    def baseline(self, held_out: Comparison) -> Baseline:
        return track_baseline(self.problem, held_out, self.executor)

    @override
    def tuning(self, held_out: Comparison) -> Tuning:
        """How much of the targets each feature explains by itself, without each fold's trend."""
        problem, permutations = self.problem, self.options.permutations
        stride = -(-len(problem.frames) // _TUNING_FRAMES)
        folds = [fold[::stride] for fold in problem.folds]
        positions, context = np.concatenate(folds), problem.own_context
        # Only the features lose their trends: shifted targets would otherwise lose theirs twice.
        targets = problem.targets[positions]
        y = (targets @ whiten_rows(targets)[0]).astype(np.float32)
        by_fold = (_detrended(problem.inputs(fold, context), [fold]) for fold in folds)
        x = np.concatenate(list(by_fold), dtype=np.float32)
        variance = np.mean(x**2, axis=0, dtype=float)
        shifts = _shifts(len(y), permutations)
        explained = [
            np.sum((np.roll(y, -shift, 0).T @ x / len(y)) ** 2, axis=0) for shift in shifts
        ]
        strengths = explained / np.where(variance > 0, variance, np.inf)
        return Tuning.of(strengths.reshape(len(shifts), context.lags + 1, -1).max(axis=1))


def _shifts(frames: int, permutations: int) -> Rows:
    """Evenly spaced, from 0."""
    count = min(permutations + 1, frames)
    return np.arange(count) * frames // count


def _detrended(values: NDArray[np.floating], folds: Sequence[Rows]) -> NDArray[np.floating]:
    """Less a line through each fold. What was constant or straight there becomes exactly 0."""
    parts = []
    for part in np.split(values, np.cumsum([len(fold) for fold in folds])[:-1]):
        line = np.linspace(-1, 1, len(part), dtype=part.dtype)
        centred = part - part[0]
        centred -= centred.mean(axis=0)
        rest = centred - np.outer(line, line @ centred / (line @ line))
        varies = np.abs(rest).max(axis=0) > 1e-5 * np.abs(centred).max(axis=0)
        parts.append(np.where(varies, rest, 0))
    return np.concatenate(parts)


def _r(tallies: Sequence[Matrix]) -> float:
    return float(pool([np.sum(tallies, axis=0)])[0])


def _sum_cells(
    problem: TrackProblem, context: TrackInputs, executor: Executor, step: str
) -> Summed:
    tasks = [(cell, context) for cell in problem.cells]
    return Summed(problem, context, list(executor.run(step, sum_cell, problem, tasks)))


def _try_contexts(
    problem: TrackProblem,
    bands: BandSet,
    starts: dict[int, InnerFit],
    chooses: bool,
    executor: Executor,
) -> dict[int, ContextTried]:
    """For the folds in `starts`, which gives each one's fit without a chosen context."""
    own = problem.own_context._replace(columns=np.flatnonzero(bands.columns))
    choices, steps = [own.lags], [own.step]
    if chooses:
        quick = np.clip(np.sqrt(_MOST_PRODUCTS / len(problem.frames)), *_MOST_WITH_CONTEXT)
        most = quick * min(np.sqrt(5 / len(problem.cells)), 1)
        choices += affordable_lags(TRACK_LAGS, len(own.columns), min(most, len(problem.frames) / 4))
        if len(choices) > 1 and own.step > 1 and not _is_smooth(problem, own):
            steps.append(1)
    best: dict[int, ContextTried] = {}
    for step in steps:
        context = TrackInputs(own.columns, choices[-1], step)
        summed = _sum_cells(problem, context, executor, "Adding context")
        tasks = [(fold, choices, start) for fold, start in starts.items()]
        results = executor.run("Decoding", try_context, summed, tasks)
        for fold, tried in zip(starts, results, strict=True):
            if fold not in best or tried.r > best[fold].r:
                best[fold] = tried
    return best


def _is_smooth(problem: TrackProblem, context: TrackInputs) -> bool:
    rows = problem.inputs(problem.folds[0][:2000], context._replace(lags=0))
    varies = np.ptp(rows, axis=0) > 0
    jumps = np.mean(np.diff(rows[:, varies], axis=0) ** 2, axis=0) / rows[:, varies].var(axis=0)
    return not varies.any() or bool(1 - np.median(jumps) / 2 > _SMOOTH)
