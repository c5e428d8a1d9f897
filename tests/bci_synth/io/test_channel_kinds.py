"""One rule for what a channel carries, and one reading of a stream's description."""

import numpy as np
import pytest

from bci_synth import open_recording
from bci_synth.io.formats.content import Channel
from bci_synth.io.formats.kinds import judge_channels, microvolts_per
from tests.bci_synth.io.writers import RAMP, write_brainvision, write_edf, write_xdf

TIMES_S = np.arange(300) / 1000


def kinds_of(names, rate_hz=2000, **facts):
    return [kind for kind, _ in judge_channels([Channel(n, **facts) for n in names], rate_hz)]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("microphone", "Mic_1,MIC,AudioLeft,AUDIOIN,Micro,Mikrofon,POL MIC,MICL"),
        ("trigger", "STI 014,MKR1+,Status,TRIG,Mark1"),
        ("other", "EKG2,EKGL,EKGR,LEMG,ECG1+,MOV_RIGHT,ACC1,POL $A1,PR,DC01"),
        ("ecog", "micro1,LDC4,Cz,ECOG_RIGHT_0,LACC1,PR1,TEMP3"),
    ],
)
def test_names(kind, names):
    assert set(kinds_of(names.split(","))) == {kind}


@pytest.mark.parametrize(
    ("pattern", "count", "kind"),
    [
        ("ACC{}", 6, "ecog"), ("EEG ACC{}-Ref", 8, "ecog"), ("STI'{}", 10, "ecog"),
        ("ACC{}", 3, "other"), ("DC{}", 16, "other"), ("EMG{}", 8, "other"),
        ("STI 00{}", 8, "trigger"), ("MIC{}", 4, "microphone"),
    ],
)  # fmt: skip
def test_a_numbered_shaft_is_neural_and_a_bank_of_inputs_is_not(pattern, count, kind):
    assert set(kinds_of([pattern.format(n + 1) for n in range(count)])) == {kind}


def test_no_type_makes_a_microphone_neural():
    assert kinds_of(["MIC", "Audio1", "EKG"], type="SEEG") == ["microphone", "microphone", "ecog"]
    assert set(kinds_of([f"MIC{n}" for n in range(1, 9)], type="SEEG")) == {"ecog"}
    assert kinds_of(["left", "right"], 48_000) == ["microphone"] * 2
    assert kinds_of(["elec1"], 30_000) == ["micro"]


def test_units():
    units = ["µV", "μV", "uV", "microvolts", "ÂµV", "mV", "Volts", "nV", "N", ""]
    assert [microvolts_per(unit) for unit in units] == [1, 1, 1, 1, 1, 1e3, 1e6, 1e-3, None, None]
    assert kinds_of(["G1"], unit="counts") == kinds_of(["G1"], unit="steps") == ["ecog"]


def test_an_edf_channel_in_another_unit_is_not_neural(tmp_path):
    units = {"C1": "µV", "Rate": "bpm", "Sat": "%", "ABP": "mmHg", "T": "degC", "F": "N"}
    (stream,) = open_recording(write_edf(tmp_path / "r.edf", units=units)).streams
    assert stream.info.kinds == ("ecog", *["other"] * 5)
    np.testing.assert_allclose(stream.read()[:, :2], RAMP[:30], atol=1e-3)


def test_a_guess_is_named_once_until_the_user_has_spoken(tmp_path, cli):
    channels = ("G1,,1,µV", "G2,,1,µV", "EKGL,,1,µV", "Beat,,1,bpm")
    samples = np.random.default_rng(0).normal(0, 30, (2500, 4))
    path = write_brainvision(tmp_path / "r.vhdr", channels, samples=samples)
    for command in ("info", "check"):
        printed = cli(command, path).out
        assert printed.count("on a guess: EKGL (other).") == 1
    assert "guess" not in cli("info", path, "--kind", "EKGL=other").out


def test_what_an_amplifier_calls_eeg_is_judged_by_its_name(tmp_path):
    labels = ["G1", "MIC", "ECG1+", "MKR1+", "EX1", "AUX9", "G1"]
    types = ["EEG"] * 4 + ["EXG", "Analog", "EEG"]
    channels = zip(labels, types, ["0", *["-6"] * 6], strict=True)
    stream = ("amp", "EEG", 1000, TIMES_S, RAMP[:, [0] * 7], channels)
    recording = open_recording(write_xdf(tmp_path / "r.xdf", [stream]))
    (stream,) = recording.streams
    assert stream.info.kinds == ("ecog", "microphone", "other", "trigger", "other", "other", "ecog")
    assert stream.info.channels[-1] == "G1#2"
    assert stream.read(1, 2)[0, [0, -1]].tolist() == [2e6, 2]
    assert list(recording.guesses) == labels[1:5]


def test_two_amplifiers_get_the_same_names_in_either_order(tmp_path):
    channels = [("G1", "", "uV"), ("G2", "", "uV")]
    streams = [(name, "EEG", 1000, TIMES_S, RAMP, channels) for name in ("left", "right")]
    for order in (streams, streams[::-1]):
        recording = open_recording(write_xdf(tmp_path / "r.xdf", order))
        names = {stream.info.name: stream.info.channels[0] for stream in recording.streams}
        assert names == {"left": "G1@left", "right": "G1@right"}
        assert recording.former_names["G1"] == f"G1@{order[0][0]}"
