import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import confusion_matrix, r2_score

from bci_synth.evaluation.validation import metrics
from bci_synth.evaluation.validation.folds import contiguous_folds, split, stratified_folds
from bci_synth.evaluation.validation.tally import accuracy_of, make_tally, r_of, r_squared_of
from calibration.intervals import interval_of_sums


def test_scores_equal_scipy_and_scikit_learn():
    random = np.random.default_rng(0)
    truth = random.normal(5, 2, (200, 3))
    decoded = truth + random.normal(1, 2, (4, 200, 3))
    assert metrics.correlation(decoded, truth)[2] == pytest.approx(
        stats.pearsonr(decoded[2], truth).statistic
    )
    assert metrics.r_squared(decoded, truth)[2] == pytest.approx(
        r2_score(truth, decoded[2], multioutput="raw_values")
    )
    true, guessed = random.integers(4, size=(2, 50))
    assert (metrics.confusions(true, guessed, 4) == confusion_matrix(true, guessed)).all()


def test_a_constant_target_has_no_score_and_a_constant_output_scores_zero():
    varying = np.arange(7.0)
    constant = np.full(7, 0.1)
    r = metrics.correlation(np.c_[varying, constant, varying], np.c_[constant, varying, varying])
    assert r == pytest.approx([np.nan, 0, 1], nan_ok=True)
    assert metrics.mean_score(r) == pytest.approx(0.5)
    assert np.isnan(metrics.mean_score([np.nan]))


def test_the_interval_of_a_mean_matches_the_closed_form():
    values = np.random.default_rng(1).normal(size=400)
    draws = np.random.default_rng(0).integers(400, size=(1000, 400))
    interval = np.quantile(values[draws].mean(axis=1), (0.025, 0.975))
    assert interval == pytest.approx(values.mean() + np.array([-0.098, 0.098]), abs=0.02)
    assert interval_of_sums(lambda totals: totals / 400, values) == pytest.approx(interval)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=60), st.integers(2, 8))
def test_stratified_folds_are_balanced(labels, folds):
    fold_of = stratified_folds(labels, folds)
    assert np.ptp(np.bincount(fold_of, minlength=folds)) <= 1
    for label in set(labels):
        assert np.ptp(np.bincount(fold_of[np.equal(labels, label)], minlength=folds)) <= 1


def test_each_stretch_is_held_out_in_turn():
    parts = [[side.tolist() for side in part] for part in split(contiguous_folds(6, 3))]
    assert parts == [[[2, 3, 4, 5], [0, 1]], [[0, 1, 4, 5], [2, 3]], [[0, 1, 2, 3], [4, 5]]]


def test_tallies_add_up_to_the_scores_of_all_frames():
    random = np.random.default_rng(0)
    truth = np.c_[random.normal(50, 2, (90, 2)), np.full(90, 0.1)]
    decoded = truth + random.normal(size=truth.shape)
    total = make_tally(decoded[:40], truth[:40], 10) + make_tally(decoded[40:], truth[40:], 20)
    assert r_of(total) == pytest.approx(metrics.correlation(decoded, truth), nan_ok=True)
    assert r_squared_of(total) == pytest.approx(metrics.r_squared(decoded, truth), nan_ok=True)
    assert accuracy_of(total) == pytest.approx(1 / 3)
