"""Other people's recordings, against the libraries that are the reference for each format."""

import json

import numpy as np
import pytest

from bci_synth import open_recording

mne = pytest.importorskip("mne")


def test_brainvision_and_edf_match_mne(outside_data):
    for pattern in ("ecog_grip/*.vhdr", "formats/brainvision/*.vhdr", "formats/edf/*utf8*.edf"):
        (path,) = outside_data.glob(pattern)
        raw = mne.io.read_raw(path, verbose="error")
        recording = open_recording(path)
        (stream,) = recording.streams
        assert (stream.info.channels, stream.info.rate_hz) == (
            tuple(raw.ch_names),
            raw.info["sfreq"],
        )
        np.testing.assert_allclose(stream.read(), 1e6 * raw.get_data().T, rtol=1e-6)
        assert [marker.onset_s for marker in recording.markers] == list(raw.annotations.onset)
    assert recording.markers[1].label == "仰卧"


def test_mixed_rates_are_not_resampled(outside_data):
    edfio = pytest.importorskip("edfio")
    path = outside_data / "formats" / "edf" / "test_generator.bdf"
    for stream, signal in zip(
        open_recording(path).streams, edfio.read_bdf(path).signals, strict=True
    ):
        assert stream.info.rate_hz == signal.sampling_frequency
        np.testing.assert_allclose(stream.read()[:, 0], signal.data, atol=1e-3)
        np.testing.assert_allclose(stream.read(777, 2345)[:, 0], signal.data[777:2345], atol=1e-3)


@pytest.mark.parametrize("name", ["Test_anonymized.ns3", "test_BRSMPGRP_raw.ns3"])
def test_blackrock_segments_match_neo(outside_data, name):
    path = outside_data / "formats" / "blackrock" / name
    (stream,) = open_recording(path).streams
    reader = pytest.importorskip("neo").io.BlackrockIO(str(path))
    signals = [segment.analogsignals[0] for segment in reader.read_block().segments]
    for file in getattr(reader, "_nsx_fids", {}).values():
        file.close()
    expected = np.full((stream.n_samples, len(stream.info.channels)), np.nan)
    for signal in signals:
        start = round(float(signal.t_start - signals[0].t_start) * 2000)
        expected[start : start + len(signal)] = signal.rescale("uV").magnitude
    np.testing.assert_allclose(stream.read(), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["minimal.xdf", "empty_streams.xdf"])
def test_xdf_matches_pyxdf(outside_data, name):
    path = outside_data / "formats" / "xdf" / name
    streams = pytest.importorskip("pyxdf").load_xdf(path)[0]
    filled = [stream for stream in streams if len(stream["time_stamps"])]
    signal, texts = sorted(filled, key=lambda stream: stream["info"]["channel_format"])
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.streams[0].read(), signal["time_series"])
    assert [[marker.label] for marker in recording.markers] == texts["time_series"]
    onsets_s = texts["time_stamps"] - signal["time_stamps"][0]
    np.testing.assert_allclose(
        [marker.onset_s for marker in recording.markers], onsets_s, atol=1e-4
    )


def test_nwb_matches_the_stored_volts(outside_data):
    path = outside_data / "formats" / "nwb" / "example_ecephys.nwb"
    (stream,) = open_recording(path).streams
    with pytest.importorskip("h5py").File(path) as file:
        np.testing.assert_allclose(stream.read(), 1e6 * file["acquisition/raw/data"][:], rtol=1e-6)
    assert stream.info.rate_hz == 3051.75


@pytest.mark.parametrize("name", ["nwb/1.0.2_nwbfile.nwb", "edf/SC4001EC-Hypnogram.edf"])
def test_a_file_without_signal_says_so(outside_data, cli, name):
    result = cli("info", outside_data / "formats" / name)
    assert result.code == 2 and "no signal" in result.err


def test_info_counts_the_recorded_samples(outside_data, cli):
    path = outside_data / "formats" / "blackrock" / "test_BRSMPGRP_raw.ns3"
    (stream,) = json.loads(cli("info", path, "--json").out)["streams"]
    assert (stream["rate_hz"], stream["channels"], stream["samples"]) == (2000, 128, 250)
    assert "0.025 s are missing" in cli("info", path).out


def test_bids_sidecars_are_used(outside_data):
    recording = open_recording(outside_data / "ecog_grip")
    assert recording.streams[0].info.kinds == ("ecog",) * 9 + ("other",)
    assert recording.mains_hz == 60
    assert recording.positions_mm["ECOG_RIGHT_0"] == pytest.approx((37.32, -48.61, 61.80), abs=0.01)
