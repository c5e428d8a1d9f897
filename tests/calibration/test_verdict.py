from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calibration import verdict
from calibration.cue_order import count_orders, find_blocks, in_runs, relabellings, stretches
from calibration.score import TrialResult, describe_live_score, summarise_score
from calibration.trials import Trial


def blocks(kinds, count, seed=0):
    return np.random.default_rng(seed).permuted(np.tile(range(kinds), (count, 1)), axis=1).ravel()


def results(cues, answers):
    pairs = enumerate(zip(cues, answers, strict=True))
    return [TrialResult(i, Trial(i, 1, cue), {said: 10}, 4, 0) for i, (cue, said) in pairs]


def test_the_p_value_counts_ties_and_the_observation():
    chance = np.array([[0.1, 0.1, 0], [0.5, 0.2, 0], [0.9, 0.3, 0]])
    p = verdict.permutation_p_value([0.5, 0.7, np.nan], chance)
    assert p == pytest.approx([3 / 4, 1 / 4, np.nan], nan_ok=True)


def test_stopping_early_never_changes_the_verdict_and_keeps_p_valid():
    stopped = []
    for observed, *chance in np.random.default_rng(0).random((2000, 101)):
        early = verdict.stopped_p_value(observed, chance[:20], 100)
        stopped.append(verdict.stopped_p_value(observed, chance, 100))
        assert early in (None, stopped[-1])
        assert (stopped[-1] < 0.05) == (verdict.permutation_p_value(observed, chance) < 0.05)
    for level in (0.02, 0.1, 0.3, 0.5):
        assert np.mean(np.array(stopped) <= level) == pytest.approx(level, abs=0.025)


def test_cross_validation_doubles_the_variance_that_shuffling_shows():
    random = np.random.default_rng(0)
    x, fold = random.normal(size=(100, 300)), np.arange(100) % 5
    smoother = x @ x.T * (fold[:, None] != fold)
    true, *others = random.choice([-1, 1], (2000, 100))
    refitted = [labels @ smoother @ labels for labels in others]
    allowed = verdict.allow_for_cross_validation(np.array(others) @ smoother @ true)
    assert np.std(allowed) == pytest.approx(np.std(refitted), rel=0.15)


def test_shifted_correlations_equal_scipys():
    x, y = np.random.default_rng(0).normal(size=(2, 53, 3))
    test = verdict.shift_test(x, y, [7, 50], cross_validated=False)
    expected = [stats.pearsonr(x, np.roll(y, -by, axis=0)).statistic.mean() for by in (0, 7, 50)]
    assert [test.score, *test.chance] == pytest.approx(expected)


def test_only_what_every_fold_shows_is_beyond_doubt():
    labels, groups = blocks(10, 3), np.repeat(range(3), 10)
    hits = np.eye(10)[labels]
    assert verdict.is_beyond_doubt(hits, labels, groups, groups, 0)
    hits[:10] = hits[0]
    assert not verdict.is_beyond_doubt(hits, labels, groups, groups, 0)


def test_ties_for_the_best_fit_are_shared():
    assert verdict.best_fits([[1, 3, 3], [2, np.nan, 0]]).tolist() == [[0, 0.5, 0.5], [1, 0, 0]]


@given(st.lists(st.integers(0, 4), min_size=2, max_size=60), st.integers(0, 99))
def test_stretches_are_contiguous_and_shuffles_stay_within_them(labels, seed):
    groups = stretches(labels)
    assert set(np.diff(groups)) <= {0, 1} and groups[0] == 0
    true, *shuffles = relabellings(np.array(labels), groups, 3, seed)
    assert true.tolist() == labels
    for shuffled in shuffles:
        assert sorted(zip(groups, shuffled, strict=True)) == sorted(
            zip(groups, labels, strict=True)
        )


def test_blocks_are_found_even_with_lost_trials_and_a_random_order_has_none():
    assert find_blocks(blocks(8, 4)).tolist() == np.repeat(range(4), 8).tolist()
    assert find_blocks(np.delete(blocks(8, 6), [3, 20])).max() == 5
    assert find_blocks(np.random.default_rng(0).permutation(blocks(8, 6))) is None


def test_orders_are_counted():
    assert count_orders(list("aabcab"), [0, 0, 0, 0, 1, 1]) == 2 * len(set(permutations("aabc")))


def test_only_labels_that_come_in_runs_are_said_to():
    assert in_runs(np.repeat([0, 1, 2, 0, 1, 2], 2))
    assert in_runs(np.repeat([0, 1], 3))
    assert in_runs(list("aiaiaueueuoyoyo" * 3))
    assert not in_runs(np.random.default_rng(0).integers(3, size=40))
    assert not in_runs(blocks(2, 20))
    assert not in_runs(["each", "text", "once"])


def test_a_decoder_that_repeats_the_last_cue_is_not_working_in_runs():
    cues = "".join(6 * "aiuo"[label] for label in blocks(4, 3))
    score = summarise_score(results(cues, "a" + cues[:-1]))
    assert score["accuracy"] > 0.8 and not score["working"]
    assert summarise_score(results(cues, cues))["shows"] == "runs"


def test_the_live_score_says_how_little_it_rests_on():
    early, later = (describe_live_score(results(cues, cues)) for cues in ("ai", "aiuo" * 4))
    assert early == "100% (chance 25%; 1 trial, too few to tell)"
    assert later == "100% (chance 25%; 8 trials)"
