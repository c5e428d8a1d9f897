"""The formats of intracranial labs, on files whose every value is known."""

import logging
import warnings

import numpy as np
import pytest

from bci_synth import open_recording
from bci_synth.io.formats.library_warnings import warnings_as_notes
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
        (write.write_persyst, ("G1", "G2"), RAMP * 0.5, [(0.05, 0.2, "a"), (9, 0.2, "i")]),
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


def test_samples_that_intan_lost_leave_a_gap(tmp_path):
    recording = open_recording(write.write_intan(tmp_path, lost=500), codes={"1": "a"})
    expected = np.insert(RAMP * 0.195, [120] * 500, np.nan, axis=0)
    np.testing.assert_allclose(recording.streams[0].read(), expected, atol=2e-3)
    assert recording.markers[0].duration_s == pytest.approx(0.7)


def test_nihon_kohdens_extended_layout_is_refused_and_unlisted_bytes_are_told_of(tmp_path):
    path = write.write_nihon(tmp_path)
    data = bytearray(path.read_bytes() + bytes(100_000))
    path.write_bytes(data)
    assert "goes on for 100,000 bytes" in " ".join(open_recording(path).notes)
    data[:16] = data[0x81:0x91] = b"EEG-1200A V01.00"
    data[0x3EE:0x3F2] = (len(data) - 100_000).to_bytes(4, "little")
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"EEG-1200A V01\.00 layout.*EDF"):
        open_recording(path)


def persyst_with(folder, *changes):
    path = write.write_persyst(folder)
    text = path.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, "cp1252")
    return path


@pytest.mark.parametrize(
    ("change", "names"),
    [
        (("File=r.dat", "File=D:\\Export\\r.dat"), ("G1", "G2")),
        (("File=r.dat", "File=before renaming.dat"), ("G1", "G2")),
        (("2020.01.01", "2020/01/25\nFirst=Zoé"), ("G1", "G2")),
        (("G1-Ref=1\nG2-Ref=2", "G2-Ref=2\nG1-Ref=1"), ("G1", "G2")),
        (("[ChannelMap]\nG1-Ref=1\nG2-Ref=2\n", ""), ("r-1", "r-2")),
    ],
)
def test_persyst_headers_as_they_come(tmp_path, change, names):
    (stream,) = open_recording(persyst_with(tmp_path, change)).streams
    assert stream.info.channels == names
    np.testing.assert_array_equal(stream.read(), RAMP * 0.5)


def test_a_persyst_pause_keeps_its_length_past_midnight_and_moves_the_comments(tmp_path):
    times = "[SampleTimes]\n0=86399.5\n50=86399.55\n100=0.6\n[Comments]\n0.2,0,0,1,u, or so\n"
    recording = open_recording(persyst_with(tmp_path, ("[Comments]\n", times)))
    np.testing.assert_array_equal(recording.streams[0].read(), PAUSED)
    assert [(round(m.onset_s, 6), m.label) for m in recording.markers[:2]] == [
        (0.05, "a"),
        (1.2, "u, or so"),
    ]


def test_a_persyst_header_is_skipped_and_a_foreign_file_type_refused(tmp_path):
    path = persyst_with(tmp_path, ("HeaderLength=0", "HeaderLength=8"))
    np.testing.assert_array_equal(open_recording(path).streams[0].read(), RAMP[2:] * 0.5)
    with pytest.raises(InputError, match="FileType=XLTEK"):
        open_recording(persyst_with(tmp_path, ("Interleaved", "XLTEK")))


def test_each_mef_channel_has_its_own_rate_start_and_sign(tmp_path):
    session_class = pytest.importorskip("pymef.mef_session").MefSession
    session = session_class(str(tmp_path / "r.mefd"), "", read_metadata=False, new_session=True)
    for name, rate_hz, factor, late_us in (
        ("G1", 1000, 0.25, 0),
        ("G2", 1000, -0.25, 100_000),
        ("Mic", 2000, 1, 0),
    ):
        start = 1_600_000_000_000_000 + late_us
        facts = {"sampling_frequency": rate_hz, "units_conversion_factor": factor}
        facts |= {"units_description": b"uV", "start_sample": 0}
        offset = {"recording_time_offset": 0}
        session.write_mef_ts_segment_metadata(name, 0, "", "", start, start + 10**6, facts, offset)
        session.write_mef_ts_segment_data(name, 0, "", "", 100, np.arange(rate_hz, dtype=np.int32))
    streams = {s.info.rate_hz: s for s in open_recording(tmp_path / "r.mefd").streams}
    assert streams[2000].info.kinds == ("microphone",)
    ramp, nothing = np.arange(1000) / 4, np.full(100, np.nan)
    columns = dict(zip(streams[1000].info.channels, streams[1000].read().T, strict=True))
    np.testing.assert_array_equal(columns["G1"], np.r_[ramp, nothing])
    np.testing.assert_array_equal(columns["G2"], np.r_[nothing, -ramp])


def test_a_librarys_warning_becomes_a_note_unless_it_is_of_no_concern():
    with warnings_as_notes() as notes:
        warnings.warn("Omitted 3 annotation(s) that were outside data range.", stacklevel=1)
        warnings.warn("Channels contain different highpass filters.", stacklevel=1)
        warnings.warn("Lost in the next version.", FutureWarning, stacklevel=1)
        logging.getLogger("neo.rawio").warning("Channel 4 was dropped")
    assert len(notes) == 2
    assert notes[0].startswith("3 markers lie outside") and "Channel 4 was dropped" in notes[1]
