"""Trials decoded as the live loop would, with every choice made inside the training folds.

A fold is made of whole rounds, and a permutation shuffles the labels within each round. That is
how the protocol drew them, so drift cannot favour the true labels. It also leaves every trial in
its fold, outer and inner, which lets all permutations share the factorisations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bci_synth.decoding.kalman import kalman_model
from bci_synth.decoding.model import add_lags
from bci_synth.decoding.projection import feature_scale
from bci_synth.decoding.ridge import direction_trust, ridge_model
from bci_synth.decoding.shaping import OutputShaper
from bci_synth.decoding.sums import FOLDS, Matrix, average_blocks
from bci_synth.evaluation.comparison import (
    Candidate,
    Comparison,
    LearningCurve,
    Outcome,
    Ranked,
    curve_points,
    version_batches,
)
from bci_synth.evaluation.data import BandSet, Features, Space, TrialSet
from bci_synth.evaluation.folds import Rows, number_rounds, relabellings, split
from bci_synth.evaluation.shared_fit import (
    FeatureSums,
    Fits,
    SharedFit,
    TargetSums,
    WhitenedTargets,
    times,
)
from bci_synth.evaluation.steps import Steps
from bci_synth.evaluation.sweep import Sweep
from bci_synth.evaluation.tally import make_tally, pool
from bci_synth.settings import DecoderSettings
from calibration.score import nearest_target
from calibration.trials import FRAME_RATE_HZ, to_frames

_STEP_FRAMES, _SCORED_EVERY = 10, 3
_INNER_STEP_FRAMES = 50


@dataclass(frozen=True, eq=False)
class CausalProblem:
    """All that a job needs."""

    trials: TrialSet
    spaces: Sequence[Space]
    band_sets: Sequence[BandSet]
    models: Sequence[str]
    decoder: DecoderSettings
    fold_of: Rows
    rows: Sequence[Matrix]  # each trial's training rows, as the loop averages them
    steps: Steps
    inner_steps: Steps


class _Task(NamedTuple):
    training: Rows
    tested: Rows
    labels: Rows  # (versions, trials)
    in_full: bool  # whether the first version is the true one, whose every candidate is scored


class _Decoded(NamedTuple):
    """One fold's result in one target space."""

    evidence: Matrix  # (versions,): the inner accuracy of the candidate that each one chose
    tallies: Matrix  # (versions, ...) of that candidate on the held-out trials
    output: Matrix  # the first version's
    candidates: Matrix  # (band sets x models, ...): the first version's tallies, if `in_full`
    contribution: Matrix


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
            average_blocks(add_lags(values, decoder.lags, lag, r), _block(decoder))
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
    tasks = [_Task(*fold, labels[batch], batch[0] == 0) for batch in batches for fold in folds]
    results = list(sweep.run("Decoding and permuting", _decode_fold, problem, tasks))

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
        for (bands, model), (r, accuracy) in zip(_pairs(problem), scores, strict=True):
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
    folds = [(*fold, number_rounds(labels[fold[0]])) for fold in split(problem.fold_of)]
    points = curve_points(max(rounds.max() for *_, rounds in folds) + 1)
    tasks = [
        _Task(training[rounds < point], tested, labels[None], False)
        for point in points
        for training, tested, rounds in folds
    ]
    tallies = [d.tallies[0] for [d] in sweep.run("Learning curve", _decode_fold, alone, tasks)]
    r, accuracy = pool([np.reshape(tallies, (len(points), -1, *tallies[0].shape)).sum(axis=1)])
    counts = np.reshape([len(task.training) for task in tasks], (len(points), -1)).mean(axis=1)
    return LearningCurve(counts, "trials", r, accuracy)


def fit_trials(
    problem: CausalProblem, training: Rows, labels: Rows
) -> tuple[list[list[Fits]], list[Rows]]:
    """The fits by space and band set, for (versions, trials) of labels, and the inner folds."""
    known = problem.trials.labels[training]
    inner_of = number_rounds(known) % FOLDS  # as the loop's `TrainingSet` deals them
    inner = [training[inner_of == fold] for fold in np.unique(inner_of)]
    testable = [i for i in range(len(inner)) if set(known[inner_of != i]) == set(known)]
    tested_trials = sum(len(inner[i]) for i in testable)
    rows = [[problem.rows[trial] for trial in part] for part in inner]
    feature_sums = [FeatureSums.of(np.concatenate(part)) for part in rows]
    count = sum(sums.rows for sums in feature_sums)
    whitened = [
        WhitenedTargets(
            [
                _target_sums(space.table[labels[:, part]], x)
                for part, x in zip(inner, rows, strict=True)
            ],
            count,
        )
        for space in problem.spaces
    ]
    fits: list[list[Fits]] = [[] for _ in problem.spaces]
    for bands in problem.band_sets:
        usable = np.tile(bands.columns, problem.decoder.lags + 1)
        scale = feature_scale([problem.rows[trial] for trial in training], True, usable)
        shared = SharedFit(feature_sums, scale, testable)
        for own, targets in zip(fits, whitened, strict=True):
            own.append(
                shared.fit(targets, problem.decoder.penalty, tested_trials > targets.directions)
            )
    return fits, inner


