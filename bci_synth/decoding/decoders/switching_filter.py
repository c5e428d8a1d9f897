"""The switching Kalman filter as the loop runs it. See docs/methods/equations.md.

A mode is a source (a target, or anywhere) at an age (fresh, settled or held). Each mode
has its own Kalman filter, and the modes are mixed by matching moments (Blom and Bar-Shalom 1988).
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.model import ArrayModel, Matrix

FRESH, AGES = 0, 3
_ARTIFACT_CHANCE = 1e-3
_ARTIFACT_VARIANCE = 9.0  # times that of all estimates


@dataclass(frozen=True, eq=False)
class SwitchingModel(ArrayModel):
    """`inputs @ weights + offset` estimates the state, in directions whose noise is independent.

    The last source is "anywhere".
    """

    weights: Matrix  # (inputs, directions)
    offset: Matrix
    noise: Matrix  # (directions,) the variance of a frame, were frames independent
    slow: Matrix  # (directions,) 1 where the estimate lags behind a change; those come last
    centres: Matrix  # (sources, directions) where each source's state starts,
    spreads: Matrix  # (sources, directions) with what variance,
    persistence: Matrix  # (sources,) and the share of its distance that is left a frame later
    priors: Matrix  # (sources,) the chance that a change leads to each
    jumps: Matrix  # (ages,) the chance of a change in a frame
    ageing: Matrix  # (ages,) the chance of going on to the next age
    targets: Matrix  # (sources, coordinates) each source's output
    readout: Matrix  # (ages, directions, coordinates) what the state of "anywhere" adds to that
    metric: Matrix

    @override
    def __post_init__(self) -> None:
        super().__post_init__()
        sources, directions = self.centres.shape
        shapes = {  # the compiled loops would not notice
            (directions,): (self.offset, self.noise, self.slow, self.weights[0]),
            (sources, directions): (self.spreads,),
        }
        fits = all(part.shape == shape for shape, parts in shapes.items() for part in parts)
        fits &= len(self.persistence) == len(self.priors) == len(self.targets) == sources
        fits &= self.readout.shape == (AGES, directions, self.targets.shape[1])
        if not (fits and len(self.jumps) == len(self.ageing) == AGES):
            raise ValueError("the model's parts do not fit each other")

    def stream(self) -> "_SwitchingStream":
        return _SwitchingStream(self)

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        return self.stream().process(inputs @ self.weights + self.offset)

    def input_weights(self) -> Matrix:
        return self.weights**2 @ (self.noise + self.spreads[0] + 1) ** -2


class _SwitchingStream:
    def __init__(self, model: SwitchingModel) -> None:
        self._model = model
        self._quick = int(np.sum(model.slow == 0))
        self._chances = np.tile(model.priors / AGES, (AGES, 1))
        self._means = np.tile(model.centres, (AGES, 1, 1))
        self._variances = np.tile(model.spreads, (AGES, 1, 1))

    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        return self.process((inputs.dot(self._model.weights) + self._model.offset)[None])[0]

    def process(self, estimates: Matrix) -> Matrix:
        m = self._model
        return _filter(
            estimates, self._chances, self._means, self._variances, m.noise, self._quick, m.centres,
            m.spreads, m.persistence, m.priors, m.jumps, m.ageing, m.targets, m.readout,
        )  # fmt: skip


@njit(cache=True, nogil=True)
def _filter(
    estimates: Matrix, chances: Matrix, means: Matrix, variances: Matrix, noise: Matrix,
    quick: int, centres: Matrix, spreads: Matrix, persistence: Matrix, priors: Matrix,
    jumps: Matrix, ageing: Matrix, targets: Matrix, readout: Matrix,
) -> Matrix:  # fmt: skip
    """The output for each of (frames, directions). The modes' state is updated in place."""
    outputs = np.zeros((len(estimates), targets.shape[1]))
    for frame in range(len(estimates)):
        estimate = estimates[frame]
        _predict(chances, means, variances, centres, spreads, persistence, priors, jumps, ageing)
        for first, stop, youngest in ((0, quick, FRESH), (quick, len(noise), FRESH + 1)):
            _update(estimate, first, stop, youngest, chances, means, variances, noise, spreads[-1])
        for age in range(AGES):
            for source in range(len(targets)):
                for k in range(targets.shape[1]):
                    outputs[frame, k] += chances[age, source] * targets[source, k]
            for d in range(len(noise)):
                for k in range(targets.shape[1]):
                    outputs[frame, k] += chances[age, -1] * means[age, -1, d] * readout[age, d, k]
    return outputs


