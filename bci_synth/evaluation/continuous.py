"""Targets that keep moving: contiguous folds, and chance from shifting the targets in time.

The shifts are circular and evenly spaced. They keep all that is slow in features and targets, and
break only their alignment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.decoding.kalman import kalman_model
from bci_synth.decoding.linear import LinearModel, add_lags
from bci_synth.decoding.ridge import ridge_model
from bci_synth.decoding.sums import FOLDS
from bci_synth.evaluation.comparison import (
    Candidate,
    Comparison,
    LearningCurve,
    Outcome,
    Ranked,
    pool_folds,
    version_batches,
)
from bci_synth.evaluation.data import BandSet, Features, Track
from bci_synth.evaluation.folds import Rows, contiguous_folds
from bci_synth.evaluation.metrics import correlation, mean_score
from bci_synth.evaluation.shared_fit import (
    FeatureSums,
    Fits,
    SharedFit,
    TargetSums,
    WhitenedTargets,
    add_features,
    add_targets,
)
from bci_synth.evaluation.sweep import Sweep
from bci_synth.evaluation.tally import make_tally, pool
from bci_synth.settings import DecoderSettings
from corpora.errors import InputError

_GAP_S = 0.5  # at each end of a fold, not learnt from: its neighbour shares windows and noise
_STRETCH_S = 5.0  # stands in for a trial in the intervals
_EXCERPT_FRAMES = 750  # of each inner fold, on which the Kalman filter is tuned and a model chosen
_FEWEST_FRAMES = 20  # in a fold
_MOST_INPUTS = 4096


@dataclass(frozen=True, eq=False)
class ContinuousProblem:
    """All that a job needs. Positions count the usable frames only."""

    track: Track
    band_sets: Sequence[BandSet]
    models: Sequence[str]
    decoder: DecoderSettings
    rate_hz: float
    values: NDArray[np.floating]  # (frames, features)
    frames: Rows  # at each position
    targets: Matrix  # at each position, less `target_mean`
    target_mean: Matrix
    folds: Sequence[Rows]  # of positions
    cells: Sequence[Rows]  # the positions that are learnt from: FOLDS cells in each fold

    def inputs(self, positions: Rows) -> Matrix:
        lag = max(round(self.decoder.lag_s * self.rate_hz), 1)
        return add_lags(self.values, self.decoder.lags, lag, self.frames[positions]).astype(float)

    def truth(self, positions: Rows, shift: int) -> Matrix:
        return self.targets[(positions + shift) % len(self.targets)]


class _Summed(NamedTuple):
    problem: ContinuousProblem
    shifts: Rows
    features: Sequence[FeatureSums]  # of each cell
    targets: Sequence[TargetSums]


class _Decoded(NamedTuple):
    tallies: Matrix  # (shifts, ...) of the candidate that each one chose
    output: Matrix  # the first shift's
    candidates: Matrix  # (band sets x models, ...): the first shift's tallies
    contribution: Matrix


def pose_continuous(
    features: Features, track: Track, models: Sequence[str], decoder: DecoderSettings, folds: int
) -> ContinuousProblem:
    length = min(len(features.clean), len(track.values))
    frames = np.flatnonzero(
        features.clean[:length] & np.isfinite(track.values[:length]).all(axis=1)
    )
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
    cells = [cell for stretch in stretches for cell in np.array_split(stretch[gap:-gap], FOLDS)]
    mean = track.values[frames].mean(axis=0)
    targets = (track.values[frames] - mean) * (np.ptp(track.values[frames], axis=0) > 0)
    data = features.rate_hz, features.values, frames, targets, mean, stretches, cells
    return ContinuousProblem(track, features.usable_sets, models, decoder, *data)


def compare_continuous(
    problem: ContinuousProblem, permutations: int, sweep: Sweep
) -> tuple[Comparison, Matrix]:
    """Also (shifts, features): how much of the targets each feature explains by itself."""
    count, folds = len(problem.frames), len(problem.folds)
    versions = min(permutations + 1, count)
    shifts = np.arange(versions) * count // versions
    tasks = [(fold, _training_cells(problem, fold)) for fold in range(folds)]
    results, strengths = [], []
    for batch in version_batches(versions):
        summed = _sum_cells(problem, shifts[batch], sweep, "Shifting the targets")
        results.append(list(sweep.run("Decoding", _decode_fold, summed, tasks)))
        strengths.append(_strength(summed))
    chance = np.concatenate([np.sum([d.tallies for d in batch], axis=0) for batch in results])[1:]
    true, track = results[0], problem.track
    stretches = max(round(count / problem.rate_hz / _STRETCH_S), 2 * folds)
    output = np.concatenate([d.output for d in true]) + problem.target_mean
    scored = (
        problem.frames,
        contiguous_folds(count, stretches),
        output,
        track.values[problem.frames],
    )
    candidates = [Candidate(track.kind, b, m) for b in problem.band_sets for m in problem.models]
    scores, _ = pool([np.sum([d.candidates for d in true], axis=0)])
    ranking = [Ranked(each, float(r), None) for each, r in zip(candidates, scores, strict=True)]
    comparison = Comparison(
        [Outcome(track.kind, track.names, *scored, chance)],
        np.ones((1, stretches), bool),
        [chance],
        sorted(ranking, key=lambda ranked: -ranked.r),
        np.mean([d.contribution for d in true], axis=0),
        folds,
    )
    return comparison, np.concatenate(strengths)


def continuous_learning_curve(
    problem: ContinuousProblem, winner: Candidate, sweep: Sweep
) -> LearningCurve:
    alone = replace(problem, band_sets=[winner.bands], models=[winner.model])
    summed = _sum_cells(alone, np.zeros(1, np.intp), sweep, "Learning curve")
    folds = range(len(problem.folds))
    points = FOLDS * np.unique(np.linspace(1, len(folds) - 1, 4).round().astype(int))
    tasks = [(fold, _training_cells(problem, fold)[:point]) for point in points for fold in folds]
    tallies = [d.tallies[0] for d in sweep.run("Learning curve", _decode_fold, summed, tasks)]
    r, _ = pool_folds(tallies, len(points))
    return LearningCurve(points * len(problem.cells[0]) / problem.rate_hz, "seconds", r, None)


def _training_cells(problem: ContinuousProblem, fold: int) -> list[int]:
    return [cell for cell in range(len(problem.cells)) if cell // FOLDS != fold]


def _sum_cells(problem: ContinuousProblem, shifts: Rows, sweep: Sweep, step: str) -> _Summed:
    sums = list(sweep.run(step, _sum_cell, problem, [(cell, shifts) for cell in problem.cells]))
    return _Summed(problem, shifts, [x for x, _ in sums], [y for _, y in sums])


def _sum_cell(
    problem: ContinuousProblem, task: tuple[Rows, Rows]
) -> tuple[FeatureSums, TargetSums]:
    positions, shifts = task
    x = problem.inputs(positions)
    shifted = (problem.truth(positions, shift) for shift in shifts)
    sums = zip(*((y.sum(axis=0), y.T @ x, y.T @ y) for y in shifted), strict=True)
    return FeatureSums.of(x), TargetSums(*map(np.array, sums))


def _spread(sums: FeatureSums) -> Matrix:
    """Each input's standard deviation; 0 where that is only rounding."""
    mean_square = np.diag(sums.xx) / sums.rows
    variance = mean_square - (sums.x / sums.rows) ** 2
    return np.sqrt(np.where(variance > 1e-12 * mean_square, variance, 0))


