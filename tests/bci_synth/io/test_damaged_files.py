"""Files that were cut, renamed or corrupted open as far as they can, or give a message."""

import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bci_synth import open_recording
from bci_synth.quality.microphone import centred_sound, find_microphone
from corpora import InputError
from tests.bci_synth.io import vendor_writers as vendor
from tests.bci_synth.io import writers as write
from tests.bci_synth.io.writers import RAMP

mne = pytest.importorskip("mne")
TIMES_S = np.arange(300) / 1000


def brainvision(folder):
    return write.write_brainvision(
        folder / "r.vhdr", markers=["Comment,a,11,1,0", "Comment,i,291,1,0"]
    )


def xdf(folder):
    streams = [("cues", "Markers", 0, [0.1], ["a"]), ("amp", "EEG", 1000, TIMES_S, RAMP)]
    return write.write_xdf(folder / "r.xdf", streams)


def blackrock(folder):
    write.write_nev(folder / "r.nev", [(300, "a"), (600, 5)])
    return write.write_nsx(
        folder / "r.ns2", 30, [b"G1", b"G2"], [(0, RAMP[:100]), (6000, RAMP[100:])]
    )


def fif(folder):
    raw = mne.io.RawArray(RAMP.T * 1e-6, mne.create_info(2, 1000, "ecog"), verbose="error")
    raw.save(folder / "r_raw.fif", buffer_size_sec=0.05, verbose="error")
    return folder / "r_raw.fif"


# How to write each, and the file that holds its samples.
FORMATS = {
    "brainvision": (brainvision, "r.eeg"),
    "edf": (lambda folder: write.write_edf(folder / "r.edf", range(30)), "r.edf"),
    "xdf": (xdf, "r.xdf"),
    "blackrock": (blackrock, "r.ns2"),
    "ptp": (lambda folder: write.write_ptp_nsx(folder / "r.ns2", 30, TIMES_S, RAMP), "r.ns2"),
    "fif": (fif, "r_raw.fif"),
    "bci2000": (vendor.write_bci2000, "r.dat"),
    "persyst": (vendor.write_persyst, "r.dat"),
    "nihon": (vendor.write_nihon, "r.EEG"),
    "micromed": (vendor.write_micromed, "r.TRC"),
    "neuralynx": (vendor.write_neuralynx, "G*.ncs"),
    "intan": (vendor.write_intan, "r.rhd"),
    "tdt": (vendor.write_tdt, "r.tev"),
    "open-ephys": (vendor.write_open_ephys, "continuous.dat"),
    "nwb": (lambda folder: write.write_nwb(folder / "r.nwb", iEEG=(RAMP, "uV", TIMES_S)), "r.nwb"),
}


def notes_of(recording):
    return " ".join(recording.notes)


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "nwb"])
def test_a_cut_file_opens_up_to_the_cut_and_says_so(tmp_path, name):
    writer, samples = FORMATS[name]
    path = writer(tmp_path)
    whole = open_recording(path)
    expected = whole.streams[0].read()
    assert "was cut short" not in notes_of(whole)
    for file in tmp_path.rglob(samples):
        file.write_bytes(file.read_bytes()[:-301])
    recording = open_recording(path)
    kept = recording.streams[0].read()
    assert len(expected) / 2 <= len(kept) < len(expected)
    np.testing.assert_array_equal(kept, expected[: len(kept)])
    assert "was cut short" in notes_of(recording)


def test_the_note_says_how_much_is_missing(tmp_path):
    edf = write.write_edf(tmp_path / "r.edf", range(10))
    edf.write_bytes(edf.read_bytes()[:-350])
    assert "it holds 6 s of 10 s, so 4 s are missing" in notes_of(open_recording(edf))
    header = write.write_brainvision(tmp_path / "r.vhdr", more="DataPoints=400\n")
    assert "0.1 s are missing" in notes_of(open_recording(header))
    header.write_text(header.read_text("utf-8").replace("MULTIPLEXED", "VECTORIZED"), "utf-8")
    with pytest.raises(InputError, match="whole channels are missing"):
        open_recording(header)


