from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from calibration import Trial
from calibration.assistance import next_assistance
from calibration.buffers import BalancedBuffers
from calibration.pairing import (
    Example,
    estimate_lag,
    find_problem,
    glide,
    pair_frames,
    separate_trials,
    silence_rows,
)
from calibration.score import TrialResult, nearest_target, summarise_score
from calibration.settings import AssistanceSettings, ProtocolSettings
from calibration.trials import to_frames

TARGETS = {"a": np.array([0.0, 1]), "i": np.array([4.0, 1]), "u": np.array([0.0, 5])}


def example(trials, features=None, frames=800):
    features = np.zeros((frames, 1)) if features is None else features
    return Example(0, features.astype(np.float32), np.ones(len(features), bool), tuple(trials))


def result(cued, nearest, problem=None):
    return TrialResult(0, Trial(0, 5, cued), nearest, 4, 0.0, problem)


def test_open_loop_keeps_the_middle_three_of_five_seconds_without_artifacts():
    whole = example([Trial(2, 5, "i")])
    whole.clean[400:410] = False
    rows, values = pair_frames(whole, TARGETS, ProtocolSettings(kind="open-loop").margins)
    assert rows.tolist() == [*range(300, 400), *range(410, 600)]
    assert (values == TARGETS["i"]).all()
    assert silence_rows(whole.trials, 1.0, 800).tolist() == [*range(100), *range(780, 800)]


def test_short_and_spoilt_trials_are_named():
    assert find_problem(np.arange(20), np.ones(100, bool)) == "too short for its margins"
    assert find_problem(np.arange(100), np.arange(100) < 40) == "mostly artifacts or gaps"
    assert find_problem(np.arange(100), np.arange(100) < 60) is None


def test_overlapping_trials_both_lose_the_overlap():
    kept, notes = separate_trials(
        [Trial(4, 4, "i"), Trial(0, 5, "a"), Trial(5, 1, "u"), Trial(9, 0, "a")]
    )
    assert kept == [Trial(0, 4, "a")]
    assert [trial.phoneme for trial, _ in notes] == ["a", "i", "u", "a"]


@given(
    st.lists(
        st.builds(Trial, st.floats(-2, 30), st.floats(0, 6), st.sampled_from("ai")), max_size=10
    )
)
def test_separated_trials_never_share_a_frame_and_every_change_is_listed(trials):
    kept, notes = separate_trials(trials)
    assert all(to_frames(a.end_s) <= to_frames(b.onset_s) for a, b in pairwise(kept))
    assert all(trial in kept or trial in dict(notes) for trial in trials)


def test_targets_glide_around_each_onset():
    values = glide(
        [Trial(0, 1, "a"), Trial(1, 1, "i")], TARGETS, 0.4, np.array([0.8, 0.9, 1.0, 1.2, 1.9])
    )
    np.testing.assert_allclose(values[:, 0], [0, 1, 2, 4, 4], atol=1e-9)


@pytest.mark.parametrize("lag_s", [0.2, 0.65])
def test_the_participants_lag_is_recovered(lag_s):
    random, examples = np.random.default_rng(0), []
    weights = random.normal(size=(2, 30))
    for order in ("aiua", "uiau", "iaui"):
        trials = [Trial(1 + 1.5 * beat, 1.5, phoneme) for beat, phoneme in enumerate(order)]
        imagined = glide(trials, TARGETS, 0.1, np.arange(700) / 100 - lag_s)
        examples.append(example(trials, 0.2 * imagined @ weights + random.normal(size=(700, 30))))
    assert estimate_lag(examples, TARGETS, 0.3) == pytest.approx(lag_s, abs=0.051)


def test_one_phoneme_cannot_push_out_another():
    buffers = BalancedBuffers(600)
    buffers.add("i", "only", 500)
    evicted = [buffers.add("a", number, 250) for number in range(4)]
    assert evicted == [[], [], [0], [1]]
    assert list(buffers) == ["only", 2, 3]


def test_nearest_is_scipys_standardised_distance():
    random = np.random.default_rng(1)
    outputs, targets, scale = (
        random.normal(size=(200, 5)),
        random.normal(size=(7, 5)),
        random.uniform(0.1, 3, 5),
    )
    expected = cdist(outputs, targets, "seuclidean", V=scale**2).argmin(axis=1)
    np.testing.assert_array_equal(nearest_target(outputs, targets, scale), expected)


def test_the_score_counts_frames_in_the_second_half_of_the_trials_that_were_not_given_up():
    early = [result(p, {"o": 100}) for p in "aiuoaiuo"]
    late = [result(p, {p: 75, "x": 25}) for p in "aiuoaiuo"]
    score = summarise_score([*early, result("a", {"a": 999}, "discarded"), *late])
    assert (score["accuracy"], score["chance"], score["trials"], score["working"]) == (
        0.75,
        0.25,
        8,
        True,
    )
    assert score["p_value"] == pytest.approx(2**4 / 40_320, abs=1e-3)


def test_always_saying_the_commonest_phoneme_is_not_working():
    score = summarise_score([result(p, {"a": 100}) for p in "aaaaaaiu" * 4])
    assert score["accuracy"] == 0.75
    assert score["working"] is False


def test_a_perfect_score_on_few_trials_is_not_called_a_failure():
    assert summarise_score([result(p, {p: 100}) for p in "aiu" * 4])["working"] is None


def levels(settings, results):
    level, course = settings.level, []
    for count in range(1, len(results) + 1):
        course.append(level := next_assistance(settings, level, results[:count], 4))
    return course


def test_assistance_is_fixed_stepped_or_follows_the_score():
    right, wrong = (
        [result(p, {p: 9}) for p in "aiuo" * 2],
        [result(p, {"x": 9}) for p in "aiuo" * 2],
    )
    assert levels(AssistanceSettings(mode="fixed", level=0.4), right) == [0.4] * 8
    assert levels(AssistanceSettings(step=0.3), wrong) == [1, 1, 1, 0.7, 0.4, 0.1, 0, 0]
    adaptive = AssistanceSettings(mode="adaptive", step=0.25)
    assert levels(adaptive, wrong) == [1] * 8
    course = levels(adaptive, right + wrong)
    assert (course[7], course[-1]) == (0, 1)
