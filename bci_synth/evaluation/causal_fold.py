"""One fold of the causal evaluation: fit, choose, then decode the held-out trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.kalman import kalman_model
from bci_synth.decoding.projection import feature_scale
from bci_synth.decoding.ridge import direction_reliability, ridge_model
from bci_synth.decoding.shaping import OutputShaper
from bci_synth.decoding.sums import FOLDS
from bci_synth.evaluation.data import BandSet, Space, TrialSet
from bci_synth.evaluation.folds import Rows
from bci_synth.evaluation.shared_fit import (
    FeatureSums,
    Fits,
    SharedFit,
    TargetSums,
    WhitenedTargets,
    times,
)
from bci_synth.evaluation.steps import Steps
from bci_synth.evaluation.tally import make_tally
from bci_synth.settings import DecoderSettings
from calibration.cue_order import number_rounds
from calibration.score import nearest_target
from calibration.trials import FRAME_RATE_HZ, to_frames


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


class Task(NamedTuple):
    training: Rows
    tested: Rows
    labels: Rows  # (versions, trials)
    in_full: bool  # whether the first version is the true one, whose every candidate is scored


class Decoded(NamedTuple):
    """One fold's result in one target space."""

    evidence: Matrix  # (versions,): the inner accuracy of the candidate that each one chose
    tallies: Matrix  # (versions, ...) of that candidate on the held-out trials
    output: Matrix  # the first version's
    candidates: Matrix  # (band sets x models, ...): the first version's tallies, if `in_full`
    contribution: Matrix


def inner_folds(problem: CausalProblem, training: Rows) -> list[Rows]:
    """The trials of each, as the loop's `TrainingSet` deals them."""
    fold_of = number_rounds(problem.trials.labels[training]) % FOLDS
    return [training[fold_of == fold] for fold in np.unique(fold_of)]


def fit_trials(problem: CausalProblem, training: Rows, labels: Rows) -> Iterator[list[Fits]]:
    """For each band set, the fits by space, given (versions, trials) of labels."""
    inner, known = inner_folds(problem, training), problem.trials.labels
    without = [set(known[np.setdiff1d(training, part)]) for part in inner]
    testable = [fold for fold, learnt in enumerate(without) if learnt == set(known[training])]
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
    for bands in problem.band_sets:
        usable = np.tile(bands.columns, problem.decoder.lags + 1)
        scale = feature_scale([problem.rows[trial] for trial in training], True, usable)
        shared = SharedFit(feature_sums, scale, testable)
        yield [
            shared.fit(t, problem.decoder.penalty, tested_trials > t.directions) for t in whitened
        ]


def decode_fold(problem: CausalProblem, task: Task) -> list[Decoded]:
    steps = problem.steps.take(task.tested)
    inner_steps = [problem.inner_steps.take(part) for part in inner_folds(problem, task.training)]
    trial_rows = float(np.mean([len(problem.rows[trial]) for trial in task.training]))
    tested_rows = [problem.rows[trial] for trial in task.tested]
    tested_labels = np.repeat(task.labels[0, task.tested], [len(rows) for rows in tested_rows])
    candidates = list(product(range(len(problem.band_sets)), problem.models))
    all_fits: list[list[Fits]] = [[] for _ in problem.spaces]
    all_evidence: list[list[Matrix]] = [[] for _ in problem.spaces]
    for by_space in fit_trials(problem, task.training, task.labels):
        for i, (space, fit) in enumerate(zip(problem.spaces, by_space, strict=True)):
            all_evidence[i].extend(
                _inner_accuracy(problem, space, fit, inner_steps, task.labels, trial_rows)
            )
            all_fits[i].append(replace(fit, inner={}))  # they are most of the memory

    def decode(space: Space, fits: Fits, model: str, version: int) -> tuple[Matrix, Matrix]:
        output = _output(problem.decoder, space, fits, model, version, steps, trial_rows)
        cued = task.labels[version, steps.trial_of[steps.scored]]
        hits = np.count_nonzero(nearest_target(output, space.table, space.scale) == cued)
        return output, make_tally(output, space.table[cued], hits)

    results = []
    for space, fits, evidence in zip(
        problem.spaces, all_fits, map(np.array, all_evidence), strict=True
    ):
        chosen = [candidates[index] for index in evidence.argmax(axis=0)]
        own = [decode(space, fits[i], model, version) for version, (i, model) in enumerate(chosen)]
        every = [decode(space, fits[i], model, 0)[1] for i, model in candidates if task.in_full]
        widest = max(fits, key=lambda f: len(f.final.columns))
        contribution = widest.contribution(
            np.concatenate(tested_rows), space.table[tested_labels], problem.decoder.lags
        )
        tallies = np.array([tally for _, tally in own])
        results.append(
            Decoded(evidence.max(axis=0), tallies, own[0][0], np.array(every), contribution)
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
        model = kalman_model(projection, memory_frames, block_frames(decoder))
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
    block, memory_frames = block_frames(problem.decoder), problem.decoder.memory_s * FRAME_RATE_HZ
    ridge_decay = np.full_like(fits.noise, np.exp(-1 / memory_frames) if memory_frames else 0.0)
    # The scalar Riccati equation of a random walk, as in `kalman_model`, in closed form.
    ratio = block**2 * trial_rows * fits.noise / 2
    decays = {
        "ridge": ridge_decay,
        "kalman": np.minimum(1 - 2 / (1 + np.sqrt(1 + 4 * ratio)), ridge_decay),
    }
    readout = (
        direction_reliability(fits.projection(np.s_[:], True), True)[:, :, None] * fits.readout
    )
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


def block_frames(decoder: DecoderSettings) -> int:
    """How many frames the loop averages into one training row."""
    return max(to_frames(decoder.memory_s), 1)
