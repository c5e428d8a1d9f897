from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpora.alignment.viterbi import Arcs, viterbi, viterbi_in_windows


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(1, 4))
def test_it_finds_what_exhaustive_search_finds(seed, frames, states):
    rng = np.random.default_rng(seed)
    scores, columns = rng.normal(size=(frames, 3)), rng.integers(3, size=states)
    table = np.where(rng.random((states + 2, states)) < 0.3, -np.inf, rng.normal(size=states))
    table += rng.normal(size=table.shape)
    dense, initial, final = table[:-2], table[-2], table[-1]

    def total(path):
        path = np.array(path)
        emitted = scores[np.arange(frames), columns[path]].sum()
        return initial[path[0]] + emitted + dense[path[:-1], path[1:]].sum() + final[path[-1]]

    best = max(map(total, product(range(states), repeat=frames)))
    targets, sources = np.nonzero(np.isfinite(dense.T))
    arcs = Arcs(sources, targets, dense[sources, targets])
    path, score = viterbi(scores, arcs, initial, final, state_columns=columns)
    assert score == pytest.approx(best)
    assert total(path) == pytest.approx(best) if np.isfinite(best) else len(path) == 0


def test_a_narrow_beam_drops_a_path_that_starts_badly():
    scores = np.array([[0.0, -5.0], [0.0, 9.0]])
    stay = Arcs(np.arange(2), np.arange(2), np.zeros(2))
    assert viterbi(scores, stay, beam=6)[0].tolist() == [1, 1]
    assert viterbi(scores, stay, beam=4)[0].tolist() == [0, 0]


def test_a_state_out_of_range_is_refused():
    with pytest.raises(ValueError, match="outside"):
        viterbi(np.zeros((3, 2)), Arcs(np.array([0]), np.array([2]), np.zeros(1)))


def test_windows_find_the_path_of_the_whole_search():
    rng = np.random.default_rng(0)
    states, columns = np.arange(200), rng.integers(20, size=200)
    truth = np.repeat(states, rng.integers(1, 6, 200))
    scores = rng.normal(size=(len(truth), 20)) + 4 * np.eye(20)[columns[truth]]
    arcs = Arcs(np.r_[states, states[:-1]], np.r_[states, states[1:]], rng.normal(0, 0.01, 399))
    initial, final = (np.where(states == end, 0, -np.inf) for end in (0, 199))
    whole, _ = viterbi(scores, arcs, initial, final, state_columns=columns)
    windowed = viterbi_in_windows(scores, arcs, initial, final, columns, window=120)
    np.testing.assert_array_equal(windowed, whole)
