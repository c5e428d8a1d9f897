"""The published offline decoding (Roussel 2021, 7.2.5.5-9), from sums instead of frames.

A fold's Gram matrix is the whole one less a trial's, and no permutation changes it. The Cholesky
factor of the best 200 features holds that of the best 10, 20..., so one serves every N_s.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from typing_extensions import override

from bci_synth.core.model import Mask, Matrix, Rows, Single
from bci_synth.decoding.linear.ridge_path import times
from bci_synth.evaluation.analyses.trials import TrialAnalysis
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Features, Space, TrialSet
from bci_synth.evaluation.validation.comparison import (
    Candidate,
    Comparison,
    DecodedTargets,
    Ranked,
    permutation_batches,
)
from bci_synth.evaluation.validation.cross_validation import LearningCurve, Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Labellings, Split, split
from bci_synth.evaluation.validation.metrics import mean_score
from bci_synth.evaluation.validation.tally import accuracy_of, make_tally, r_of
from calibration.score import nearest_target
from calibration.verdict import stopped_p_value

_STEP, _MOST_SELECTED = 10, 200
_JITTER = 1e-10  # keeps a duplicated feature from making least squares singular
_CURVE_FOLDS = 5


@dataclass(frozen=True, eq=False)
class ThesisProblem:
    """All that a job needs."""

    trials: TrialSet
    spaces: Sequence[Space]  # whose scale is the targets' standard deviation over the data
    band_sets: Sequence[BandSet]
    rows: Sequence[Matrix]  # each trial's frames
    trial_sums: Matrix  # (trials, features)
    products: Matrix  # (features, features), summed over all frames


class _Decoded(NamedTuple):
    """One fold's result for one space and band set."""

    tallies: Matrix  # (labellings, sizes, ...)
    output: Matrix  # the first labelling's with the most features, (frames, targets)
    contribution: Matrix  # the first labelling's squared weights, (features,)


def pose_thesis(features: Features, trials: TrialSet, spaces: Sequence[Space]) -> ThesisProblem:
    origin = features.values[trials.rows[0]].mean(axis=0, dtype=float)  # only for precision
    rows = [features.values[frames] - origin for frames in trials.rows]
    cued = np.repeat(trials.labels, [len(x) for x in rows])
    scaled = []
    for space in spaces:
        varies = np.ptp(space.table, axis=0) > 0
        scaled.append(space._replace(scale=np.where(varies, space.table[cued].std(axis=0), 1.0)))
    sums = np.array([x.sum(axis=0) for x in rows])
    joined = np.concatenate(rows)
    bands = [replace(b, columns=b.columns & features.varying) for b in features.usable_sets]
    return ThesisProblem(trials, scaled, bands, rows, sums, joined.T @ joined)


def selection_sizes(bands: BandSet) -> list[int]:
    """The values of N_s: 10, 20... up to 200, or up to all the features that there are."""
    most = min(int(bands.columns.sum()), _MOST_SELECTED)
    return [*range(_STEP, most, _STEP), most]