def _decode_fold(problem: CausalProblem, task: _Task) -> list[_Decoded]:
    all_fits, inner = fit_trials(problem, task.training, task.labels)
    steps = problem.steps.take(task.tested)
    inner_steps = [problem.inner_steps.take(part) for part in inner]
    trial_rows = float(np.mean([len(problem.rows[trial]) for trial in task.training]))
    spread = np.concatenate([problem.rows[trial] for trial in task.training]).std(axis=0)
    candidates = list(product(range(len(problem.band_sets)), problem.models))

    def decode(space: Space, fits: Fits, model: str, version: int) -> tuple[Matrix, Matrix]:
        output = _output(problem.decoder, space, fits, model, version, steps, trial_rows)
        cued = task.labels[version, steps.trial_of[steps.scored]]
        hits = np.count_nonzero(nearest_target(output, space.table, space.scale) == cued)
        return output, make_tally(output, space.table[cued], hits)

    results = []
    for space, fits in zip(problem.spaces, all_fits, strict=True):
        evidence = np.concatenate(
            [_inner_accuracy(problem, space, f, inner_steps, task.labels, trial_rows) for f in fits]
        )
        chosen = [candidates[index] for index in evidence.argmax(axis=0)]
        own = [decode(space, fits[i], model, version) for version, (i, model) in enumerate(chosen)]
        every = [decode(space, fits[i], model, 0)[1] for i, model in candidates if task.in_full]
        widest = max(fits, key=lambda f: len(f.final.columns))
        contribution = widest.contribution(spread, steady=True, lags=problem.decoder.lags)
        tallies = np.array([tally for _, tally in own])
        results.append(
            _Decoded(evidence.max(axis=0), tallies, own[0][0], np.array(every), contribution)
        )
    return results


def _output(
    decoder: DecoderSettings,
    space: Space,
    fits: Fits,
    model_name: str,
    version: int,
    steps: Steps,
    trial_rows: float,
) -> Matrix:
    """One version's shaped output at the scored steps, by the loop's own model and shaper."""
    memory_frames = decoder.memory_s * FRAME_RATE_HZ
    # Of the held-out trials, the Kalman decoder of steady targets reads only their length.
    typical = np.empty((round(trial_rows), 0))
    projection = fits.projection(version, True, [(typical, typical)])
    if model_name == "kalman":
        model = kalman_model(projection, memory_frames, _block(decoder))
    else:
        model = ridge_model(projection, memory_frames)
    [estimates] = fits.final.estimate(steps.features, np.s_[version : version + 1])
    shaper = OutputShaper(space.table, model.metric, decoder.confine, decoder.pull)
    return np.array([shaper.step(row) for row in steps.run(model, estimates)])


def _inner_accuracy(
    problem: CausalProblem,
    space: Space,
    fits: Fits,
    inner_steps: Sequence[Steps],
    labels: Rows,
    trial_rows: float,
) -> Matrix:
    """(models, versions): the accuracy in the inner folds, unshaped. It is only chosen by."""
    block, memory_frames = _block(problem.decoder), problem.decoder.memory_s * FRAME_RATE_HZ
    ridge_decay = np.full_like(fits.noise, np.exp(-1 / memory_frames) if memory_frames else 0.0)
    # The scalar Riccati equation of a random walk, as in `kalman_model`, in closed form.
    ratio = block**2 * trial_rows * fits.noise / 2
    decays = {
        "ridge": ridge_decay,
        "kalman": np.minimum(1 - 2 / (1 + np.sqrt(1 + 4 * ratio)), ridge_decay),
    }
    readout = direction_trust(fits.projection(np.s_[:], True), True)[:, :, None] * fits.readout
    hits, frames = np.zeros((len(problem.models), len(labels))), 0
    for fold, estimator in fits.inner.items():
        steps = inner_steps[fold]
        estimates = np.ascontiguousarray(estimator.estimate(steps.features).swapaxes(0, 1))
        cued = labels[:, steps.trial_of[steps.scored]]
        frames += cued.shape[1]
        for index, model in enumerate(problem.models):
            decay = decays[model] ** steps.size
            states = estimates * (1 - decay)
            for step in range(1, len(states)):
                states[step] += decay * states[step - 1]
            outputs = states[steps.scored].swapaxes(0, 1) @ readout + fits.target_mean[:, None]
            hits[index] += np.sum(nearest_target(outputs, space.table, space.scale) == cued, axis=1)
    return hits / max(frames, 1)


def _target_sums(targets: Matrix, rows: Sequence[Matrix]) -> TargetSums:
    """For (versions, trials, targets). They hold still, so each trial counts by its rows' sum."""
    weighted = targets * np.array([len(x) for x in rows])[:, None]
    sums = np.array([x.sum(axis=0) for x in rows])
    return TargetSums(weighted.sum(axis=1), times(targets.mT, sums), weighted.mT @ targets)


def _pairs(problem: CausalProblem) -> list[tuple[BandSet, str]]:
    return list(product(problem.band_sets, problem.models))


def _block(decoder: DecoderSettings) -> int:
    return max(to_frames(decoder.memory_s), 1)
