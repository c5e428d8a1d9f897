"""Sessions, decoders and settings of formats 2 to 4, as they were first written."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bci_synth import load_settings, open_session, replay_session
from bci_synth.decoding.network.model import blend_of
from bci_synth.io.decoders import load_decoder

SAMPLES = Path(__file__).parents[2] / "samples"


def unpack(version, folder):
    with tarfile.open(SAMPLES / f"sessions_v{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")


@pytest.mark.parametrize(
    ("version", "name", "trials", "lessons"),
    [
        (2, "switching", 8, 8),
        (2, "words", 6, 6),
        (3, "day2", 2, 8),
        (3, "free", 0, 8),
        (3, "words", 4, 8),
        (4, "words", 8, 8),
    ],
)
def test_it_opens_and_replays(version, name, trials, lessons, tmp_path):
    unpack(version, tmp_path)
    session, decoder = open_session(tmp_path / name), load_decoder(tmp_path / name)
    assert session.header["format_version"] == version
    assert (len(session.results), len(decoder.examples)) == (trials, lessons)
    assert load_settings(tmp_path / name / "settings.toml").decoder == decoder.settings
    assert (decoder.fit.speech is not None) == (name == "words")
    replay_session(tmp_path / name, out=tmp_path / "again")
    again = soundfile.read(tmp_path / "again" / "feedback.wav", dtype="int16")[0]
    assert np.abs(again).max() > 100
    np.testing.assert_allclose(again, session.sound(), atol=8)  # processors round differently


def test_format_3_keeps_what_ties_the_days_together(tmp_path):
    unpack(3, tmp_path)
    header, decoder = open_session(tmp_path / "day2").header, load_decoder(tmp_path / "day2")
    who = header["settings"]["session"]
    assert (who["participant"], who["name"], who["notes"]) == ("P01", "Tuesday", "Slept well.")
    assert header["started_from"] == "../day1"
    assert load_settings(tmp_path / "day2" / "settings.toml").simulator.day == 2
    assert decoder.carried["audio"] == {"volume": 0.5}
    assert sorted(example.age for example in decoder.examples) == 2 * [0] + 6 * [1]
    assert load_decoder(tmp_path / "free").fit.rest is not None


def test_format_4_keeps_the_network_and_what_it_has_learnt_from(tmp_path):
    unpack(4, tmp_path)
    fit = load_decoder(tmp_path / "words").fit
    assert blend_of(fit.model) == {"spectrum": 0.26, "voicing": 0, "loudness": 0.02, "pitch": 0.33}
    assert fit.texts == ("neat", "not", "sauce", "tea") and fit.learnt_range is not None