class ThesisAnalysis(TrialAnalysis):
    """It leaves out one trial at a time, so only the baseline uses `folds`."""

    method = "thesis"

    def __init__(
        self, features: Features, problem: ThesisProblem, options: Options, executor: Executor
    ) -> None:
        super().__init__(features, problem.trials, options, executor)
        self.problem = problem

    @override
    def decode(self) -> Comparison:
        """The best N_s, band set and targets."""
        problem, executor, trials = self.problem, self.executor, self.trials
        tasks = _leave_one_out(trials.labels[None])
        tallies, weights = zip(*executor.run("Decoding", _tally_fold, problem, tasks), strict=True)
        totals = [np.sum(parts, axis=0)[0] for parts in zip(*tallies, strict=True)]

        settings = [(bands, size) for bands in problem.band_sets for size in selection_sizes(bands)]
        outcomes, ranking, best_r, contributions = [], [], [], []
        for index, (space, total) in enumerate(zip(problem.spaces, totals, strict=True)):
            r = mean_score(r_of(total))
            for (bands, size), tally, score in zip(settings, total, r, strict=True):
                candidate = Candidate(space.kind, bands, f"N_s = {size}")
                ranking.append(Ranked(candidate, float(score), float(accuracy_of(tally))))
            best_r.append(r.max())
            bands, size = settings[r.argmax()]
            norms = np.array(weights)[:, index, problem.band_sets.index(bands)]
            is_selected = np.argsort(np.argsort(-norms, axis=1), axis=1) < size
            again = list(zip(tasks, is_selected, strict=True))
            alone = replace(problem, spaces=[space])
            outputs = list(executor.run("Best of N_s", _decode_selected, alone, again))
            outcomes.append(_outcome(trials, space, np.concatenate(outputs)))
            contributions.append(norms.mean(axis=0))
        choice = np.argmax(best_r)
        return Comparison(
            outcomes,
            np.tile(np.arange(len(outcomes))[:, None] == choice, len(tasks)),
            [],
            sorted(ranking, key=lambda ranked: -ranked.r),
            contributions[choice],
            len(tasks),
        )

    @override
    def describe(self, held_out: Comparison) -> str:
        return f"mean r = {held_out.scores[0]:z.2f}"

    @override
    def with_chance(self, held_out: Comparison) -> Comparison:
        """Like the true labels, each permutation reports its best N_s, band set and targets."""
        problem, executor, permutations = self.problem, self.executor, self.options.permutations
        labels = self.trials.order.shuffles(permutations, self.options.seed)[1:]
        best: list[list[Matrix]] = [[] for _ in problem.spaces]
        for number, batch in enumerate(permutation_batches(permutations)):
            step, totals = "Permuting further" if number else "Permuting", [np.zeros(1)] * len(best)
            left_out = _leave_one_out(labels[batch])
            for tallies, _ in executor.run(step, _tally_fold, problem, left_out):
                totals = [total + part for total, part in zip(totals, tallies, strict=True)]
            for own, total in zip(best, totals, strict=True):
                own.extend(total[np.arange(len(total)), mean_score(r_of(total)).argmax(axis=1)])
            r = np.array([mean_score(r_of(np.array(own))) for own in best])
            if (stopped := stopped_p_value(held_out.scores[0], r.max(0), permutations)) is not None:
                break
        pairs = zip(held_out.outcomes, best, strict=True)
        outcomes = [replace(outcome, chance=np.array(own)) for outcome, own in pairs]
        choice = r.argmax(axis=0)[:, None, None]
        chance = [np.where(choice == index, each.chance, 0) for index, each in enumerate(outcomes)]
        return replace(held_out, outcomes=outcomes, chance=chance, p_value=stopped)

    @override
    def learning_curve(self, held_out: Comparison) -> LearningCurve:
        """With whole stretches held out, since leaving out one trial would need them all."""
        return self._curve(held_out.winner, list(split(self.trials.order.fold_of(_CURVE_FOLDS))))

    @override
    def tallies(self, splits: Sequence[Split], winner: Candidate) -> list[Matrix]:
        [space] = [space for space in self.problem.spaces if space.kind == winner.targets]
        alone = replace(self.problem, spaces=[space], band_sets=[winner.bands])
        size = selection_sizes(winner.bands).index(int(winner.model.split()[-1]))
        tasks = [Labellings(*each, self.trials.labels[None]) for each in splits]
        results = self.executor.run("Learning curve", _tally_fold, alone, tasks)
        return [tally[0, size] for [tally], _ in results]


def _leave_one_out(labels: Rows) -> list[Labellings]:
    return [Labellings(*fold, labels) for fold in split(np.arange(labels.shape[1]))]


def _outcome(trials: TrialSet, space: Space, output: Matrix) -> DecodedTargets:
    trial_of = np.repeat(np.arange(len(trials.rows)), [len(frames) for frames in trials.rows])
    cued, nearest = trials.labels[trial_of], nearest_target(output, space.table, space.scale)
    scored = np.concatenate(trials.rows), trial_of, output, space.table[cued]
    return DecodedTargets(space.kind, space.names, *scored, np.empty(0), cued, nearest)


def _tally_fold(problem: ThesisProblem, task: Labellings) -> tuple[list[Matrix], Matrix]:
    """For each space, tallies (labellings, band sets x sizes, ...) and each band set's weights."""
    by_bands = [_decode(problem, task, bands.columns) for bands in problem.band_sets]
    by_space = list(zip(*by_bands, strict=True))
    tallies = [np.hstack([decoded.tallies for decoded in parts]) for parts in by_space]
    return tallies, np.array([[decoded.contribution for decoded in parts] for parts in by_space])


