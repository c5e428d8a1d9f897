import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from bci_synth import KalmanDecoder, RidgeDecoder
from bci_synth.decoding.decoders import l_curve
from bci_synth.decoding.decoders.kalman import steady_state_gain
from bci_synth.decoding.linear.projection import fit_projection
from bci_synth.decoding.linear.ridge_path import FeatureSums, Regression, RidgePath, TargetSums
from bci_synth.decoding.linear.sums import Sums, TrainingSet
from bci_synth.decoding.output.detector import SpeechDetector, add_detector_example, fit_detector
from bci_synth.decoding.output.shaping import OutputShaper
from corpora.errors import InputError

both = pytest.mark.parametrize("decoder", [RidgeDecoder, KalmanDecoder])
TARGETS = np.random.default_rng(0).normal(size=(4, 6)) * [1, 5, 2, 9, 1, 0] + 30


def trials(repetitions, features=40, tuning=0.3, seed=1, frames=300):
    """Piecewise-constant targets under noise that is correlated over 20 frames."""
    labels = np.repeat(np.tile(np.arange(4), repetitions), frames)
    means = tuning * np.random.default_rng(0).normal(size=(4, features))
    noise = np.random.default_rng(seed).normal(size=(len(labels), features))
    return means[labels] + signal.lfilter(np.ones(20) / 20**0.5, 1, noise, axis=0), TARGETS[labels]


def settled(frames=300):
    return lambda rows: rows[np.arange(len(rows)) % frames >= 150]


def slope(decoded, truth):
    truth = truth - truth.mean(axis=0)
    return np.sum(decoded * truth) / np.sum(truth**2)


def movement(frames=4000):
    random = np.random.default_rng(3)
    state = signal.lfilter([1], [1, -0.97], random.normal(size=(frames, 3)), axis=0)
    return state @ random.normal(size=(3, 20)) * 0.1 + random.normal(size=(frames, 20)), state


def test_running_sums_forget_what_is_removed():
    x, y = movement(500)
    training = TrainingSet()
    stale = training.add("", x[:50] + 9, y[:50])
    assert training.total().count == 50
    training.remove(training.add("", x[:50] - 9, y[:50]))  # before it was ever summed
    for rows in np.array_split(np.arange(500), 7):
        training.add("", x[rows], y[rows])
    training.remove(stale)
    np.testing.assert_allclose(training.total().xy, x.T @ y)


@pytest.mark.parametrize("rows", [12, 500])
@pytest.mark.parametrize("products", [False, True])
@pytest.mark.parametrize("told", [None, 0.3])
def test_the_ridge_path_equals_scikit_learns_on_the_scaled_features(rows, products, told):
    (x, y), scale = movement(rows), np.linspace(0.1, 2, 20)
    path = RidgePath([FeatureSums.of(part, products) for part in np.split(x, 2)], scale, told)
    regression = Regression(path, TargetSums(y.sum(0)[None], (y.T @ x)[None], (y.T @ y)[None]))
    [weights] = regression.weights(np.array([0.3])) @ path.vectors.T
    expected = Ridge(alpha=0.3 * rows).fit(x * scale, y).coef_ * scale
    np.testing.assert_allclose(weights, expected, atol=1e-9)


def test_memory_caps_the_kalman_filters_own_for_moving_targets():
    def time_constant(memory):
        transition = KalmanDecoder(memory=memory).fit(*movement(1000)).model_.transition
        return -1 / np.log(np.abs(np.linalg.eigvals(transition)).max() + 1e-300)

    assert time_constant(None) == time_constant(1000) > 1.5
    assert [time_constant(1), time_constant(0)] == pytest.approx([1, 0], abs=0.01)


