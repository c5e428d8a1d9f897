"""No marker is lost or moved in silence, whatever a file's clocks do."""

import json
import struct

import numpy as np
import pytest

from bci_synth import check_signals, extract_features, load_settings, open_recording
from calibration import Trial, read_trials
from calibration.trial_table import trials_from_markers
from tests.bci_synth.io import writers as write
from tests.bci_synth.io.writers import RAMP

pytest.importorskip("mne")
TIMES_S = 5000 + np.arange(3000) / 100
SIGNAL = np.tile(RAMP, (10, 1))
CUES_S, CUES = 5000 + np.array([2.0, 5, 12, 14, 22, 25]), ["a", "end", "i", "end", "u", "end"]
TRIALS = [(2, 3, "a"), (12, 2, "i"), (22, 3, "u")]


def trials_of(recording):
    trials = trials_from_markers(recording.markers)
    return [(round(t.onset_s, 3), round(t.duration_s, 3), t.label) for t in trials]


def open_xdf(folder, times_s=TIMES_S, cues=("cues", "Markers", 0, CUES_S, CUES)):
    return open_recording(
        write.write_xdf(folder / "r.xdf", [("amp", "EEG", 100, times_s, SIGNAL), cues])
    )


@pytest.mark.parametrize(
    ("times_s", "note"),
    [
        (np.where(TIMES_S < 5000.1, TIMES_S - 5000, TIMES_S), "10 samples of 'amp' had stray"),
        (np.where(TIMES_S == 5010, 1.7e9, TIMES_S), "1 samples of 'amp' had stray"),
        (TIMES_S * 1000, "taken as milliseconds"),
        (np.full(3000, 5000), "counted at the nominal 100 Hz"),
    ],
)
def test_timestamps_that_cannot_be_true_are_mended(tmp_path, times_s, note):
    recording = open_xdf(tmp_path, times_s)
    assert (recording.duration_s, trials_of(recording)) == (30, TRIALS)
    assert note in " ".join(recording.notes)


@pytest.mark.parametrize("jump_s", [-4000, -12, 1.7e9])
def test_markers_follow_a_clock_that_jumps(tmp_path, jump_s):
    def jumped(times_s):
        return times_s + jump_s * (times_s >= 5015)

    recording = open_xdf(tmp_path, jumped(TIMES_S), ("cues", "Markers", 0, jumped(CUES_S), CUES))
    assert (recording.duration_s, trials_of(recording)) == (30, TRIALS)


def test_markers_on_another_clock_are_told_of(tmp_path):
    assert "6 markers lie outside the signal" in " ".join(open_xdf(tmp_path, TIMES_S + 1.7e9).notes)


def test_a_stream_of_codes_may_declare_a_rate(tmp_path):
    codes = np.array([[1], [9], [2], [9], [3], [9]], np.int16)
    recording = open_xdf(tmp_path, cues=("codes", "Markers", 10_000, CUES_S, codes))
    assert [marker.label for marker in recording.markers] == [f"code {n}" for n in codes[:, 0]]


def test_a_state_at_every_sample_is_read_as_runs(tmp_path):
    state = np.repeat(["", "a", "", "i", "", "u", ""], [200, 300, 700, 200, 800, 300, 500]).tolist()
    recording = open_xdf(tmp_path, cues=("cues", "Markers", 100, TIMES_S, state))
    assert len(recording.markers) == 3 and trials_of(recording) == TRIALS


@pytest.mark.parametrize("clock", [np.arange(2048) / 1024, 1024.0])
@pytest.mark.parametrize("cues", [("a", "i"), ("en", "schold")])
def test_plain_nwb_series_with_a_channel_table(tmp_path, clock, cues):
    state = np.repeat([b"", cues[0].encode(), b"", cues[1].encode()], 512).astype(object)
    if cues[0] == "en":
        state[1280:1536] = b"zeven"
    path = write.write_nwb(
        tmp_path / "sub-01_ieeg.nwb",
        Audio=(np.zeros(16_000), "a.u.", np.arange(16_000) / 8000),
        Stimulus=(state, "n/a", clock),
        iEEG=(np.full((2048, 3), 7.0), "µV", clock),
    )
    (tmp_path / "sub-01_channels.tsv").write_text("name\ttype\nLA1\tSEEG\nLA2\tSEEG\nLA3\tSEEG")
    recording = open_recording(path)
    neural, sound = (stream.info for stream in recording.streams)
    assert (neural.rate_hz, neural.channels) == (1024, ("LA1", "LA2", "LA3"))
    assert (neural.kinds, sound.kinds) == (("ecog",) * 3, ("microphone",))
    first, *_, last = trials_from_markers(recording.markers)
    field = "phoneme" if cues[0] == "a" else "text"
    assert (first, last) == (
        Trial(0.5, 0.5, **{field: cues[0]}),
        Trial(1.5, 0.5, **{field: cues[1]}),
    )


def test_edf_annotations_that_lack_their_nul(tmp_path):
    joined = {
        0: "+0.900000\x14a\x14",
        1: "+1.2\x150.5\x14i\x14+1.9\x14end\x14",
        2: "\0+2.5\x14+1\x14",
    }
    markers = open_recording(write.write_edf(tmp_path / "r.edf", annotations=joined)).markers
    found = [(marker.onset_s, marker.duration_s, marker.label) for marker in markers]
    assert found == [(0.9, 0, "a"), (1.2, 0.5, "i"), (1.9, 0, "end"), (2.5, 0, "+1")]


