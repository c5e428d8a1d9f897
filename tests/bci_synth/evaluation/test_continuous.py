import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import Ridge

from bci_synth.decoding.estimators import KalmanDecoder, RidgeDecoder
from bci_synth.decoding.linear.lag_search import screen_inputs
from bci_synth.decoding.linear.sums import Sums
from bci_synth.evaluation.analyses.track import TrackAnalysis, pose_track
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Features, Track
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.settings import DecoderSettings


def moving(frames=2000, depth=1.0):
    random = np.random.default_rng(0)
    targets = lfilter([0.3], [1, -0.95], random.normal(size=(frames, 2)), axis=0)
    values = random.normal(size=(frames, 6)) + lfilter(
        [0.1], [1, -0.99], random.normal(size=(frames, 6)), axis=0
    )
    values[:, :2] += depth * targets
    return values, targets + 10


def compare(values, targets, models, context=False, **decoder):
    every = BandSet("all", np.ones(6, bool))
    features = Features(values, np.ones(len(values), bool), tuple("abcdef"), ("",) * 6, (every,))
    track = Track("given", ("x", "y"), targets)
    problem = pose_track(features, track, models, DecoderSettings(**decoder), 5)
    analysis = TrackAnalysis(problem, context, Options(permutations=30), Executor())
    return problem, analysis.with_chance(analysis.decode())


def tuned(problem, result):
    return (
        TrackAnalysis(problem, False, Options(permutations=30), Executor())
        .tuning(result)
        .named("abcdef")
    )


@pytest.mark.parametrize(("model", "live"), [("ridge", RidgeDecoder), ("kalman", KalmanDecoder)])
def test_the_output_is_the_live_decoders(model, live):
    values, targets = moving()
    problem, result = compare(values, targets, [model], penalty=0.1)
    tested = problem.folds[1]
    training = np.concatenate([problem.cells[0], *problem.cells[2:]])
    assert np.abs(training[:, None] - tested).min() > 40
    decoder = live(penalty=0.1).fit(values[training], targets[training])
    assert result.main_outcome.decoded[tested] == pytest.approx(
        decoder.predict(values[tested]), abs=1e-6
    )


def test_any_decoder_of_the_registry_is_refitted():
    values, targets = moving()
    problem, result = compare(values, targets, ["l-curve"], penalty=30)
    training, tested = np.concatenate(problem.cells[1:]), problem.folds[0]
    expected = Ridge(30).fit(values[training], targets[training]).predict(values[tested])
    assert result.winner.model == "l-curve"
    assert result.main_outcome.decoded[tested] == pytest.approx(expected)


def test_the_inner_folds_find_a_context_and_its_step():
    values = np.random.default_rng(0).normal(size=(1500, 6))
    targets = np.roll(values[:, :2], 3, axis=0)
    _, result = compare(values, targets, ["ridge"], context=True)
    assert (result.winner.lags, result.winner.lag_s) == (3, 0.01)
    assert result.scores[0] > 0.99 > 0.1 > result.ranking[-1].r


def test_screening_scores_as_scikit_learn_does():
    values, targets = moving()
    values /= values.std(axis=0)
    folds = np.split(np.arange(2000), 4)
    products = []
    for tested in folds:
        training = np.setdiff1d(np.arange(2000), tested)
        fitted = Ridge(0.3 * 1500).fit(values[training, :2], targets[training])
        x, y = [fitted.predict(values[tested, :2]), targets[tested]] - targets[training].mean(
            axis=0
        )
        products.append(np.sum([x * y, x * x, y * y], axis=1))
    both, decoded, truth = np.sum(products, axis=0)
    r = both / np.sqrt(decoded * truth)
    screened = screen_inputs([Sums.of(values[f], targets[f]) for f in folds], [1, 2], 0.3)
    assert screened == pytest.approx((np.mean(r), 2, 0.3), abs=1e-5)


def test_a_fold_in_which_no_feature_varies_gives_the_mean():
    values, targets = moving(frames=300)
    values[50:] = 0
    problem, result = compare(values, targets, ["ridge", "kalman"])
    mean = targets[np.concatenate(problem.cells[1:])].mean(axis=0)
    assert result.main_outcome.decoded[problem.folds[0]] == pytest.approx(np.tile(mean, (60, 1)))


def test_a_signal_is_found_and_named_but_slow_noise_is_not():
    values, targets = moving()
    targets[300:400] = np.nan
    problem, result = compare(values, targets, ["ridge"])
    assert len(result.main_outcome.frames) == 1900
    assert result.p_value == result.headline[0].p_value == 1 / 31
    assert sorted(tuned(problem, result)) == ["a", "b"]
    assert compare(*moving(depth=0), ["ridge"])[1].p_value > 0.05


def test_a_trend_that_both_share_is_not_decoding():
    values, targets = moving(depth=0)
    trend = np.linspace(0, 20, 2000)[:, None]
    problem, result = compare(values + trend, targets + trend, ["ridge"])
    assert result.scores[0] > 0.9 and result.p_value > 0.05
    assert not tuned(problem, result)
