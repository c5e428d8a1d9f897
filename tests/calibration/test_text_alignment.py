from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from sklearn.linear_model import Ridge

from bci_synth import load_voice
from bci_synth.decoding.linear.fold_regression import FoldRegression
from calibration.alignment import SILENT, Likeness, Template, align, aligned_times
from calibration.text_lists import built_in_list, read_text_list
from calibration.text_score import fits_in_window
from corpora.errors import InputError
from corpora.readers.labels import Segment

EXACT = Likeness(4 * np.eye(4), 4 * np.eye(4), np.zeros(4))


def template(seed, frames=120):
    values = 3 * gaussian_filter1d(np.random.default_rng(seed).normal(size=(frames, 4)), 2, axis=0)
    values[:, 0] = 1
    words = (Segment(0, frames / 200, "one"), Segment(frames / 200, frames / 100, "two"))
    return Template(values, np.zeros(4), words, words)


def test_it_finds_a_known_warp_with_silence_and_a_pause():
    text = template(0)
    true = np.r_[
        [SILENT] * 20, np.linspace(0, 59, 40), [SILENT] * 15, np.linspace(60, 119, 24), [SILENT] * 9
    ]
    observed = text.at(true) + np.random.default_rng(1).normal(0, 0.2, (len(true), 4))
    places, _ = align(observed, text, EXACT, 60)
    assert np.mean((places == SILENT) == (true == SILENT)) > 0.96
    assert np.median(np.abs(places - true)[true != SILENT]) < 2
    times = [word[:2] for word in aligned_times(text.words, places, 10)]
    np.testing.assert_allclose(times, [(10.4, 11.2), (11.5, 11.98)], atol=0.05)


@given(st.integers(1, 90), st.integers(1, 200), st.integers(2, 150))
def test_any_trial_gets_a_path_that_only_moves_on(rows, expected, frames):
    observed = np.random.default_rng(rows).normal(size=(rows, 4))
    places, score = align(observed, template(1, frames), EXACT, expected)
    spoken = places[places != SILENT]
    assert (
        len(places) == rows and np.isfinite(score) and len(spoken) and np.all(np.diff(spoken) >= 0)
    )


def test_a_likeness_leaves_errors_of_unit_variance():
    random = np.random.default_rng(0)
    targets = random.normal(size=(5000, 3))
    observed = targets @ random.normal(size=(3, 5)) + random.normal(2, 1, (5000, 5))
    metric, signature, offset = Likeness.fit(observed, targets)
    errors = observed @ metric - targets @ signature - offset
    np.testing.assert_allclose(errors.T @ errors / 5000, np.eye(3), atol=1e-6)


def test_an_output_fits_its_own_text_best_whatever_follows_the_window():
    texts = [template(seed, frames) for seed, frames in enumerate((100, 150, 300))]
    outputs = [np.pad(text.values, ((30, 30), (0, 0))) for text in texts]
    fits = fits_in_window(outputs, 160, texts, EXACT)
    assert fits.argmax(axis=1).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(
        fits_in_window([x[:160] for x in outputs], 160, texts, EXACT), fits
    )


def test_the_regression_without_a_fold_is_scikit_learns():
    random = np.random.default_rng(0)
    x = np.dstack([random.normal(size=(4, 300, 6)), np.ones((4, 300, 1))]).astype(np.float32)
    y = x[..., :2] + random.normal(3, 1, (4, 300, 2))
    regression = FoldRegression(7)
    for fold, rows in enumerate(x):
        regression.add(fold, [rows, 5 * rows])
        regression.add(fold, [5 * rows], -1.0)
    regression.penalise(np.full(6, 0.5))
    weights = regression.weights(x.mT @ y, without=0)
    inputs, targets = np.concatenate(x[1:])[:, :-1], np.concatenate(y[1:])
    size = np.sqrt(np.sum(inputs**2, axis=0))
    ridge = Ridge(0.5).fit(inputs / size, targets)
    np.testing.assert_allclose(x[0] @ weights, ridge.predict(x[0, :, :-1] / size), atol=0.01)


@pytest.mark.parametrize(("language", "voice"), [("en", "english"), ("fr", "french")])
def test_our_sentences_hold_nearly_every_phoneme_several_times(language, voice):
    voice = load_voice(voice)
    texts = read_text_list(built_in_list("sentences", language))[:107]
    counts = Counter(phone.label for text in texts for phone in voice.trajectory(text).phones)
    assert len([phoneme for phoneme in voice.phonemes if counts[phoneme] < 3]) <= 3


def test_a_users_list_is_a_text_a_line(tmp_path):
    (tmp_path / "list.txt").write_text("# mine\r\n\r\n  Où  ça ?\r\nnon\r\nnon\r\n", "utf-16")
    assert read_text_list(tmp_path / "list.txt") == ("Où ça ?", "non")
    (tmp_path / "book.txt").write_text("word " * 200)
    with pytest.raises(InputError, match="line 1"):
        read_text_list(tmp_path / "book.txt")


@pytest.mark.parametrize(
    ("content", "message"), [("# none yet\n\n", "no text"), ("yes\n\x1b[32mno\n", "line 2")]
)
def test_a_list_with_nothing_to_read_out_is_refused(content, message, tmp_path):
    (tmp_path / "list.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read_text_list(tmp_path / "list.txt")