def test_the_published_decoder_is_ridge_at_the_corner_of_the_l_curve():
    random = np.random.default_rng(4)
    x = random.normal(size=(60, 30)) @ np.diag(np.geomspace(1, 1e-5, 30))
    y = x @ random.normal(size=(30, 2)) + random.normal(size=(60, 2)) * [1e-3, 1e-1]
    model = l_curve.l_curve_model(Sums.of(x, y))
    for output in range(2):

        def point(penalty, output=output):
            fit = Ridge(alpha=penalty, solver="svd").fit(x, y[:, output])
            return np.log(
                [np.linalg.norm(fit.predict(x) - y[:, output]), np.linalg.norm(fit.coef_)]
            )

        bends = []
        for penalty in l_curve.PENALTIES:
            a, b, c = (point(penalty * factor) for factor in (1 / 1.05, 1, 1.05))
            speed, turn = (c - a) / 2, a - 2 * b + c
            bends.append((speed[0] * turn[1] - speed[1] * turn[0]) / np.hypot(*speed) ** 3)
        expected = Ridge(alpha=l_curve.PENALTIES[np.argmax(bends)]).fit(x, y[:, output]).predict(x)
        np.testing.assert_allclose(model.predict(x)[:, output], expected, atol=1e-6)


def test_the_steady_state_gain_is_where_the_textbook_recursion_ends():
    dynamics, process, observation = (
        np.array([[0.9, 0.2], [0, 0.8]]),
        np.diag([0.1, 0.3]),
        np.array([[2, 0.5], [0.5, 1]]),
    )
    error = np.eye(2)
    for _ in range(300):
        predicted = dynamics @ error @ dynamics.T + process
        gain = predicted @ np.linalg.inv(predicted + observation)
        error = predicted - gain @ predicted
    np.testing.assert_allclose(steady_state_gain(dynamics, process, observation), gain)


def test_the_projection_is_the_kalman_statistic_with_a_shrunk_covariance():
    x, y = movement(600)
    training = TrainingSet()
    training.add("", x, y)
    projection = fit_projection(training, penalty=0.5, steady=False)
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    h = np.linalg.lstsq(y, x)[0].T
    q = np.cov((x - y @ h.T).T, bias=True) + 0.5 * np.diag(x.var(axis=0))
    expected = np.linalg.solve(h.T @ np.linalg.solve(q, h), np.linalg.solve(q, h).T).T
    np.testing.assert_allclose(projection.weights @ projection.readout, expected, atol=1e-8)


@both
def test_shrinkage_is_undone_on_new_trials(decoder):
    x, y = trials(3, features=150, tuning=0.22)
    new_x, new_y = trials(6, features=150, tuning=0.22, seed=2)
    keep = settled()
    assert 0.8 < slope(keep(decoder().fit(x, y).predict(new_x)), keep(new_y)) < 1.15
    assert slope(keep(Ridge(alpha=1e4).fit(x, y).predict(new_x)), keep(new_y)) < 0.5


@both
def test_dead_duplicate_and_countless_features_do_no_harm(decoder):
    def spoil(x):
        return np.hstack([x, x[:, :5], np.zeros((len(x), 2)), np.full((len(x), 1), 3.3)])

    (x, y), (new_x, new_y), keep = (
        trials(2, features=300),
        trials(1, features=300, seed=2),
        settled(),
    )
    decoded = keep(decoder().fit(spoil(x), y).predict(spoil(new_x)))
    nearest = np.argmin(np.linalg.norm(decoded[:, None] - TARGETS, axis=2), axis=1)
    np.testing.assert_array_equal(TARGETS[nearest], keep(new_y))
    np.testing.assert_allclose(decoded[:, -1], 30)


@both
def test_a_change_is_half_way_through_within_the_memorys_half_life(decoder):
    fitted = decoder(memory=45).fit(*trials(4))
    x, _ = trials(1, tuning=0.3, frames=600)
    clean = np.repeat([x[:600].mean(axis=0), x[600:1200].mean(axis=0)], 400, axis=0)
    course = fitted.predict(clean)[399:, 3]
    assert np.argmax((course - course[0]) / (course[-1] - course[0]) > 0.5) <= 45 * np.log(2) + 2


