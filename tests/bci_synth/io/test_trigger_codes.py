"""A table in the settings says what trigger codes stand for."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import calibrate_decoder, load_settings, open_recording, run_session
from bci_synth.io.formats.opening import as_recording
from bci_synth.io.formats.triggers import StepFinder
from calibration import Trial, read_trials
from calibration.codes import CodeTable
from calibration.trial_table import trials_from_markers
from corpora import InputError
from tests.bci_synth.io.writers import write_brainvision, write_xdf

pytest.importorskip("mne")
CHANNELS = ("G1,,1,µV", "G2,,1,µV", "G3,,1,µV", "TRIG,,1,mV")


def with_trigger(folder, codes, lengths, markers=()):
    trigger = np.repeat(codes, lengths)
    noise = np.random.default_rng(0).normal(0, 30, (len(trigger), 3))
    return write_brainvision(folder / "r.vhdr", CHANNELS, markers, np.c_[noise, trigger])


def trials_of(path, codes):
    return trials_from_markers(open_recording(path, codes=codes).markers)


def test_a_held_code_lasts_while_it_is_held_and_a_pulse_until_the_end(tmp_path):
    held = with_trigger(tmp_path, [0, 1, 0, 2, 0], [500, 1000, 500, 250, 10])
    codes = {"1": "a", "2": "text: good morning"}
    assert trials_of(held, codes) == [Trial(0.5, 1, "a"), Trial(2, 0.25, text="good morning")]
    for width in (1, 10, 300):
        pulses = with_trigger(tmp_path, [0, 1, 0, 9, 0], [500, width, 1000 - width, width, 10])
        assert trials_of(pulses, {1: "a", 9: "end"}) == [Trial(0.5, 1, "a")]


def test_bare_numbers_are_those_of_one_source(tmp_path):
    markers = ["Stimulus,S  1,101,1,0", "Response,R  1,151,1,0", "Stimulus,S  7,171,1,0"]
    path = with_trigger(tmp_path, [0], [500], [*markers, "Stimulus,S128,351,1,0"])
    recording = open_recording(path, codes={"1": "a", "128": "end"})
    assert [marker.label for marker in recording.markers] == ["a", "R  1", "S  7", "end"]
    assert "taken as 's', not as 'r'" in (notes := " ".join(recording.notes))
    assert "ignored: S  7." in notes
    assert as_recording(recording, codes=recording.codes).markers == recording.markers
    assert trials_of(path, {"R 1": "i", "S128": "end"})[0].onset_s == 0.15
    assert "No code of" in " ".join(open_recording(path, codes={"3": "a"}).notes)


def test_an_unlisted_2_is_no_vowel(tmp_path):
    streams = [
        ("amp", "EEG", 100, np.arange(400) / 100, np.zeros((400, 3), np.int16)),
        ("cues", "Markers", 0, [1, 2, 3], ["1", "2", "9"]),
    ]
    path = write_xdf(tmp_path / "r.xdf", streams)
    assert trials_of(path, {"1": "a", "9": "end"}) == [Trial(1, 2, "a")]
    (tmp_path / "t.csv").write_text("onset,duration,value\n1,0,1\n2,0,2\n3,0,9")
    assert read_trials(tmp_path / "t.csv", codes={"1": "a", "9": "end"}) == [Trial(1, 2, "a")]


def test_info_lists_the_codes_and_calibrate_follows_them(tmp_path, cli):
    path = with_trigger(tmp_path, [0, 1, 0, 2] * 2, [400, 600] * 4, ["Stimulus,S  5,9,1,0"])
    assert json.loads(cli("info", path, "--json").out)["codes"] == {
        "S  5": 1,
        "TRIG 1": 2,
        "TRIG 2": 2,
    }
    assert "'TRIG 1' x 2" in cli("info", path).out
    assert "[input.codes]" in cli("calibrate", path).err
    (tmp_path / "s.toml").write_text(
        '[input.codes]\n1 = "a"\n2 = "i"\n[protocol]\nmargins_s = [0, 0]'
    )
    assert calibrate_decoder(path, config="s.toml", out="decoder")["trials"] == 4


def test_a_mistyped_meaning_is_refused():
    with pytest.raises(InputError, match='For words, write "text: hello"'):
        load_settings(changes={"input": {"codes": {1: "hello"}}})


@given(st.lists(st.sampled_from([0, 0, 1, 1, 3, np.nan]), max_size=40), st.integers(1, 9))
def test_steps_do_not_depend_on_the_chunks(values, size):
    values = np.array([*values, 0, 0], np.float32)
    finder = StepFinder("TRIG")
    pieces = [finder.process(values[at : at + size]) for at in range(0, len(values), size)]
    assert [step for piece in pieces for step in piece] == StepFinder("TRIG").process(values)


def test_a_ports_passing_value_and_biosemis_upper_bits_are_no_codes():
    values = np.array([0, 1, 3, 3, 0, 0], np.float32)
    assert StepFinder("Status").process(values - 0x700000) == [(2, 3), (4, 0)]


def test_a_decoder_with_the_former_names_of_unlabelled_channels_still_runs(tmp_path):
    noise = np.random.default_rng(0).normal(0, 30, (1600, 3)).astype(np.int16)
    path = write_xdf(tmp_path / "r.xdf", [("amp", "EEG", 400, np.arange(1600) / 400, noise)])
    now = open_recording(path)
    (stream,) = now.streams
    assert stream.info.channels == ("amp-1", "amp-2", "amp-3")
    old = replace(stream, info=replace(stream.info, channels=("ch1", "ch2", "ch3")))
    trials = [Trial(0.5 + 0.8 * k, 0.6, phoneme) for k, phoneme in enumerate("aiai")]
    changes = {"protocol": {"margins_s": [0, 0]}, "features": {"exclude_channels": ["ch3"]}}
    before = replace(now, streams=(old,), former_names={})
    calibrate_decoder(before, trials, changes=changes, out=tmp_path / "decoder")
    summary = run_session(
        changes={"input": {"kinds": {"ch1": "ecog"}}, "protocol": {"gate": "open"}},
        recording=path, decoder=tmp_path / "decoder", paced=False, out=tmp_path / "run",
    )  # fmt: skip
    assert summary["duration_s"] == 4 and "goes without" not in str(summary["warnings"])


@pytest.mark.usefixtures("unpainted")
def test_evaluate_follows_the_codes_and_names_what_it_left_out(tmp_path, cli):
    path = with_trigger(tmp_path, [0, 1, 0, 2] * 3, [400, 600] * 6)
    changes = ("--set", 'input.codes={1 = "a", 2 = "i"}', "--set", "protocol.margins_s=[0, 0]")
    result = cli("evaluate", path, *changes, "--permutations", 20, "--model", "ridge")
    assert result.code == 0 and result.out.count("on a guess: TRIG") == 1


HELD = np.repeat([0, 1, 0, 1, 0, 2, 0], [100, 300, 100, 300, 100, 300, 100])


@pytest.mark.parametrize(
    "values",
    [
        np.where(np.diff(HELD, prepend=0), HELD, -1),
        HELD + (1 << 20) + (1 << 19) - (1 << 23),
    ],
    ids=["Brain Products' changes", "BioSemi's status bits"],
)
@pytest.mark.parametrize("size", [1, 10, 101])
def test_connectors_codes_are_those_of_a_plain_channel(values, size):
    finder, values = StepFinder("Trig1"), values.astype(np.float32)
    steps = [step for at in range(0, 1300, size) for step in finder.process(values[at : at + size])]
    assert steps == [(100, 1), (400, 0), (500, 1), (800, 0), (900, 2), (1200, 0)]


def test_a_code_for_one_sample_counts_each_time():
    values = np.array([-1, -1, 1, -1, -1, 1, -1, -1], np.float32)
    assert StepFinder("Markers").process(values) == [(2, 1), (5, 1)]


def test_biosemis_open_inputs_hide_no_code():
    assert CodeTable({"1": "a"}).translate(["Status 65281"])[0] == {"Status 65281": "a"}


def test_lines_that_switch_together_spell_a_code_and_an_idle_channel_is_told_of(tmp_path):
    words = np.repeat([0, 1, 0, 2, 0, 3, 0], [100, 300] * 3 + [100])
    names = ("G1", "STI 001", "STI 002", "SYNC")
    samples = np.c_[words, 5 * (words & 1), 5 * (words >> 1), 7 * (np.arange(1300) // 250 % 2)]
    path = write_brainvision(tmp_path / "r.vhdr", [f"{x},,1,µV" for x in names], (), samples)
    recording = open_recording(path, codes={"1": "a", "2": "i", "3": "u"})
    assert [(m.onset_s, m.label) for m in recording.markers] == [(0.1, "a"), (0.5, "i"), (0.9, "u")]
    assert "The codes of SYNC mark no trial." in recording.notes


@pytest.mark.parametrize("column", ["value", "trial_type"])
@pytest.mark.parametrize("ending", [".0", ",00"])
def test_codes_as_a_spreadsheet_writes_them(tmp_path, column, ending):
    rows = [f"onset;duration;{column}", *(f"{t};0;{n}{ending}" for t, n in enumerate((1, 2, 9)))]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    assert read_trials(tmp_path / "t.csv", codes={"1": "a", "9": "end"}) == [Trial(0, 2, "a")]
