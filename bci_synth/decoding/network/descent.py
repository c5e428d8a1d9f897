"""Trains the network on long runs of speech, to say each frame's targets and to name its phone."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from bci_synth.core.model import Matrix, Rows, Single
from bci_synth.decoding.network.gru import Weights, gradient

_PARTS, _LANES, _FRAMES = 2, 24, 40  # of a step. Each part can have a core, to the same result.
_RUN_STEPS = 8  # after so many, a lane goes on at another place
_PHONE_WEIGHT = 0.2
_MOMENTUM, _DECAY = 0.9, 0.03
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


class Speech(NamedTuple):
    """Consecutive frames."""

    inputs: Single  # (frames, inputs)
    targets: Single  # (frames, coordinates), in units in which every error counts alike
    phones: Rows


class Material(NamedTuple):
    """What a round learns from. A stretch of `residual` is added to each stretch of `simulated`."""

    simulated: Speech
    residual: Speech
    real: Speech
    real_share: float


def descend(
    weights: Weights,
    material: Material,
    rates: Matrix,
    random: np.random.Generator,
    pool: Executor,
) -> Iterator[Weights]:
    """The weights after a step at each of these learning rates."""
    parts = [_Lanes(material, weights.state_size, own) for own in random.spawn(_PARTS)]
    momenta = [np.zeros_like(matrix) for matrix in weights]
    for rate in rates:
        slopes = zip(*pool.map(_Lanes.gradient, parts, _PARTS * [weights]), strict=True)
        weights = Weights(*pool.map(partial(_step, np.float32(rate)), weights, momenta, slopes))
        yield weights


def _step(rate: np.float32, matrix: Single, momentum: Single, slopes: Sequence[Single]) -> Single:
    """Muon (Jordan and others 2024): the momentum, with its singular values made about equal."""
    slope = sum(slopes[1:], slopes[0])
    momentum *= _MOMENTUM
    momentum += slope
    direction = slope + _MOMENTUM * momentum
    is_tall = len(direction) > direction.shape[1]
    wide = (direction.T if is_tall else direction) / (np.linalg.norm(direction) + np.float32(1e-12))
    a, b, c = _NEWTON_SCHULZ
    for _ in range(4):
        square = wide @ wide.T
        wide = a * wide + (b * square + c * square @ square) @ wide
    size = np.float32(0.2 * math.sqrt(max(matrix.shape)))
    return np.ascontiguousarray(
        (1 - _DECAY * rate) * matrix - rate * size * (wide.T if is_tall else wide)
    )


class _Lanes:
    """Runs of speech side by side. The network's state goes on from one step to the next."""

    def __init__(self, material: Material, state_size: int, random: np.random.Generator) -> None:
        self._material, self._random = material, random
        self._state = np.zeros((_LANES, state_size), np.float32)
        self._real = round(material.real_share * _LANES)
        self._places = np.zeros((3, _LANES), np.intp)  # one in the speech, two in the residual
        self._mixture = np.ones((2, _LANES, 1), np.float32)
        self._steps = 0
        self._jump(np.arange(_LANES))

    def gradient(self, weights: Weights) -> Weights:
        self._steps += 1
        self._jump(np.flatnonzero((np.arange(_LANES) + self._steps) % _RUN_STEPS == 0))
        simulated, residual, real, _ = self._material
        rows = self._places[:, None] + np.arange(_FRAMES)[:, None]
        self._places += _FRAMES
        own, made = np.s_[: self._real], np.s_[self._real :]
        heard, said = _take(real, rows[0][:, own]), _take(simulated, rows[0][:, made])
        # A new mixture of two stretches is like the residual, but cannot be learnt by heart.
        first, second = (_take(residual, own_rows[:, made]) for own_rows in rows[1:])
        a, b = self._mixture[:, made]
        inputs = np.hstack([heard.inputs, said.inputs + a * first.inputs + b * second.inputs])
        targets = np.hstack([heard.targets, said.targets + a * first.targets + b * second.targets])
        phones = np.hstack([heard.phones, said.phones]).ravel()
        slope = partial(_loss_slope, targets.reshape(len(phones), -1), phones)
        return gradient(weights, inputs, self._state, slope)

    def _jump(self, lanes: Rows) -> None:
        self._places[:, lanes] = self._random.integers(2**31, size=(3, len(lanes)))
        angles = self._random.uniform(0, 2 * np.pi, len(lanes))
        self._mixture[:, lanes, 0] = np.cos(angles), np.sin(angles)


def _take(speech: Speech, rows: Rows) -> Speech:
    rows = rows % len(speech.phones)
    return Speech(speech.inputs[rows], speech.targets[rows], speech.phones[rows])


def _loss_slope(targets: Single, phones: Rows, outputs: Single) -> Single:
    """Of the targets' mean squared error, plus the phones' cross-entropy."""
    count = targets.shape[1]
    odds = np.exp(outputs[:, count:] - outputs[:, count:].max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    odds[np.arange(len(phones)), phones] -= 1
    by_targets = 2 / count * (outputs[:, :count] - targets)
    return np.hstack([by_targets, _PHONE_WEIGHT * odds]) / len(phones)
