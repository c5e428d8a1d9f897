"""Files written here, with the features that the outside ones lack."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth.core.streams import Marker
from bci_synth.io.formats import open_recording
from bci_synth.io.formats.kinds import guess_kind, microvolts_per
from bci_synth.io.formats.timestamps import segments_from_timestamps
from corpora.errors import InputError

mne = pytest.importorskip("mne")
RAMP = np.arange(600, dtype=np.int16).reshape(300, 2)


def write_brainvision(path, channels=("G1,,0.5,µV", "G2,,2,mV"), markers=()):
    listed = "".join(f"Ch{n}={channel}\n" for n, channel in enumerate(channels, 1))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=2\nSamplingInterval=1000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        f"[Channel Infos]\n{listed}",
        encoding="utf-8",
    )
    listed = "".join(f"Mk{n}={marker}\n" for n, marker in enumerate(markers, 1))
    title = "Brain Vision Data Exchange Marker File, Version 1.0"
    path.with_suffix(".vmrk").write_text(f"{title}\n{common}[Marker Infos]\n{listed}")
    RAMP.tofile(path.with_suffix(".eeg"))
    return path


def write_nsx(path, period, labels, segments):
    header = struct.pack(
        "<8s2BI16s256s2I8HI", b"NEURALCD", 2, 3, 314 + 66 * len(labels), b"", b"", period, 30_000,
        2020, 1, 1, 1, 0, 0, 0, 0, len(labels),
    )  # fmt: skip
    for number, label in enumerate(labels, 1):
        limits = (-32764, 32764, -8191, 8191)
        header += struct.pack("<2sH16s2B4h16s20x", b"CC", number, label, 1, number, *limits, b"uV")
    blocks = [struct.pack("<B2I", 1, tick, len(x)) + x.tobytes() for tick, x in segments]
    path.write_bytes(header + b"".join(blocks))


def write_nev(path, events):
    header = struct.pack(
        "<8s2BH4I8H32s256sI", b"NEURALEV", 2, 3, 1, 336, 104, 30_000, 30_000,
        2020, 1, 1, 1, 0, 0, 0, 0, b"", b"", 0,
    )  # fmt: skip
    packets = [
        struct.pack("<IH6x92s", tick, 65535, value.encode())
        if isinstance(value, str)
        else struct.pack("<IHBxH94x", tick, 0, 1, value)
        for tick, value in events
    ]
    path.write_bytes(header + b"".join(packets))


def write_edf(path, record_starts_s, annotation):
    """EDF+D with two signals of 10 samples a record, in microvolts and in nanovolts."""
    fields = [
        (8, "0"), (80, "X X X X"), (80, "Startdate X X X X"), (8, "01.01.20"), (8, "00.00.00"),
        (8, 1024), (44, "EDF+D"), (8, len(record_starts_s)), (8, 1), (4, 3),
        (16, "G1", "G2", "EDF Annotations"), (80, "", "", ""), (8, "uV", "nV", ""),
        *[(8, -32768, -32768, -32768), (8, 32767, 32767, 32767)] * 2,
        (80, "", "", ""), (8, 10, 10, 20), (32, "", "", ""),
    ]  # fmt: skip
    data = "".join(
        str(value).ljust(width) for width, *values in fields for value in values
    ).encode()
    for record, start_s in enumerate(record_starts_s):
        text = f"+{start_s}\x14\x14\0" + (annotation if record == 2 else "")
        data += RAMP[10 * record : 10 * record + 10].T.tobytes() + text.encode().ljust(40, b"\0")
    path.write_bytes(data)
    return path


def write_xdf(path, streams):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate_hz, times_s, rows) in enumerate(streams, 1):
        is_text = isinstance(rows[0], str)
        info = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
            f"<channel_count>{1 if is_text else len(rows[0])}</channel_count>"
            f"<channel_format>{'string' if is_text else 'int16'}</channel_format></info>"
        )
        values = [bytes([1, len(row)]) + row.encode() if is_text else row.tobytes() for row in rows]
        samples = [struct.pack("<Bd", 8, t) + row for t, row in zip(times_s, values, strict=True)]
        data += chunk(2, struct.pack("<I", number) + info.encode())
        data += chunk(3, struct.pack("<IBI", number, 4, len(rows)) + b"".join(samples))
    path.write_bytes(data)
    return path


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


def test_a_file_that_was_cut_short_fails_on_opening(tmp_path):
    write_nsx(tmp_path / "r.ns2", 30, [b"e1", b"e2"], [(0, RAMP)])
    (tmp_path / "r.ns2").write_bytes((tmp_path / "r.ns2").read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        open_recording(tmp_path / "r.ns2")


def test_edf_keeps_its_gaps_and_units(tmp_path):
    recording = open_recording(write_edf(tmp_path / "r.edf", [0, 1, 5], "+5.5\x150.25\x14a\x14\0"))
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
    assert (sound.info.channels, sound.info.kinds) == (("ch1@sound",), ("microphone",))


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
        timestamps=10 + np.r_[0:100, 105:305] / 1000,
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
    expected = np.insert(1e6 * series.get_data_in_units(), [100] * 5, np.nan, axis=0)
    np.testing.assert_allclose(ecog.read(), expected, rtol=1e-6)
    assert (ecog.info.channels, ecog.info.rate_hz, recording.bad_channels) == (
        ("G2", "G0"),
        1000,
        {"G2"},
    )
    assert recording.positions_mm["G2"] == (8, 0, 0)
    assert microphone.info.kinds == ("microphone",)
    assert recording.markers == (Marker(pytest.approx(0.125), 0.125, "u"),)


@given(chunk=st.integers(1, 50), lost=st.integers(100, 3000), seed=st.integers(0, 99))
def test_late_deliveries_are_no_gaps_but_lost_samples_are(chunk, lost, seed):
    numbers = np.r_[0 : 200 * chunk + 4000, 200 * chunk + 4000 + lost : 30_000]
    delays_s = np.random.default_rng(seed).exponential(0.003, 30_000)
    times_s = numbers / 1000 + delays_s[np.arange(len(numbers)) // chunk]
    rate_hz, (first, second) = segments_from_timestamps(times_s, None, 1000)
    assert rate_hz == pytest.approx(1000, rel=2e-4)
    assert first.n_samples == second.first == 200 * chunk + 4000
    assert second.start_s - first.start_s == pytest.approx(numbers[second.first] / 1000, abs=0.004)


def test_a_gap_is_placed_exactly_in_a_series_too_long_to_load():
    times_s = np.r_[0:1_234_567, 1_234_600:2_500_000] / 30_000
    rate_hz, segments = segments_from_timestamps(times_s, None)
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


def test_names_and_units():
    names = ["Mic_1", "micro1", "STI 014", "EKG2", "MOV_RIGHT", "AudioLeft", "LDC4", "Cz"]
    kinds = ["microphone", "ecog", "trigger", "other", "other", "microphone", "ecog", "ecog"]
    assert [guess_kind(name, 2000) for name in names] == kinds
    assert guess_kind("elec1", 30_000) == "micro"
    units = ["µV", "μV", "uV", "microvolts", "mV", "Volts", "nV", "N", ""]
    assert [microvolts_per(unit) for unit in units] == [1, 1, 1, 1, 1e3, 1e6, 1e-3, None, None]
