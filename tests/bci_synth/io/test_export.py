import numpy as np
import pytest

from bci_synth import open_recording
from bci_synth.cli.main import main
from bci_synth.io.sessions.reader import open_session

pynwb = pytest.importorskip("pynwb")

SETTINGS = """
[simulator]
ecog_channels = 4
micro_channels = 2
[protocol]
phonemes = ["a", "ɛ"]
repetitions = 1
baseline_s = 0.5
cue_s = 0.1
trial_s = 2
rest_s = 0.3
[monitor]
contamination = "off"
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    (folder / "s.toml").write_text(SETTINGS, encoding="utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(["run", f"{folder}/s.toml", "--unpaced", "--audio", "none", "--out", f"{folder}/s"])
    return open_session(folder / "s")


def test_the_file_is_valid_and_holds_the_session(cli, session, tmp_path, monkeypatch):
    monkeypatch.setattr("bci_synth.io.sessions.export._VALUES_PER_CHUNK", 999)
    assert cli("export", session.folder, "--nwb", "s.nwb", "--subject", "P1").code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["s.nwb"]
    assert pynwb.validate(path="s.nwb") == []
    assert open_recording("s.nwb").mains_hz == 50
    recorded = open_recording(session.folder)
    with pynwb.NWBHDF5IO("s.nwb") as io:
        file = io.read()
        for stream in recorded.streams:
            volts = file.acquisition[stream.info.name].get_data_in_units()
            np.testing.assert_allclose(1e6 * volts, stream.read(), rtol=1e-6)
        np.testing.assert_array_equal(file.stimulus["feedback"].data, session.sound())
        np.testing.assert_array_equal(
            file.processing["bci"]["decoded"].data, session.frames["decoded"]
        )
        assert sorted(file.trials["trial_type"][:]) == ["a", "ɛ"]
        assert file.subject.subject_id == "P1"

    again = open_recording("s.nwb")
    assert again.simulated and again.positions_mm == recorded.positions_mm
    assert [stream.info for stream in again.streams] == [s.info for s in recorded.streams]
    assert [(m.onset_s, m.label) for m in again.markers] == [
        (m.onset_s, m.label) for m in recorded.markers
    ]


def test_nothing_is_overwritten(cli, session, tmp_path):
    (tmp_path / "s.nwb").write_text("precious")
    assert "never overwritten" in cli("export", session.folder, "--nwb", "s.nwb").err
    assert "Cannot write" in cli("export", session.folder, "--nwb", "s.nwb/below.nwb").err
    assert "not a session" in cli("export", tmp_path, "--nwb", "other.nwb").err
    assert (tmp_path / "s.nwb").read_text() == "precious"
