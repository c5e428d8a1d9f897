from functools import cache
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import studies
from bci_synth.studies.phonemes import recogniser
from bci_synth.studies.phonemes.language_model import PhonemeModel, Search
from bci_synth.studies.phonemes.study import _beats_controls
from corpora.errors import InputError


@pytest.fixture(autouse=True)
def small_grids(monkeypatch):
    monkeypatch.setattr(recogniser, "_SEARCHES", [Search(1, 0, 0.9), Search(2, -3, 0.9)])
    grids = {"window": recogniser.WINDOWS[2::6], "slice": recogniser.SLICES[::5]}
    monkeypatch.setattr("bci_synth.studies.phonemes.study._FEATURES", grids)


def test_probabilities_follow_the_interpolation_formula():
    model = PhonemeModel([[1, 2], [1, 2, 1]], size=3, order=2)  # 0 1 2 0 1 2 1 0
    unigram, after_1 = (np.array(counts) + 0.1 for counts in ([3, 3, 2], [1, 0, 2]))
    expected = 0.6 * after_1 / after_1.sum() + 0.4 * unigram / unigram.sum()
    np.testing.assert_allclose(model.probabilities((2, 1)), expected)


@given(st.integers(0, 10_000), st.integers(0, 4))
def test_the_search_finds_what_exhaustive_search_over_whole_histories_finds(seed, order):
    random = np.random.default_rng(seed)
    model = PhonemeModel(random.integers(1, 3, (3, 4)).tolist(), 3, order)
    scores, search = (
        3 * random.normal(size=(6, 3)),
        Search(*random.uniform((0, -2, 0.1), (2, 1, 0.9))),
    )

    log_next = cache(lambda history: np.log(model.probabilities(history)))

    def total(path):
        runs = tuple(phoneme for phoneme, _ in groupby(path))
        language = sum(log_next(runs[:n])[runs[n]] for n in range(1, len(runs)))
        language += (len(path) - len(runs)) * np.log(search.self_transition)
        inserted = (len(runs) - 1) * search.insertion_penalty
        return scores[range(6), path].sum() + search.scale * language + inserted

    best = max(total((0, *rest)) for rest in product(range(3), repeat=5))
    assert total(tuple(model.decode(scores, search, beam=np.inf))) == pytest.approx(best)


def test_the_three_measures_on_a_worked_case():
    actual, decoded = np.array([0, 1, 1, 1, 2, 0]), np.array([3, 1, 0, 1, 1, 0])
    assert recogniser.score([actual], [decoded], 4) == pytest.approx(
        {"phoneme_error_rate": 1.0, "posteriogram_accuracy": 0.5, "confusion_accuracy": 1 / 3}
    )


def test_windows_beat_slices_and_the_language_model_lowers_the_error(example, tmp_path):
    made = example("phonemes", 90, 32, 3)
    result = studies.decode_phonemes(made.recording, phones=made.phones)
    window, single = (
        [result.summary[kind][key]["phoneme_error_rate"] for key in ("decoded", "uniform")]
        for kind in ("window", "slice")
    )
    assert result.summary["p_value"] < 0.01 and result.summary["level"] == "good"
    lucky_guess = {"chance": {"posteriogram_accuracy": 1.0}}
    assert not _beats_controls(result.summary | lucky_guess)
    assert not _beats_controls(
        result.summary | {"out_of_step": result.summary["window"]["decoded"]}
    )
    assert window[0] < min(window[1], single[0]) - 0.03
    assert "Posteriogram" in result.write(tmp_path).read_text()
    rows = (tmp_path / "decoded.tsv").read_text().splitlines()
    assert len(rows) == 1 + result.summary["stimuli_scored"]


def test_it_is_at_chance_with_nothing_planted_whatever_the_corpus(example, tmp_path):
    made = example("phonemes", 60, 4, 0)
    (corpus := tmp_path / "corpus.txt").write_text("l @ S a\nl a s u R i\n")
    summary = studies.decode_phonemes(made.recording, phones=made.phones, corpus=corpus).summary
    assert summary["p_value"] > 0.05
    assert (
        summary["window"]["decoded"]["confusion_accuracy"]
        < 2 * summary["chance"]["confusion_accuracy"]
    )
    corpus.write_text("Le chat mange la souris.\n")
    with pytest.raises(InputError, match="one sentence a line, as phonemes"):
        studies.decode_phonemes(made.recording, phones=made.phones, corpus=corpus)
