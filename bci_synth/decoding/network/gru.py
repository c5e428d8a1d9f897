"""A gated recurrent unit (Cho and others 2014) with one hidden layer after it, and its gradient."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numba import njit

from bci_synth.core.model import Single


class Weights(NamedTuple):
    """Each matrix but `recurrent` has its bias as its last row. Gates go: reset, update, new."""

    inputs: Single  # (inputs + 1, 3 x state)
    recurrent: Single  # (state, 3 x state)
    hidden: Single  # (state + 1, hidden)
    outputs: Single  # (hidden + 1, outputs)

    @classmethod
    def drawn(
        cls, random: np.random.Generator, inputs: int, state: int, hidden: int, outputs: int
    ) -> Self:
        shapes = (
            (inputs + 1, 3 * state),
            (state, 3 * state),
            (state + 1, hidden),
            (hidden + 1, outputs),
        )
        return cls(*((random.normal(0, 0.6, s) / np.sqrt(s[0])).astype(np.float32) for s in shapes))

    @property
    def state_size(self) -> int:
        return len(self.recurrent)

    def run(self, inputs: Single, state: Single) -> Single:
        """The outputs for (frames, inputs). `state` moves on in place."""
        states, _ = _forward(_affine(inputs, self.inputs)[:, None], self.recurrent, state[None])
        state[:] = states[-1, 0]
        return _affine(np.maximum(_affine(states[1:, 0], self.hidden), 0), self.outputs)


def gradient(
    weights: Weights, inputs: Single, state: Single, loss_slope: Callable[[Single], Single]
) -> Weights:
    """Of a loss on (frames, lanes, inputs), by backpropagation through these frames.

    `state` is (lanes, state), and moves on in place. `loss_slope` turns the outputs, as rows, into
    the loss's derivative by each.
    """
    frames, lanes, _ = inputs.shape
    rows = inputs.reshape(frames * lanes, -1)
    gates = _affine(rows, weights.inputs).reshape(frames, lanes, -1)
    states, recalled = _forward(gates, weights.recurrent, state)
    state[:] = states[-1]
    before, after = (each.reshape(len(rows), -1) for each in (states[:-1], states[1:]))
    hidden = np.maximum(_affine(after, weights.hidden), 0)
    by_output = loss_slope(_affine(hidden, weights.outputs))
    by_hidden = by_output @ weights.outputs[:-1].T * (hidden > 0)
    by_state = (by_hidden @ weights.hidden[:-1].T).reshape(frames, lanes, -1)
    by_recurrent = _backward(gates, states, recalled, by_state, weights.recurrent.T.copy())
    return Weights(
        inputs=_by_weights(rows, gates.reshape(len(rows), -1)),
        recurrent=before.T @ by_recurrent.reshape(len(rows), -1),
        hidden=_by_weights(after, by_hidden),
        outputs=_by_weights(hidden, by_output),
    )


def _affine(rows: Single, matrix: Single) -> Single:
    product = rows @ matrix[:-1]
    product += matrix[-1]
    return product


def _by_weights(rows: Single, slopes: Single) -> Single:
    return np.vstack([rows.T @ slopes, slopes.sum(axis=0)])


@njit(inline="always", fastmath=True, error_model="numpy")
def _tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction, within 1e-4. Unlike the library's, it can be vectorised."""
    f = np.float32
    x = min(max(x, f(-4.97)), f(4.97))
    s = x * x
    return (
        x
        * (f(135135) + s * (f(17325) + s * (f(378) + s)))
        / (f(135135) + s * (f(62370) + s * (f(3150) + s * f(28))))
    )


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _advance(gates: Single, recalled: Single, before: Single, after: Single) -> None:
    """One frame of one lane. `gates` come as the inputs' part, and leave as their values."""
    size, half = len(before), np.float32(0.5)
    for k in range(2 * size):
        gates[k] = half + half * _tanh(half * (gates[k] + recalled[k]))
    reset, update, new, own = (
        gates[:size],
        gates[size : 2 * size],
        gates[2 * size :],
        recalled[2 * size :],
    )
    for k in range(size):
        new[k] = _tanh(new[k] + reset[k] * own[k])
    for k in range(size):
        after[k] = new[k] + update[k] * (before[k] - new[k])


@njit(cache=True, nogil=True)
def _forward(gates: Single, recurrent: Single, first: Single) -> tuple[Single, Single]:
    frames, lanes, _ = gates.shape
    states, recalled = (
        np.empty((frames + 1, lanes, len(recurrent)), np.float32),
        np.empty_like(gates),
    )
    states[0] = first
    for frame in range(frames):
        np.dot(states[frame], recurrent, recalled[frame])
        for lane in range(lanes):
            _advance(
                gates[frame, lane],
                recalled[frame, lane],
                states[frame, lane],
                states[frame + 1, lane],
            )
    return states, recalled


@njit(cache=True, nogil=True, fastmath=True)
def _backward(
    gates: Single, states: Single, recalled: Single, by_state: Single, back: Single
) -> Single:
    """Turns `gates` into the slopes by their inputs' part, and `recalled` into those by itself."""
    frames, lanes, size = by_state.shape
    carried, one = np.zeros((lanes, size), np.float32), np.float32(1)
    through = np.zeros_like(carried)
    for frame in range(frames - 1, -1, -1):
        for lane in range(lanes):
            own, recall = gates[frame, lane], recalled[frame, lane]
            reset, update, new = own[:size], own[size : 2 * size], own[2 * size :]
            remembered, before, slope = recall[2 * size :], states[frame, lane], carried[lane]
            slope += by_state[frame, lane]
            slope += through[lane]
            for k in range(size):
                r, z, n = reset[k], update[k], new[k]
                by_new = slope[k] * (one - z) * (one - n * n)
                reset[k] = by_new * remembered[k] * r * (one - r)
                update[k] = slope[k] * (before[k] - n) * z * (one - z)
                new[k], remembered[k] = by_new, by_new * r
                slope[k] *= z
            for k in range(2 * size):
                recall[k] = own[k]
        np.dot(recalled[frame], back, through)
    return recalled