def test_the_kalman_filter_tracks_a_trajectory_about_as_well_as_the_true_model_allows():
    x, y = movement()
    h = np.linalg.lstsq(y, x)[0].T
    information = np.linalg.inv(h.T @ h)
    gain, state, ideal = (
        steady_state_gain(0.97 * np.eye(3), np.eye(3), information),
        np.zeros(3),
        [],
    )
    for row in x[3000:] @ h @ information:
        state = 0.97 * state + gain @ (row - 0.97 * state)
        ideal.append(state)
    errors = [
        np.mean((decoded - y[3000:]) ** 2)
        for decoded in (
            ideal,
            *(
                d(unshrink=False).fit(x[:3000], y[:3000]).predict(x[3000:])
                for d in (KalmanDecoder, RidgeDecoder)
            ),
        )
    ]
    assert errors[1] < 1.15 * errors[0] < 0.75 * errors[2]


@both
def test_lags_find_a_delayed_signal_and_scikit_learn_can_drive_it(decoder):
    x = np.random.default_rng(5).normal(size=(1500, 4))
    y = np.roll(x[:, 0], 4)
    scores = [
        cross_val_score(clone(decoder(lags=lags, lag_step=2)), x, y, cv=KFold(3)).mean()
        for lags in (1, 2)
    ]
    assert scores[0] < 0.1 < 0.95 < scores[1]


@both
def test_scikit_learns_estimator_checks_pass(decoder):
    reason = "rows are consecutive frames, and a decoder with memory depends on those before"
    excused = {f"check_methods_{name}_invariance": reason for name in ("sample_order", "subset")}
    check_estimator(decoder(lags=1), expected_failed_checks=excused, on_skip=None)


@both
def test_frame_by_frame_equals_all_at_once(decoder):
    x, y = trials(2)
    fitted = decoder().fit(x, y)
    stream = fitted.model_.stream()
    np.testing.assert_allclose([stream.step(row) for row in x[:50]], fitted.predict(x[:50]))


@both
def test_what_cannot_be_fitted_is_named(decoder):
    x, y = trials(2)
    with pytest.raises(InputError, match="same target"):
        decoder().fit(x, np.full_like(y, 0.1))
    with pytest.raises(InputError, match="No feature varies"):
        decoder().fit(0 * x, y)


@given(st.integers(0, 1000))
def test_confining_gives_the_nearest_mixture_of_targets(seed):
    random = np.random.default_rng(seed)
    targets, metric, output = (
        random.normal(size=(5, 3)),
        random.normal(size=(3, 3)),
        2 * random.normal(size=3),
    )
    shaper = OutputShaper(targets, metric, confine=True, pull=0)
    best = optimize.minimize(
        lambda shares: np.sum(((shares @ targets - output) @ metric) ** 2),
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda s: s.sum() - 1},
        tol=1e-12,
    )
    assert np.sum(((shaper.step(output) - output) @ metric) ** 2) == pytest.approx(
        best.fun, abs=1e-5
    )
    mixture = random.dirichlet(np.ones(5)) @ targets
    np.testing.assert_allclose(shaper.step(mixture), mixture, atol=1e-6)


def test_the_pull_goes_its_share_of_the_way_to_a_clearly_likeliest_target():
    shaper = OutputShaper(np.array([[0.0], [10.0]]), np.array([[3.0]]), confine=False, pull=0.5)
    assert shaper.step(np.array([8.0])) == pytest.approx(9)
    assert shaper.step(np.array([5.0])) == pytest.approx(5)


def test_the_speech_detector_follows_new_speech_without_chatter():
    random, training = np.random.default_rng(6), TrainingSet(20)
    for speaking in [False, True] * 4:
        add_detector_example(training, random.normal(0.4 * speaking, 1, (200, 30)), speaking)
    truth = np.repeat([False, True, False], 300)
    found = SpeechDetector(fit_detector(training)).process(
        random.normal(0.4 * truth[:, None], 1, (900, 30))
    )
    np.testing.assert_allclose(np.flatnonzero(np.diff(found)), [320, 620], atol=15)
