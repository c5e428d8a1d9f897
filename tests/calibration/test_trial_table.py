from types import SimpleNamespace

import pytest

from calibration.trial_table import read_trials, trials_from_markers, write_trials
from calibration.trials import Trial
from corpora.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read_rows(*rows, header="onset\tduration\ttrial_type", encoding="utf-8"):
        lines = [header, *(row.replace(" ", "\t") for row in rows)]
        (tmp_path / "events.tsv").write_text("\n".join(lines), encoding=encoding)
        return read_trials(tmp_path / "events.tsv")

    return read_rows


def from_markers(*rows):
    fields = ("onset_s", "duration_s", "label")
    return trials_from_markers(SimpleNamespace(**dict(zip(fields, r, strict=True))) for r in rows)


def test_spellings_are_unified_and_rests_left_out(read):
    trials = read("9 3 E", "1 3 /a/", "4 n/a rest", "5 0.1 a~", "12 1 n/a")
    assert trials == [Trial(1, 3, "a"), Trial(5, 0.1, "ɑ̃"), Trial(9, 3, "ɛ")]


def test_a_french_spreadsheet(read):
    trials = read("1,5;3;é", header="Onset (s);Duration;Phoneme", encoding="cp1252")
    assert trials == [Trial(1.5, 3, "e")]


def test_capitals_are_accepted_only_where_they_cannot_be_sampa(read):
    assert [trial.phoneme for trial in read("1 1 A", "2 1 I", "3 1 U")] == ["a", "i", "u"]
    with pytest.raises(InputError, match="line 3: 'I' is not a phoneme"):
        read("1 1 E", "2 1 I")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1 3 hand_cue", "line 2: 'hand_cue' is not a phoneme"),
        ("1 n/a a", "duration of /a/ is missing"),
        ("-1 3 a", "onset of /a/ is negative"),
        ("1 3 rest", "has no trials"),
    ],
)
def test_no_trial_is_lost_silently(read, row, cause):
    with pytest.raises(InputError, match=cause):
        read(row)


@pytest.mark.parametrize("name", ["events.tsv", "events.csv"])
def test_written_trials_come_back_exactly(tmp_path, name):
    trials = [Trial(0.1 + 0.2, 1 / 3, "ɔ̃"), Trial(1.234, 3, "ʃ")]
    write_trials(tmp_path / name, trials)
    assert read_trials(tmp_path / name) == trials


def test_a_marker_lasts_until_the_next_phoneme_or_ending():
    trials = from_markers(
        (1, 0, "a"), (2, 0, "cough"), (4, 0, "END"), (5, 0, "i"), (7, 0, "u"), (8, 0, "rest"),
        (9, 2.5, "o"), (13, 0, "a"),
    )  # fmt: skip
    assert trials == [
        Trial(1, 3, "a"),
        Trial(5, 2, "i"),
        Trial(7, 1, "u"),
        Trial(9, 2.5, "o"),
        Trial(13, 0, "a"),
    ]


def test_trigger_codes_are_not_sampa_vowels():
    assert from_markers((1, 1, "1"), (2, 1, "2"), (3, 1, "9")) == []
    assert [trial.phoneme for trial in from_markers((1, 1, "a"), (2, 1, "2"))] == ["a", "ø"]


def test_a_column_of_text_gives_trials_of_text(read):
    header = "onset\tduration\ttext"
    assert read("1 2 a", "4 1 n/a", "5 2 rest", header=header) == [
        Trial(1, 2, text="a"),
        Trial(5, 2, text="rest"),
    ]
    assert from_markers((1, 0, "Text:  good  morning"), (3, 0, "end")) == [
        Trial(1, 2, text="good morning")
    ]


@pytest.mark.parametrize("name", ["events.tsv", "events.csv"])
def test_written_texts_come_back_exactly(tmp_path, name):
    trials = [Trial(0, 1, "a"), Trial(1, 2, text='-"Oui", dit-il; 2,5 €'), Trial(3, 1, text="end")]
    write_trials(tmp_path / name, trials)
    assert read_trials(tmp_path / name) == trials


def test_words_beside_phonemes_are_examples_and_stop_can_be_a_word(read):
    header = "onset\tduration\ttrial_type\tword"
    assert read("1 2 a papa", "4 1 rest +", header=header) == [Trial(1, 2, "a")]
    trials = read("1 1 stop stop", "2 1 rest rest", "3 1 go go", "4 1 a a", header=header)
    assert [trial.text for trial in trials] == ["stop", "go", "a"]


def test_a_quote_that_is_never_closed_loses_no_trial(read):
    with pytest.raises(InputError, match="line 2: a quote opens here"):
        read('1 2 "Well', "4 1 yes", header="onset\tduration\ttext")