def _decode_selected(problem: ThesisProblem, task: tuple[Labellings, Mask]) -> Matrix:
    return _decode(problem, *task)[0].output


def _decode(problem: ThesisProblem, task: Labellings, columns: Mask) -> list[_Decoded]:
    used = np.flatnonzero(columns)
    left_out = np.setdiff1d(np.arange(len(problem.rows)), task.training)
    out = np.concatenate([problem.rows[trial][:, used] for trial in left_out])
    count = sum(len(problem.rows[trial]) for trial in task.training)
    mean = problem.trial_sums[task.training].sum(axis=0)[used] / count
    whole = problem.products.take(used, axis=0).take(used, axis=1)
    covariance = (whole - out.T @ out) / count - np.outer(mean, mean)
    varies = np.diag(covariance) > 1e-9 * np.diag(whole) / count
    scale = varies / np.sqrt(np.where(varies, np.diag(covariance), 1))
    gram = covariance * np.outer(scale, scale) + np.diag(np.where(varies, _JITTER, 1))

    # Targets hold still, so a trial's frames count only by their sum.
    lengths = np.array([len(x) for x in problem.rows])
    sums = problem.trial_sums[np.ix_(task.training, used)] - np.outer(lengths[task.training], mean)
    sums *= scale / count
    solved = cho_solve(cho_factor(gram), sums.T).T
    tested = np.concatenate([problem.rows[trial][:, used] for trial in task.tested])
    tested = (tested - mean) * scale
    tested = np.ascontiguousarray(tested.T, np.float32)
    trial_of = np.repeat(task.tested, lengths[task.tested])
    results = []
    for space in problem.spaces:
        centre = space.table.mean(axis=0)
        table = (space.table - centre) / space.scale * (np.ptp(space.table, axis=0) > 0)
        targets = table[task.labels[:, task.training]].mT
        weights = times(targets, solved)
        norms = np.einsum("vkf,vkf->vf", weights, weights)
        crosses, offsets = times(targets, sums), targets @ lengths[task.training] / count
        tallies = []
        for labelling, labels in enumerate(task.labels):
            best = np.argsort(-norms[labelling])[:_MOST_SELECTED]
            chosen = gram.take(best, axis=0).take(best, axis=1)
            outputs = _nested_outputs(
                chosen, crosses[labelling][:, best], offsets[labelling], tested[best]
            )
            tallies.append(_tally(outputs, table.astype(np.float32), labels[trial_of]))
            if labelling == 0:
                first = outputs[-1].T * space.scale + centre
        contribution = np.zeros(len(columns))
        contribution[used] = norms[0]
        results.append(_Decoded(np.array(tallies), first, contribution))
    return results


def _nested_outputs(gram: Matrix, cross: Matrix, offset: Matrix, tested: Single) -> Single:
    """(sizes, targets, frames): least squares on the first 10, 20... features, on `tested`.

    `cross` is (targets, features) and `tested` is (features, frames). From the factor on, single
    precision is ample and twice as fast.
    """
    factor = np.linalg.cholesky(gram).astype(np.float32)
    both = np.hstack([cross.T, tested], dtype=np.float32)
    solved = np.zeros((-(-len(gram) // _STEP) * _STEP, both.shape[1]), np.float32)
    solved[: len(gram)] = solve_triangular(factor, both, lower=True, check_finite=False)
    groups = solved.reshape(-1, _STEP, both.shape[1])
    outputs = groups[:, :, : len(cross)].mT @ groups[:, :, len(cross) :]
    outputs[0] += offset[:, None]
    for size in range(1, len(outputs)):
        outputs[size] += outputs[size - 1]
    return outputs


def _tally(outputs: Single, table: Single, cued: Rows) -> Matrix:
    """With frames along the last axis, this is several times faster than `nearest_target`."""
    nearness = table @ outputs
    nearness -= np.sum(table**2, axis=1, keepdims=True) / 2
    hits = nearness[:, cued, np.arange(len(cued))] >= nearness.max(axis=1)
    return make_tally(outputs.mT, np.ascontiguousarray(table[cued].T).T, hits.sum(axis=1))
