"""Files written here, with the features that the outside ones lack."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bci_synth import open_recording
from bci_synth.core.streams import Marker
from bci_synth.io.formats.timestamps import sections_from_timestamps
from corpora.errors import InputError
from tests.bci_synth.io.writers import (
    RAMP,
    write_brainvision,
    write_edf,
    write_nev,
    write_nsx,
    write_xdf,
)

mne = pytest.importorskip("mne")


def test_brainvision_gains_units_and_markers(tmp_path):
    markers = ["Comment,/a/,101,50,0", "Stimulus,S  1,201,1,0"]
    path = write_brainvision(tmp_path / "r.vhdr", markers=markers)
    recording = open_recording(path.with_suffix(".eeg"))
    np.testing.assert_allclose(
        recording.streams[0].read(5, 99), RAMP[5:99] * [0.5, 2000], rtol=1e-6
    )
    assert recording.markers == (Marker(0.1, 0.05, "/a/"), Marker(0.2, 0, "S  1"))


def test_a_channel_in_newtons_is_not_neural(tmp_path):
    path = write_brainvision(tmp_path / "r.vhdr", ("G1,,1,µV", "G2,,1,N"))
    (stream,) = open_recording(path).streams
    assert stream.info.kinds == ("ecog", "other")
    np.testing.assert_allclose(stream.read(), RAMP, rtol=1e-6)


def test_sidecars_of_this_run_apply_and_others_do_not(tmp_path):
    folder = tmp_path / "sub-01" / "ieeg"
    folder.mkdir(parents=True)
    path = write_brainvision(folder / "sub-01_task-say_run-1_ieeg.vhdr")
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-say_ieeg.json").write_text('{"PowerLineFrequency": 50}', "utf-16")
    (folder / "sub-01_task-say_run-1_channels.tsv").write_text(
        "Name;Type;Status\nG1;SEEG;BAD\nG2;audio;n/a"
    )
    (folder / "sub-01_task-say_run-10_channels.tsv").write_text("name\tstatus\nG2\tbad")
    (folder / "sub-01_task-say_run-1_events.tsv").write_text(
        "onset\tduration\ttrial_type\n0.1\tn/a\ti"
    )
    recording = open_recording(path)
    assert recording.streams[0].info.kinds == ("ecog", "microphone")
    assert (recording.bad_channels, recording.mains_hz) == ({"G1"}, 50)
    assert recording.markers == (Marker(0.1, 0, "i"),)


def test_kinds_can_be_set_by_name(tmp_path):
    path = write_brainvision(tmp_path / "r.vhdr")
    assert open_recording(path, kinds={"G2": "microphone"}).streams[0].info.kinds == (
        "ecog",
        "microphone",
    )
    with pytest.raises(InputError, match="Did you mean 'G2'"):
        open_recording(path, kinds={"G22": "other"})
    with pytest.raises(InputError, match="Use one of: ecog"):
        open_recording(path, kinds={"G2": "sound"})


def test_blackrock_files_with_different_segments_share_one_clock(tmp_path):
    write_nsx(tmp_path / "r.ns2", 30, [b"e1", b"ainp1"], [(3000, RAMP[:100]), (9000, RAMP[100:])])
    write_nsx(tmp_path / "r.ns5", 1, [b"e1", b"e2"], [(3030, RAMP)])
    write_nev(tmp_path / "r.nev", [(4500, "a"), (10_500, 2)])
    recording = open_recording(tmp_path / "r.ns5")
    slow, fast = recording.streams
    assert (slow.info.kinds, fast.info.kinds) == (("ecog", "other"), ("micro", "micro"))
    assert fast.info.channels == ("e1@ns5", "e2")
    gap = np.full((100, 2), np.nan)
    np.testing.assert_allclose(slow.read(), np.r_[RAMP[:100], gap, RAMP[100:]] / 4)
    np.testing.assert_allclose(fast.read(), np.r_[gap[:30], RAMP] / 4)
    assert [(round(m.onset_s, 6), m.label) for m in recording.markers] == [
        (0.05, "a"),
        (0.25, "digital 2"),
    ]


def test_blackrock_events_follow_a_restart_of_the_clock(tmp_path):
    write_nsx(tmp_path / "r.ns2", 30, [b"e1", b"e2"], [(0, RAMP[:200]), (0, RAMP[200:])])
    write_nev(tmp_path / "r.nev", [(4500, "a"), (600, "i")])
    recording = open_recording(tmp_path / "r.nev")
    np.testing.assert_allclose(recording.streams[0].read(), RAMP / 4)
    assert [marker.onset_s for marker in recording.markers] == pytest.approx([0.15, 0.22])


def test_edf_keeps_its_gaps_and_units(tmp_path):
    recording = open_recording(
        write_edf(tmp_path / "r.edf", [0, 1, 5], {2: "\0+5.5\x150.25\x14a\x14"})
    )
    expected = np.r_[RAMP[:20], np.full((30, 2), np.nan), RAMP[20:30]] * [1, 1e-3]
    np.testing.assert_allclose(recording.streams[0].read(), expected, rtol=1e-6)
    assert recording.markers == (Marker(5.5, 0.25, "a"),)


def test_fif_types_bad_channels_and_markers(tmp_path):
    info = mne.create_info(["G1", "MIC"], 100, ["seeg", "misc"])
    info["bads"], info["line_freq"] = ["G1"], 60
    raw = mne.io.RawArray(RAMP.T * [[1e-6], [1]], info, first_samp=500, verbose="error")
    raw.set_annotations(mne.Annotations([1, 2], [0.5, 0.1], ["a", "BAD_ACQ_SKIP"]))
    raw.save(tmp_path / "r_raw.fif", buffer_size_sec=0.1, verbose="error")
    recording = open_recording(tmp_path / "r_raw.fif")
    expected = RAMP.astype(float)
    expected[200:210] = np.nan
    np.testing.assert_allclose(recording.streams[0].read(), expected, rtol=1e-6)
    assert recording.streams[0].info.kinds == ("ecog", "microphone")
    assert (recording.bad_channels, recording.mains_hz) == ({"G1"}, 60)
    assert recording.markers[0] == Marker(1, 0.5, "a")


def test_xdf_follows_the_timestamps_not_the_nominal_rate(tmp_path):
    times_s = 500 + np.r_[0:100, 120:320] / 102
    streams = [
        ("amp", "EEG", 100, times_s, RAMP),
        ("sound", "Audio", 100, 500.5 + np.arange(300) / 100, RAMP[:, :1]),
        ("cues", "Markers", 0, [times_s[250]], ["a"]),
    ]
    recording = open_recording(write_xdf(tmp_path / "r.xdf", streams))
    amplifier, sound = recording.streams
    assert (amplifier.info.rate_hz, amplifier.nominal_rate_hz) == (pytest.approx(102), 100)
    cued = round(recording.markers[0].onset_s * amplifier.info.rate_hz)
    assert amplifier.read(cued, cued + 1).tolist() == [RAMP[250].tolist()]
    assert np.isnan(amplifier.read(100, 120)).all() and np.isnan(sound.read(0, 50)).all()
    assert (sound.info.channels, sound.info.kinds) == (("sound-1",), ("microphone",))


def test_nwb_conversions_timestamps_and_trials(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "", "brain", file.create_device("amplifier"))
    file.add_electrode_column("label", "")
    file.add_electrode_column("bad", "")
    for n in range(3):
        file.add_electrode(
            group=group, location="brain", label=f"G{n}", bad=n == 2, x=4.0 * n, y=0.0, z=0.0
        )
    series = pynwb.ecephys.ElectricalSeries(
        name="ECoG",
        data=RAMP,
        electrodes=file.create_electrode_table_region([2, 0], ""),
        conversion=1e-7,
        channel_conversion=np.array([1.0, 3.0]),
        offset=1e-3,
        timestamps=10 + np.r_[0:100, 150:350] / 1000,
    )
    file.add_acquisition(series)
    sound = pynwb.TimeSeries(
        name="microphone", data=RAMP[:, 0], unit="a.u.", rate=2e3, starting_time=10.0
    )
    file.add_acquisition(sound)
    file.add_trial_column("condition", "")
    file.add_trial(10.125, 10.25, condition="u")
    with pynwb.NWBHDF5IO(tmp_path / "r.nwb", "w") as io:
        io.write(file)
    recording = open_recording(tmp_path / "r.nwb")
    ecog, microphone = recording.streams
    expected = np.insert(1e6 * series.get_data_in_units(), [100] * 50, np.nan, axis=0)
    np.testing.assert_allclose(ecog.read(), expected, rtol=1e-6)
    assert (ecog.info.channels, ecog.info.rate_hz, recording.bad_channels) == (
        ("G2", "G0"),
        1000,
        {"G2"},
    )
    assert recording.positions_mm["G2"] == (8, 0, 0)
    assert microphone.info.kinds == ("microphone",)
    assert recording.markers == (Marker(pytest.approx(0.125), 0.125, "u"),)


@example(chunk=1, lost=105, seed=5)  # the very last delivery is late
@example(chunk=50, lost=105, seed=13)  # so is the last before the gap
@given(chunk=st.integers(1, 50), lost=st.integers(100, 3000), seed=st.integers(0, 99))
def test_late_deliveries_are_no_gaps_but_lost_samples_are(chunk, lost, seed):
    numbers = np.r_[0 : 200 * chunk + 4000, 200 * chunk + 4000 + lost : 30_000]
    delays_s = np.random.default_rng(seed).exponential(0.003, 30_000)
    times_s = numbers / 1000 + delays_s[np.arange(len(numbers)) // chunk]
    rate_hz, (first, second) = sections_from_timestamps(times_s, None, 1000)
    assert rate_hz == pytest.approx(1000, rel=2e-4)
    assert first.n_samples == second.first == 200 * chunk + 4000
    assert second.start_s - first.start_s == pytest.approx(numbers[second.first] / 1000, abs=0.004)


def test_a_gap_is_placed_exactly_in_a_series_too_long_to_load():
    times_s = np.r_[0:1_234_567, 1_234_600:2_500_000] / 30_000
    rate_hz, segments = sections_from_timestamps(times_s, None)
    assert rate_hz == 30_000
    assert [(s.first, round(s.start_s * rate_hz)) for s in segments] == [
        (0, 0),
        (1_234_567, 1_234_600),
    ]


@pytest.mark.parametrize("suffix", ["vhdr", "edf", "bdf", "fif", "nwb", "xdf", "ns3", "nev", "txt"])
@pytest.mark.parametrize("content", [b"", b"not a recording " * 99])
def test_a_damaged_file_gives_a_message(tmp_path, cli, suffix, content):
    (tmp_path / f"r.{suffix}").write_bytes(content)
    result = cli("info", f"r.{suffix}")
    assert result.code == 2 and f"r.{suffix}" in result.err