def test_a_cut_that_cannot_be_opened_gets_our_own_remedy(tmp_path):
    header = brainvision(tmp_path)
    header.write_bytes(header.read_bytes().partition(b"Ch2")[0])
    with pytest.raises(InputError, match=r"describes 1 of 2 channels\. Copy it again"):
        open_recording(header)
    nwb = FORMATS["nwb"][0](tmp_path)
    nwb.write_bytes(nwb.read_bytes()[:-100])
    with pytest.raises(InputError, match="was cut short: it has"):
        open_recording(nwb)


def test_markers_past_a_cut_or_in_a_cut_marker_file_are_told_of(tmp_path):
    header = brainvision(tmp_path)
    RAMP[:150].tofile(tmp_path / "r.eeg")
    assert "1 markers lie outside the signal" in notes_of(open_recording(header))
    (tmp_path / "r.vmrk").write_bytes((tmp_path / "r.vmrk").read_bytes()[:-7])
    recording = open_recording(header)
    assert [marker.label for marker in recording.markers] == ["a"]
    assert "r.vmrk was cut short" in notes_of(recording)
    (tmp_path / "r.vmrk").unlink()
    assert "r.vmrk cannot be read" in notes_of(open_recording(header))


def test_renamed_brainvision_files_find_each_other(tmp_path):
    brainvision(tmp_path)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("P01"))
    recording = open_recording(tmp_path / "P01.vhdr")
    assert (recording.streams[0].n_samples, len(recording.markers)) == (300, 2)
    assert "P01.eeg is used" in notes_of(recording)


def test_an_xdf_opens_wherever_a_crash_cut_it(tmp_path):
    path = xdf(tmp_path)
    data = path.read_bytes()
    first = data.rindex(b"</info>") + 7 + 16  # of the samples, which take 13 bytes each
    for size in [*range(first + 1295, first + 1335), *range(len(data) - 30, len(data))]:
        path.write_bytes(data[:size])
        kept = open_recording(path).streams[0].read()
        assert len(kept) >= (size - first - 60) // 13
        np.testing.assert_array_equal(kept, RAMP[: len(kept)])
    (tmp_path / "r.xdfz").write_bytes(gzip.compress(data)[:-200])
    assert 200 < open_recording(tmp_path / "r.xdfz").streams[0].n_samples < 300


def test_one_broken_side_stream_does_not_fail_the_file(tmp_path):
    streams = [
        ("amp", "EEG", 1000, TIMES_S, RAMP),
        ("eyes", "Gaze", 1000, 1.7e9 + TIMES_S, RAMP),
        ("fast", "Audio", 1e6, TIMES_S / 1000, RAMP),
        ("R & D", "Misc", 1000, TIMES_S, RAMP),
    ]
    recording = open_recording(write.write_xdf(tmp_path / "r.xdf", streams))
    assert [stream.info.name for stream in recording.streams] == ["amp"]
    assert notes_of(recording).count("is left out") == 3
    blackrock(tmp_path)
    (tmp_path / "r.ns5").write_bytes(b"NEURALCD")
    recording = open_recording(tmp_path / "r.nev")
    assert len(recording.markers) == 2 and "r.ns5 cannot be read" in notes_of(recording)


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 2**32))
def test_any_damage_gives_a_recording_or_a_message(tmp_path_factory, name, seed):
    folder, random = tmp_path_factory.mktemp(name), np.random.default_rng(seed)
    path = FORMATS[name][0](folder)
    file = random.choice(sorted(f for f in folder.rglob("*") if f.is_file() and f.stat().st_size))
    data = np.fromfile(file, np.uint8)
    if random.random() < 0.3:
        data = data[: random.integers(len(data))]
    else:  # mostly in the header, where a byte matters most
        data[(len(data) * random.random(4) ** 3).astype(int)] = random.integers(256, size=4)
    data.tofile(file)
    try:
        for stream in open_recording(path).streams:
            assert stream.read(0, 300).shape == (min(stream.n_samples, 300), len(stream.info.kinds))
    except InputError as error:
        assert "overrides" not in str(error)


@pytest.mark.parametrize("name", FORMATS)
def test_a_microphone_channel_of_any_format_can_be_heard(tmp_path, name):
    path = FORMATS[name][0](tmp_path)
    channel = open_recording(path).streams[0].info.channels[-1]
    microphone = find_microphone(open_recording(path, kinds={channel: "microphone"}))
    sound = centred_sound(microphone, 4000)
    assert len(sound) == pytest.approx(4000 * microphone.duration_s, abs=1) and sound.any()
