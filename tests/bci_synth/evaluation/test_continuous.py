import numpy as np
import pytest
from scipy.signal import lfilter

from bci_synth.decoding.estimators import KalmanDecoder, RidgeDecoder
from bci_synth.evaluation.continuous import compare_continuous, pose_continuous
from bci_synth.evaluation.data import BandSet, Features, Track
from bci_synth.evaluation.sweep import Sweep
from bci_synth.evaluation.tuning import Tuning
from bci_synth.settings import DecoderSettings


def moving(frames=2000, depth=1.0):
    random = np.random.default_rng(0)
    targets = lfilter([0.3], [1, -0.95], random.normal(size=(frames, 2)), axis=0)
    values = random.normal(size=(frames, 6)) + lfilter(
        [0.1], [1, -0.99], random.normal(size=(frames, 6)), axis=0
    )
    values[:, :2] += depth * targets
    return values, targets + 10


def compare(values, targets, models, permutations, **decoder):
    every = BandSet("all", np.ones(6, bool))
    features = Features(values, np.ones(len(values), bool), tuple("abcdef"), ("",) * 6, (every,))
    track = Track("given", ("x", "y"), targets)
    problem = pose_continuous(features, track, models, DecoderSettings(**decoder), 5)
    return problem, *compare_continuous(problem, permutations, Sweep())


@pytest.mark.parametrize(("model", "live"), [("ridge", RidgeDecoder), ("kalman", KalmanDecoder)])
def test_the_output_is_the_live_decoders(model, live):
    values, targets = moving()
    problem, result, _ = compare(values, targets, [model], 1)
    tested = problem.folds[1]
    training = np.concatenate([*problem.cells[:4], *problem.cells[8:]])
    assert np.abs(training[:, None] - tested).min() > 40
    decoder = live(memory=0).fit(values[training], targets[training])
    assert result.main_outcome.decoded[tested] == pytest.approx(
        decoder.predict(values[tested]), abs=1e-6
    )


def test_chance_is_the_whole_analysis_of_shifted_targets():
    values, targets = moving()
    _, result, _ = compare(values, targets, ["ridge", "kalman"], 1, lags=1)
    _, shifted, _ = compare(values, np.roll(targets, -1000, axis=0), ["ridge", "kalman"], 1, lags=1)
    assert result.headline[0].chance[0] == pytest.approx(shifted.headline[0].value)


def test_a_fold_in_which_no_feature_varies_gives_the_mean():
    values, targets = moving(frames=300)
    values[50:] = 0
    problem, result, _ = compare(values, targets, ["ridge", "kalman"], 1)
    mean = targets[np.concatenate(problem.cells[4:])].mean(axis=0)
    assert result.main_outcome.decoded[problem.folds[0]] == pytest.approx(np.tile(mean, (60, 1)))


def test_a_signal_is_found_and_named_but_slow_noise_is_not():
    values, targets = moving()
    targets[300:400] = np.nan
    _, result, strengths = compare(values, targets, ["ridge"], 30)
    assert len(result.main_outcome.frames) == 1900
    assert result.headline[0].p_value == 1 / 31
    assert sorted(Tuning.of(strengths).named("abcdef")) == ["a", "b"]
    assert compare(*moving(depth=0), ["ridge"], 30)[1].headline[0].p_value > 0.05
