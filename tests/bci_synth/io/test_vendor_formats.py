"""The formats of intracranial labs, on files whose every value is known."""

import numpy as np
import pytest

from bci_synth import open_recording
from bci_synth.io.formats.overview import overview
from corpora import InputError
from tests.bci_synth.io import vendor_writers as write
from tests.bci_synth.io.writers import RAMP

pytest.importorskip("mne"), pytest.importorskip("neo")
PAUSED = np.insert(RAMP * 0.5, [100] * 1000, np.nan, axis=0)


@pytest.mark.parametrize(
    ("writer", "names", "microvolts", "markers"),
    [
        (
            write.write_bci2000,
            ("G 1", "G2"),
            (RAMP - [10, 0]) * [0.25, 2],
            [(0, 0.3, "Running 1"), (0.05, 0.2, "StimulusCode 300")],
        ),
        (write.write_persyst, ("G1", "G2"), RAMP * 0.5, [(0.05, 0.2, "a")]),
        (write.write_nihon, ("GX1", "GZ2"), RAMP * 6400.0 / 65536, None),
        (
            write.write_micromed,
            ("G1", "G2"),
            PAUSED,
            [(0.05, 0, "a"), (1.15, 0, "Trigger 2"), (10, 0, "Trigger 3")],
        ),
        (write.write_neuralynx, ("G2", "G10"), RAMP * 0.5, [(0.05, 0, "TTL 5"), (0.25, 0, "end")]),
        (write.write_intan, ("A-000", "A-001"), RAMP * 0.195, []),
        (write.write_tdt, ("Wav1 1", "Wav1 2"), RAMP, [(0.05, 0, "Cue1 5")]),
        (write.write_open_ephys, ("CH1", "CH2"), RAMP * 0.5, [(0.05, 0.2, "TTL 2")]),
        (write.write_mef, ("G1", "G2"), PAUSED, [(1.15, 0, "a")]),
    ],
)
def test_names_microvolts_and_markers(tmp_path, writer, names, microvolts, markers):
    if writer is write.write_mef:
        pytest.importorskip("pymef")
    for path in (writer(tmp_path), tmp_path):
        recording = open_recording(path)
        stream = recording.streams[0]
        assert (stream.info.channels, stream.info.kinds) == (names, ("ecog", "ecog"))
        assert stream.info.rate_hz == 1000
        np.testing.assert_allclose(stream.read(0, len(microvolts)), microvolts, atol=2e-3)
        np.testing.assert_allclose(stream.read(77, 133), microvolts[77:133], atol=2e-3)
        found = [(round(m.onset_s, 4), round(m.duration_s, 4), m.label) for m in recording.markers]
        assert markers is None or found == markers


@pytest.mark.parametrize("writer", [write.write_persyst, write.write_micromed])
def test_a_marker_past_the_end_is_told_of(tmp_path, writer):
    assert "1 markers lie outside the signal" in " ".join(open_recording(writer(tmp_path)).notes)


def test_a_digital_input_is_a_trigger_channel(tmp_path):
    path = write.write_intan(tmp_path)
    assert overview(open_recording(path))["codes"] == {"DIN-00 1": 1}
    (marker,) = open_recording(path, codes={"1": "a"}).markers
    assert (marker.onset_s, marker.duration_s, marker.label) == (0.05, 0.2, "a")


def test_one_broken_neuralynx_channel_does_not_fail_the_others(tmp_path):
    path = write.write_neuralynx(tmp_path)
    (tmp_path / "G3.ncs").write_bytes(path.read_bytes()[:16384])
    recording = open_recording(tmp_path / "Events.nev")
    assert recording.streams[0].info.channels == ("G2", "G10")
    assert "G3.ncs cannot be read" in " ".join(recording.notes)


def test_a_mef_session_that_would_crash_its_library_gives_a_message(tmp_path):
    pytest.importorskip("pymef")
    path = write.write_mef(tmp_path)
    for file in path.rglob("*.tidx"):
        file.write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        open_recording(path)