@pytest.mark.parametrize(
    "table",
    [
        "onset,duration,trial_type\n.1,0,a\n.2,0,n/a\n.25,0,i\n.3,0,n/a",
        "Onset (ms);Duration;Phoneme\n100;n/a;a\n200;n/a;end\n250;n/a;i\n300;n/a;rest",
        "onset,duration,trial_type,value\n.1,.1,word,en\n.2,.05,fixation,+\n.25,.05,word,zee",
    ],
)
def test_a_table_means_the_same_as_a_sidecar_and_by_itself(tmp_path, table):
    (tmp_path / "sub-01_events.tsv").write_text(table)
    recording = open_recording(write.write_brainvision(tmp_path / "sub-01_ieeg.vhdr"))
    trials = read_trials(tmp_path / "sub-01_events.tsv")
    assert trials == trials_from_markers(recording.markers)
    assert [trial.end_s for trial in trials] == pytest.approx([0.2, 0.3])


def test_a_sidecars_mistyped_phoneme_is_named(tmp_path):
    (tmp_path / "sub-01_events.tsv").write_text("onset,duration,trial_type\n0,.1,a\n.2,.1,aaa")
    recording = open_recording(write.write_brainvision(tmp_path / "sub-01_ieeg.vhdr"))
    assert "so no trials: aaa." in " ".join(recording.notes)


def test_bids_keys_merge_from_the_top_folder_down(tmp_path):
    (folder := tmp_path / "sub-01" / "ieeg").mkdir(parents=True)
    path = write.write_brainvision(folder / "sub-01_task-say_ieeg.vhdr")
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "ieeg.json").write_text(json.dumps({"PowerLineFrequency": 50}))
    (tmp_path / "task-say_ieeg.json").write_text(json.dumps({"PowerLineFrequency": 60}))
    path.with_suffix(".json").write_text(json.dumps({"RecordingDuration": 0.3}))
    assert open_recording(path).mains_hz == 60
    (tmp_path / "task-say_ieeg.json").unlink()
    assert open_recording(path).mains_hz == 50


def test_nev_events_out_of_order_and_in_any_encoding(tmp_path):
    path = write.write_nsx(tmp_path / "r.ns2", 30, [b"G1", b"G2"], [(0, RAMP)])
    events = [
        (3000, "a"),
        (6000, "ø"),
        (4500, 5),
        (1500, "ɛ noté".encode("utf-16-le")),
        (7500, "end"),
    ]
    write.write_nev(tmp_path / "r.nev", events)
    found = [(marker.onset_s, marker.label) for marker in open_recording(path).markers]
    assert found == [(0.05, "ɛ noté"), (0.1, "a"), (0.15, "digital 5"), (0.2, "ø"), (0.25, "end")]


def test_the_gains_of_blackrock_2_1_come_from_the_nev(tmp_path):
    header = struct.pack("<8s16s4I", b"NEURALSG", b"", 30, 2, 1, 2)
    (tmp_path / "r.ns2").write_bytes(header + RAMP.tobytes())
    gains = [struct.pack("<8sH2BH18x", b"NEUEVWAV", n, 1, n, 250) for n in (1, 2)]
    write.write_nev(tmp_path / "r.nev", [(300, 5)], (2, 1), gains)
    samples = open_recording(tmp_path / "r.ns2").streams[0].read(0, 200)
    np.testing.assert_allclose(samples, RAMP[:200] / 4)


def test_ptp_samples_and_markers_share_a_clock_that_drifts(tmp_path):
    numbers = np.arange(100_000)
    times_s = 1.7e9 + numbers / 500 * (1 + 30e-6)
    path = write.write_ptp_nsx(tmp_path / "r.ns1", 60, times_s, (numbers[:, None] == 99_000) * 400)
    write.write_nev(tmp_path / "r.nev", [(round(times_s[99_000] * 1e9), "a")], (3, 0))
    recording = open_recording(path)
    (stream,) = recording.streams
    assert round(recording.markers[0].onset_s * stream.info.rate_hz) == stream.read().argmax()


@pytest.mark.parametrize("lost", [1, 2, 10])
def test_gaps_of_a_few_milliseconds_are_bridged_and_counted(tmp_path, lost):
    numbers = np.flatnonzero(np.arange(6000) % 1000 < 1000 - lost)
    samples = np.random.default_rng(0).normal(0, 200, (len(numbers), 3)).round()
    recording = open_recording(write.write_ptp_nsx(tmp_path / "r.ns3", 15, numbers / 2000, samples))
    (stream,) = recording.streams
    expected = np.interp(np.arange(stream.n_samples), numbers, samples[:, 0] / 4)
    np.testing.assert_allclose(stream.read()[:, 0], expected, atol=1e-3)
    np.testing.assert_allclose(stream.read(999, 1000)[:, 0], expected[999:1000], atol=1e-3)
    assert (
        f"5 gaps of up to {lost / 2:g} ms, {5 * lost} samples"
        in check_signals(recording).summary()["notes"][0]
    )
    assert extract_features(recording, load_settings().features).clean[30:].all()
