import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_synth.decoding.decoders.switching import fit_switching, slow_inputs
from bci_synth.decoding.decoders.switching_filter import SwitchingModel
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.settings import DecoderSettings

CORNERS = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
QUICK = 12
TUNING = np.random.default_rng(0).normal(size=(2, 2 * QUICK))


def features(targets, strength, random):
    """Half of them follow the targets at once, and half through a time constant of 15 frames."""
    x = strength * targets @ TUNING + random.normal(size=(len(targets), 2 * QUICK))
    x[:, QUICK:] = signal.lfilter([1 / 15], [1, 1 / 15 - 1], x[:, QUICK:], axis=0)
    return x


def training(strength):
    random, trials = np.random.default_rng(1), TrainingSet()
    for index in np.tile(range(4), 6):
        targets = np.tile(CORNERS[index], (210, 1))
        trials.add(str(index), features(targets, strength, random)[60:], targets[60:])
    return trials


@pytest.fixture(scope="module")
def models():
    return {each: fit_switching(training(each), DecoderSettings())[0] for each in (0.15, 1)}


def decode(models, strength, targets, seed=2):
    return models[strength].predict(features(targets, strength, np.random.default_rng(seed)))


def test_slow_features_and_earlier_frames_are_told_from_quick_ones():
    assert slow_inputs(training(1), lags=0).tolist() == [False] * QUICK + [True] * QUICK
    assert slow_inputs(training(1), lags=3).sum() == 18


def test_its_delay_follows_the_signals_strength_and_slow_features_do_not_add_to_it(models):
    step = CORNERS[[0, 3]].repeat([200, 100], axis=0)
    frames = {}
    for strength in models:
        mean = np.mean([decode(models, strength, step, seed)[200:] for seed in range(20)], axis=0)
        frames[strength] = np.argmax(mean.sum(axis=1) < 0)
    assert frames[1] <= 1 < 3 < frames[0.15] < 20


def test_a_held_sound_is_steadier_than_in_any_filter_that_is_as_quick(models):
    held = np.tile(CORNERS[1], (1000, 1))
    error = decode(models, 1, held)[20:] - CORNERS[1]
    one_frame = np.sqrt(np.diag(np.linalg.inv(TUNING[:, :QUICK] @ TUNING[:, :QUICK].T)))
    assert np.all(np.sqrt(np.mean(error**2, axis=0)) < one_frame / 5)


def test_it_reaches_a_sound_that_was_not_learnt_and_follows_a_glide(models):
    between = decode(models, 1, np.tile([0.5, -0.5], (400, 1)))[50:]
    np.testing.assert_allclose(np.median(between, axis=0), [0.5, -0.5], atol=0.15)
    glide = np.linspace(CORNERS[0], CORNERS[2], 150)
    assert np.abs(decode(models, 1, glide) - glide)[10:].mean() < 0.15


def test_an_artifact_does_not_move_it(models):
    x = features(np.tile(CORNERS[0], (200, 1)), 1, np.random.default_rng(3))
    x[100:103, :QUICK] -= 30 * TUNING[0, :QUICK]
    np.testing.assert_allclose(models[1].predict(x)[95:110] - CORNERS[0], 0, atol=0.25)


def test_with_one_source_and_no_changes_it_is_the_textbook_kalman_filter():
    kept, noise, one = 0.9, 2.0, np.ones((1, 1))
    model = SwitchingModel(
        one, [0], [noise], [0], 0 * one, one, [kept], [1], np.zeros(3), np.zeros(3), 0 * one,
        np.ones((3, 1, 1)), one,
    )  # fmt: skip
    x = np.random.default_rng(0).normal(size=(50, 1))
    mean, variance, expected = 0.0, 1.0, []
    for value in x[:, 0]:
        mean, variance = kept * mean, kept**2 * variance + 1 - kept**2
        gain = variance / (variance + noise)
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        expected.append(mean)
    np.testing.assert_allclose(model.predict(x)[:, 0], expected, atol=1e-3)


@given(st.floats(-9, 9), st.integers(0, 99))
def test_any_input_gives_a_finite_output_frame_by_frame_as_at_once(models, exponent, seed):
    x = 10**exponent * np.random.default_rng(seed).normal(size=(20, 2 * QUICK))
    stream = SwitchingModel.from_arrays(models[1].to_arrays()).stream()
    at_once = models[1].predict(x)
    assert np.abs(at_once).max() < 50
    np.testing.assert_allclose([stream.step(row) for row in x], at_once, atol=1e-6)
