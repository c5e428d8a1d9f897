"""TDT blocks, against what TDT's own library reads from them."""

import struct
import warnings

import numpy as np
import pytest

from bci_synth import open_recording

tdt = pytest.importorskip("tdt")
RATE_HZ, CHUNK = 25e6 / 2**13, 256
RANDOM = np.random.default_rng(0)
BRAIN = RANDOM.normal(0, 50e-6, (8 * CHUNK, 4)).astype("<f4")
SOUND = RANDOM.normal(0, 0.2, (8 * CHUNK, 3)).astype("<f4")


def write_block(folder, stores, lost_chunk=None):
    """A store is its volts and its place: "tev", "sev", or "streamer" for files with no index."""
    rows, tev = [], b""
    for name, (volts, place) in stores.items():
        for column, samples in enumerate(volts.T):
            if place != "tev":
                facts = (name.encode(), column + 1, volts.shape[1], 4, 0, 0, 8, 2)
                header = struct.pack("<Q3sB4s4HBBH", 40 + samples.nbytes, b"SEV", 3, *facts)
                file = folder / f"r_{name}_ch{column + 1}.sev"
                file.write_bytes(header.ljust(40, b"\0") + samples.tobytes())
    for first in range(0, 8 * CHUNK, CHUNK):
        for name, (volts, place) in stores.items():
            for column in range(volts.shape[1] * (place != "streamer" and first != lost_chunk)):
                kind, at = (0x8101, len(tev)) if place == "tev" else (0x8111, 40 + 4 * first)
                facts = (name.encode(), column + 1, 1e9 + first / RATE_HZ, at, 0, RATE_HZ)
                rows.append(struct.pack("<2i4sH2xdqif", 10 + CHUNK, kind, *facts))
                tev += volts[first : first + CHUNK, column].tobytes()
    start, stop = (struct.pack("<3i4xd16x", 10, 0x8801, n, 1e9 + n - 1) for n in (1, 2))
    (folder / "r.tsq").write_bytes(bytes(40) + start + b"".join(rows) + stop)
    (folder / "r.tev").write_bytes(tev)
    return folder


def streams_of(folder):
    return {stream.info.name: stream for stream in open_recording(folder).streams}


@pytest.mark.parametrize("place", ["tev", "sev", "streamer"])
def test_each_store_is_its_own_and_analog_inputs_are_not_neural(tmp_path, place):
    streams = streams_of(write_block(tmp_path, {"ECoG": (BRAIN, place), "ANIN": (SOUND, "tev")}))
    with warnings.catch_warnings(action="ignore"):
        theirs = tdt.read_block(str(tmp_path)).streams
    for name, volts, kind in (("ECoG", BRAIN, "ecog"), ("ANIN", SOUND, "other")):
        stream = streams[name]
        assert (set(stream.info.kinds), stream.info.rate_hz) == ({kind}, theirs[name].fs)
        np.testing.assert_allclose(stream.read(), 1e6 * volts, rtol=1e-6)
        np.testing.assert_allclose(stream.read(99, 999), 1e6 * theirs[name].data.T[99:999], 1e-6)


def test_a_lost_chunk_is_a_gap(tmp_path):
    samples = streams_of(write_block(tmp_path, {"ECoG": (BRAIN, "tev")}, CHUNK))["ECoG"].read()
    assert np.isnan(samples[CHUNK : 2 * CHUNK]).all()
    np.testing.assert_allclose(samples[2 * CHUNK :], 1e6 * BRAIN[2 * CHUNK :], rtol=1e-6)


def test_missing_files_and_a_streamers_losses_are_told_of(tmp_path):
    stores = {"ECoG": (BRAIN, "sev"), "Raw1": (BRAIN, "streamer"), "Wav1": (BRAIN, "sev")}
    write_block(tmp_path, stores)
    for file in [tmp_path / "r_ECoG_ch2.sev", *tmp_path.glob("r_Wav1*")]:
        file.unlink()
    (tmp_path / "Raw1_log.txt").write_text("recording started at sample: 1\ngap detected. last")
    recording = open_recording(tmp_path)
    assert [s.info.channels for s in recording.streams] == [("ECoG 1", "ECoG 3", "ECoG 4")]
    for note in ("for the channels [2]", "lost samples", "not in the block's folder"):
        assert note in " ".join(recording.notes)