@njit(cache=True, nogil=True)
def _predict(
    chances: Matrix, means: Matrix, variances: Matrix, centres: Matrix, spreads: Matrix,
    persistence: Matrix, priors: Matrix, jumps: Matrix, ageing: Matrix,
) -> None:  # fmt: skip
    """Each mode becomes a mixture of what stays in it and what enters it."""
    jumped = 0.0
    for age in range(AGES):
        for source in range(len(priors)):
            jumped += chances[age, source] * jumps[age]
    for age in range(AGES - 1, -1, -1):
        for source in range(len(priors)):
            staying = chances[age, source] * (1 - jumps[age]) * (1 - ageing[age])
            if age == FRESH:
                entering = jumped * priors[source]
                mean, variance = centres[source], spreads[source]
            else:
                entering = chances[age - 1, source] * (1 - jumps[age - 1]) * ageing[age - 1]
                mean, variance = means[age - 1, source], variances[age - 1, source]
            chances[age, source] = staying + entering + 1e-200
            share, kept = entering / chances[age, source], persistence[source]
            for d in range(len(mean)):
                gap = mean[d] - means[age, source, d]
                mixed = (1 - share) * (variances[age, source, d] + share * gap**2)
                mixed += share * variance[d]
                away = means[age, source, d] + share * gap - centres[source, d]
                means[age, source, d] = centres[source, d] + kept * away
                variances[age, source, d] = kept**2 * mixed + (1 - kept**2) * spreads[source, d]


@njit(cache=True, nogil=True)
def _update(
    estimate: Matrix, first: int, stop: int, youngest: int, chances: Matrix, means: Matrix,
    variances: Matrix, noise: Matrix, whole_spread: Matrix,
) -> None:  # fmt: skip
    """Weigh the modes by how well they foresaw these directions, and move their states.

    Only modes from the age `youngest` on take part, and their joint chance stays as it is. Slow
    features still show what came before a change, and so neither help nor hinder one.
    """
    as_artifact = np.log(_ARTIFACT_CHANCE)
    for d in range(first, stop):
        wide = _ARTIFACT_VARIANCE * (whole_spread[d] + noise[d])
        as_artifact -= (estimate[d] ** 2 / wide + np.log(wide / noise[d])) / 2
    evidence, best = np.empty(chances.shape), as_artifact  # log likelihoods
    for age in range(youngest, AGES):
        for source in range(chances.shape[1]):
            surprise, width = 0.0, 1.0
            for d in range(first, stop):
                total = variances[age, source, d] + noise[d]
                surprise += (estimate[d] - means[age, source, d]) ** 2 / total
                width *= total / noise[d]
            evidence[age, source] = -(surprise + np.log(width)) / 2
            best = max(best, evidence[age, source])
    # An artifact is as likely in every mode, so it favours none and moves no state.
    artifact, before, after = np.exp(as_artifact - best) + 1e-50, 0.0, 0.0
    for age in range(youngest, AGES):
        for source in range(chances.shape[1]):
            genuine = np.exp(evidence[age, source] - best)
            before += chances[age, source]
            chances[age, source] *= genuine + artifact
            after += chances[age, source]
            believed = genuine / (genuine + artifact)
            for d in range(first, stop):
                variance = variances[age, source, d]
                gain = believed * variance / (variance + noise[d])
                means[age, source, d] += gain * (estimate[d] - means[age, source, d])
                variances[age, source, d] = (1 - gain) * variance
    for age in range(youngest, AGES):
        for source in range(chances.shape[1]):
            chances[age, source] *= before / after
