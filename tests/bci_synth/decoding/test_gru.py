"""The compiled network and its gradient, against the textbook equations in double precision."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import expit, log_softmax

from bci_synth.decoding.network.descent import _loss_slope
from bci_synth.decoding.network.gru import Weights, gradient

RANDOM = np.random.default_rng(0)
WEIGHTS = Weights(*(2 * each for each in Weights.drawn(RANDOM, 3, 5, 4, 6)))
INPUTS = RANDOM.normal(size=(7, 2, 3)).astype(np.float32)
FIRST = RANDOM.uniform(-1, 1, (2, 5)).astype(np.float32)


def textbook(weights, inputs, state):
    to_gates, recurrent, hidden, outputs = (np.float64(each) for each in weights)
    states = []
    for frame in inputs:
        seen = np.split(frame @ to_gates[:-1] + to_gates[-1], 3, axis=-1)
        recalled = np.split(state @ recurrent, 3, axis=-1)
        reset, update = expit(seen[0] + recalled[0]), expit(seen[1] + recalled[1])
        state = update * state + (1 - update) * np.tanh(seen[2] + reset * recalled[2])
        states.append(state)
    return np.maximum(states @ hidden[:-1] + hidden[-1], 0) @ outputs[:-1] + outputs[-1]


@given(st.integers(1, 6), st.floats(0, 100))
def test_it_follows_the_equations_in_pieces_of_any_length(cut, size):
    inputs, state = np.float32(size) * INPUTS[:, 0], FIRST[0].copy()
    outputs = np.vstack([WEIGHTS.run(piece, state) for piece in np.split(inputs, [cut])])
    np.testing.assert_allclose(outputs, textbook(WEIGHTS, inputs, FIRST[0]), atol=2e-3)


@pytest.mark.parametrize("name", Weights._fields)
def test_the_gradient_is_that_of_the_loss(name):
    random, shape = np.random.default_rng(1), getattr(WEIGHTS, name).shape
    targets, phones = random.normal(size=(14, 2)).astype(np.float32), random.integers(4, size=14)

    def loss(values):
        weights = WEIGHTS._replace(**{name: values.reshape(shape)})
        outputs = textbook(weights, INPUTS, FIRST).reshape(14, -1)
        named = log_softmax(outputs[:, 2:], axis=1)[np.arange(14), phones]
        return np.mean((outputs[:, :2] - targets) ** 2) - 0.2 * named.mean()

    slopes = gradient(WEIGHTS, INPUTS, FIRST.copy(), lambda out: _loss_slope(targets, phones, out))
    expected = approx_fprime(np.float64(getattr(WEIGHTS, name)).ravel(), loss, 1e-6)
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(getattr(slopes, name).ravel(), expected, atol=1e-4)
