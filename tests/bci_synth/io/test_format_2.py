"""Sessions, decoders and settings of format 2, as they were first written."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bci_synth import load_settings, open_session, replay_session
from bci_synth.io.decoders import load_decoder

SAMPLES = Path(__file__).parents[2] / "samples" / "sessions_v2.tar.xz"


@pytest.mark.parametrize(("name", "trials"), [("switching", 8), ("words", 6)])
def test_it_opens_and_replays(name, trials, tmp_path):
    with tarfile.open(SAMPLES) as archive:
        archive.extractall(tmp_path, filter="data")
    session, decoder = open_session(tmp_path / name), load_decoder(tmp_path / name)
    assert session.header["format_version"] == 2
    assert len(session.results) == len(decoder.examples) == trials
    assert load_settings(tmp_path / name / "settings.toml").decoder == decoder.settings
    assert (decoder.fit.speech is not None) == (name == "words")
    replay_session(tmp_path / name, out=tmp_path / "again")
    again = soundfile.read(tmp_path / "again" / "feedback.wav", dtype="int16")[0]
    assert np.abs(again).max() > 100
    np.testing.assert_allclose(again, session.sound(), atol=8)  # processors round differently
