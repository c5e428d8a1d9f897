import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from parselmouth.praat import call

from corpora.errors import InputError
from corpora.readers.labels import Segment, is_transcript, parse_labels, read_labels, write_textgrid


def as_praat_reads(path, tier):
    grid = parselmouth.read(str(path))
    questions = "Get start time of interval", "Get end time of interval", "Get label of interval"
    rows = range(1, call(grid, "Get number of intervals", tier) + 1)
    answers = [[call(grid, question, tier, row) for question in questions] for row in rows]
    return [(pytest.approx(a), pytest.approx(b), label.strip()) for a, b, label in answers]


@pytest.mark.parametrize(
    ("name", "tier"), [("H", 2), ("H_short_UTF16", 2), ("bobby_phones_elan", 1), ("mary", 1)]
)
def test_outside_textgrids_read_as_in_praat(outside_data, name, tier):
    path = outside_data / "formats" / "labels" / f"{name}.TextGrid"
    assert read_labels(path) == as_praat_reads(path, tier)


def test_outside_htk_labels(outside_data):
    arctic = read_labels(outside_data / "formats/labels/arctic_a0009_phone.lab")
    assert [segment.label for segment in arctic[:4]] == ["sil", "hh", "iy", "t"]
    assert arctic[1][:2] == pytest.approx((0.13, 0.205))
    vctk = read_labels(outside_data / "formats/labels/p225_001.lab")
    assert " ".join(segment.label for segment in vctk) == "pau pau p l iy z k ao l s t eh l ax pau"


@pytest.mark.parametrize("command", ["Save as text file", "Save as short text file"])
def test_our_textgrid_can_be_corrected_in_praat(tmp_path, command):
    path = tmp_path / "one.TextGrid"
    write_textgrid(path, [Segment(0, 0.1, ""), Segment(0.1, 0.3, "ɑ̃"), Segment(0.3, 0.5, "s")])
    grid = parselmouth.read(str(path))
    call(grid, "Set interval text", 1, 3, "ʃ")
    call(grid, command, str(path))
    assert read_labels(path) == [(0, 0.1, ""), (0.1, 0.3, "ɑ̃"), (0.3, 0.5, "ʃ")]
    with pytest.raises(InputError, match="no interval tier named 'words', only: phones"):
        read_labels(path, tier="words")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no labels"),
        ("0 1 a\nx y b", "line 2"),
        ("0 2 a\n1 3 b", "overlap"),
        ("0 nan a", "nan"),
    ],
)
def test_bad_labels_are_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_labels(text, "x.lab")


@given(st.text('0123 .\n"a=[]', max_size=40), st.sampled_from(["x.lab", "x.TextGrid"]))
def test_any_text_gives_segments_or_a_clear_error(text, source):
    try:
        assert all(start <= end for start, end, _ in parse_labels(text, source))
    except InputError as error:
        assert source in str(error)


def test_festivals_labels_start_where_the_last_one_ended():
    text = "separator ;\nnfields 1\n#\n\t0.270 26 \t#\n\t0.400 26 \ts ; stress 0\n\t0.600 26 \ti\n"
    assert not is_transcript(text)
    assert parse_labels(text, "u.lab") == [(0, 0.27, "#"), (0.27, 0.4, "s"), (0.4, 0.6, "i")]
    with pytest.raises(InputError, match="line 7"):
        parse_labels(text + "soon 26 a\n", "u.lab")


@pytest.mark.parametrize("command", ["Save as text file", "Save as short text file"])
def test_praats_own_exponents(tmp_path, command):
    grid = call("Create TextGrid", 0, 1, "phones", "")
    call(grid, "Insert boundary", 1, 6.25e-5)
    call(grid, "Set interval text", 1, 2, "s")
    call(grid, command, str(path := tmp_path / "a.TextGrid"))
    assert "e-05" in path.read_text()
    assert read_labels(path) == [(0, 6.25e-5, ""), (6.25e-5, 1, "s")]