def _strength(summed: _Summed) -> Matrix:
    x, y = add_features(summed.features), add_targets(summed.targets)
    [(mean, products, _)] = WhitenedTargets([y], x.rows).parts
    covariance = (products - mean[:, :, None] * x.x / x.rows) / x.rows
    variance = _spread(x) ** 2
    explained = np.sum(covariance**2, axis=1) / np.where(variance > 0, variance, np.inf)
    return explained.reshape(len(explained), summed.problem.decoder.lags + 1, -1).max(axis=1)


def _decode_fold(summed: _Summed, task: tuple[int, list[int]]) -> _Decoded:
    problem, shifts = summed.problem, summed.shifts
    tested, inner = problem.folds[task[0]], np.array_split(task[1], FOLDS)
    parts = [add_features([summed.features[cell] for cell in cells]) for cells in inner]
    total = add_features(parts)
    targets = WhitenedTargets(
        [add_targets([summed.targets[cell] for cell in cells]) for cells in inner], total.rows
    )
    spread = _spread(total)
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    all_fits = [
        SharedFit(
            parts, scale * np.tile(bands.columns, problem.decoder.lags + 1), [*range(FOLDS)]
        ).fit(targets, problem.decoder.penalty)
        for bands in problem.band_sets
    ]
    inner_positions = [np.concatenate([problem.cells[cell] for cell in cells]) for cells in inner]
    excerpts = [
        p[max(len(p) - _EXCERPT_FRAMES, 0) // 2 :][:_EXCERPT_FRAMES] for p in inner_positions
    ]
    excerpt_inputs, inputs = [problem.inputs(p) for p in excerpts], problem.inputs(tested)

    def candidates(fits: Fits, version: int) -> list[tuple[float, Matrix]]:
        """For each model, its r in the inner folds and its held-out output."""
        one = np.s_[version : version + 1]
        truth = [problem.truth(positions, shifts[version]) for positions in excerpts]
        estimates = [fits.inner[i].estimate(x, one)[0] for i, x in enumerate(excerpt_inputs)]
        [final] = fits.final.estimate(inputs, one)
        results = []
        for name in problem.models:
            model = _model(name, fits, version, estimates, truth)
            inner_output = np.concatenate([model.predict(rows) for rows in estimates])
            r = np.nan_to_num(mean_score(correlation(inner_output, np.concatenate(truth))))
            results.append((float(r), model.predict(final)))
        return results

    # The bands are chosen first, by the variance that they explain in the inner folds.
    best_bands = np.argmax([np.mean(1 / (1 + fits.noise), axis=1) for fits in all_fits], axis=0)
    tallies, outputs = [], []
    for version, bands in enumerate(best_bands):
        _, output = max(candidates(all_fits[bands], version), key=lambda result: result[0])
        tallies.append(make_tally(output, problem.truth(tested, shifts[version])))
        outputs += [output] * (version == 0)
    truth = problem.truth(tested, shifts[0])
    every = [make_tally(output, truth) for fits in all_fits for _, output in candidates(fits, 0)]
    widest = max(all_fits, key=lambda fits: len(fits.final.columns))
    contribution = widest.contribution(inputs, truth, problem.decoder.lags)
    return _Decoded(np.array(tallies), outputs[0], np.array(every), contribution)


def _model(
    name: str, fits: Fits, version: int, estimates: Sequence[Matrix], truth: Sequence[Matrix]
) -> LinearModel:
    """The loop's own model, from estimates to output."""
    origins = [estimator.origin[version] for estimator in fits.inner.values()]
    encoded = [y @ fits.encoder[version] - origin for y, origin in zip(truth, origins, strict=True)]
    projection = fits.projection(version, False, list(zip(estimates, encoded, strict=True)))
    return kalman_model(projection, 0, 1) if name == "kalman" else ridge_model(projection, 0)
