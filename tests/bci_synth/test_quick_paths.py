"""Where we compute something ourselves to save time, it is what the usual library gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d
from sklearn.linear_model import Ridge

from bci_synth.decoding.linear.ridge_path import (
    FeatureSums,
    Regression,
    TargetSums,
    TridiagonalPath,
)
from bci_synth.quality.artifacts import _detrended
from bci_synth.quality.spectrum import _median_of_windows


@pytest.mark.parametrize(("rows", "products"), [(20, False), (20, True), (50, False), (90, True)])
def test_a_tridiagonal_path_is_scikit_learns_ridge_at_each_labellings_penalty(rows, products):
    random = np.random.default_rng(rows)
    x, y = random.normal(3, 1, (rows, 60)), random.normal(size=(3, rows, 2))
    scale, penalties = random.uniform(0.5, 2, 60), np.array([0.001, 10, 0.001])
    path = TridiagonalPath([FeatureSums.of(part, products) for part in np.split(x, 2)], scale)
    regression = Regression(path, TargetSums(y.sum(axis=1), y.mT @ x, y.mT @ y))
    weights = regression.weights(penalties) @ path.vectors.T
    expected = [
        Ridge(rows * p).fit(x * scale, own).coef_ for p, own in zip(penalties, y, strict=True)
    ]
    np.testing.assert_allclose(weights, np.array(expected) * scale, atol=1e-9)


@given(count=st.integers(1, 60), width=st.integers(3, 90))
def test_the_trend_is_scipys_moving_average(count, width):
    samples = np.random.default_rng(count).standard_normal((count, 3), np.float32)
    expected = samples - uniform_filter1d(samples, width, axis=0, mode="reflect")
    np.testing.assert_allclose(_detrended(samples, width), expected, atol=1e-6)


@pytest.mark.parametrize("windows", range(1, 12))
def test_the_median_of_windows_is_numpys(windows):
    sizes = np.random.default_rng(windows).random((4, windows, 50), np.float32)
    np.testing.assert_array_equal(_median_of_windows(sizes), np.median(sizes, axis=1))
