"""One fold of the linear decoders' evaluation: fit, choose, then decode the held-out trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bci_synth.core.model import Matrix, Rows
from bci_synth.decoding.linear.decoder import FilteringDecoder, filtering_decoder
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.output.shaping import OutputShaper
from bci_synth.evaluation.analyses.coarse_clock import Steps
from bci_synth.evaluation.analyses.permuted_fit import PermutedFits, contribution, fit_trials
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Space, TrialSet
from bci_synth.evaluation.validation.comparison import Candidate
from bci_synth.evaluation.validation.folds import Labellings
from bci_synth.evaluation.validation.held_out import Decoded, FoldResult, tally_trials
from bci_synth.settings import DecoderSettings
from calibration.score import nearest_target


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """All that a job needs."""

    trials: TrialSet
    spaces: Sequence[Space]
    band_sets: Sequence[BandSet]
    models: Sequence[str]
    decoder: DecoderSettings
    rows: Sequence[Matrix]  # each trial's training rows, as the loop averages them
    steps: Steps
    inner_steps: Steps
    response_steps: Steps  # from each cue on

    def filtering(self, name: str) -> FilteringDecoder:
        return filtering_decoder(self.decoder, name)

    @property
    def candidates(self) -> list[Candidate]:
        choices = product(self.spaces, self.band_sets, self.models)
        context = self.decoder.lags, self.decoder.lag_s
        return [Candidate(space.kind, bands, model, *context) for space, bands, model in choices]


class _Fitted(NamedTuple):
    """In one space."""

    fits: list[PermutedFits]  # by band set
    evidence: Matrix  # (band sets x models, labellings): the accuracy in the inner folds


def decode_fold(problem: LinearProblem, task: Labellings) -> FoldResult:
    """Every candidate's output, for one labelling."""
    steps, early = problem.steps.take(task.tested), problem.response_steps.take(task.tested)
    [labels], fitted = task.labels, _fit(problem, task)
    scored, cued = (steps.frames[steps.scored], steps.trial_of[steps.scored]), labels[task.tested]
    early_trials = early.trial_of[early.scored]
    rows = [problem.rows[trial] for trial in task.tested]
    decoded: list[Decoded] = []
    picks, contributions = [], []
    for space, (fits, evidence) in zip(problem.spaces, fitted, strict=True):
        picks.append(len(decoded) + int(evidence.argmax()))
        before = None
        for each, name in product(fits, problem.models):
            model = problem.filtering(name).filter(each.projection(0))
            # Where no direction is clear enough to answer sooner, Kalman's model is ridge's.
            if before and np.allclose(model.weights, before.weights, rtol=1e-9, atol=0):
                decoded.append(decoded[-1])
                continue
            before = model
            nearest = nearest_target(early.run(model), space.table, space.scale)
            right = nearest == labels[early_trials]
            hits = np.split(right, np.flatnonzero(np.diff(early_trials)) + 1)
            decoded.append(Decoded(*scored, _output(model, steps, space, problem.decoder), hits))
        widest = max(fits, key=lambda each: len(each.fits.columns)).projection(0)
        targets = space.table[np.repeat(cued, [len(x) for x in rows])]
        x = np.concatenate(rows)
        contributions.append(contribution(widest, x, targets, problem.decoder.lags))
    best = int(np.argmax([each.evidence.max() for each in fitted]))
    return FoldResult(dict(enumerate(decoded)), picks, best, contributions)


def permute_fold(problem: LinearProblem, task: Labellings) -> tuple[Rows, list[Matrix]]:
    """For each labelling: the space that it chose, and in every space its choice's tally."""
    steps, fitted, tallies = problem.steps.take(task.tested), _fit(problem, task), []
    cued = task.labels[:, steps.trial_of[steps.scored]]
    for space, (fits, evidence) in zip(problem.spaces, fitted, strict=True):
        choices, own = list(product(fits, problem.models)), []
        for labelling, pick in enumerate(evidence.argmax(axis=0)):
            chosen, name = choices[pick]
            model = problem.filtering(name).filter(chosen.projection(labelling))
            output = _output(model, steps, space, problem.decoder)
            own.append(tally_trials(output, space, cued[labelling]))
        tallies.append(np.array(own))
    return np.argmax([each.evidence.max(axis=0) for each in fitted], axis=0), tallies


def _fit(problem: LinearProblem, task: Labellings) -> list[_Fitted]:
    inner, decoder = problem.trials.inner_folds(task.training), problem.decoder
    inner_steps = [problem.inner_steps.take(part) for part in inner]
    usables = [np.tile(bands.columns, decoder.lags + 1) for bands in problem.band_sets]
    kept: list[list[PermutedFits]] = [[] for _ in problem.spaces]
    evidence: list[list[Matrix]] = [[] for _ in problem.spaces]
    for by_space in fit_trials(
        problem.rows, inner, task.labels, problem.spaces, usables, decoder.penalty
    ):
        for i, (space, each) in enumerate(zip(problem.spaces, by_space, strict=True)):
            evidence[i].extend(_inner_accuracy(problem, space, each, inner_steps, task.labels))
            kept[i].append(replace(each, fits=replace(each.fits, inner={})))  # most of the memory
    return [_Fitted(fits, np.array(scores)) for fits, scores in zip(kept, evidence, strict=True)]


def _output(model: LinearModel, steps: Steps, space: Space, decoder: DecoderSettings) -> Matrix:
    shaper = OutputShaper(space.table, model.metric, decoder.confine, decoder.pull)
    return np.array([shaper.step(row) for row in steps.run(model)])


def _inner_accuracy(
    problem: LinearProblem,
    space: Space,
    permuted: PermutedFits,
    inner_steps: Sequence[Steps],
    labels: Rows,
) -> Matrix:
    """(models, labellings): the accuracy in the inner folds, unshaped. It is only chosen by."""
    fits = permuted.fits
    decays = [
        problem.filtering(name).decay(fits.noise, permuted.trial_rows) for name in problem.models
    ]
    hits, frames = np.zeros((len(problem.models), len(labels))), 0
    for fold, estimator in fits.inner.items():
        steps = inner_steps[fold]
        estimates = estimator.estimate(steps.features[:, fits.columns]).swapaxes(0, 1)
        cued = labels[:, steps.trial_of[steps.scored]]
        frames += cued.shape[1]
        for index, each_frame in enumerate(decays):
            decay = each_frame**steps.size
            states = np.multiply(estimates, 1 - decay, order="C")
            for step in range(1, len(states)):
                states[step] += decay * states[step - 1]
            outputs = permuted.outputs(states[steps.scored].swapaxes(0, 1))
            hits[index] += np.sum(nearest_target(outputs, space.table, space.scale) == cued, axis=1)
    return hits / max(frames, 1)
