"""Open Ephys: its clocks, its gaps and its lines."""

import json
import struct

import numpy as np
import pytest

from bci_synth import open_recording
from tests.bci_synth.io.writers import RAMP

RATE_HZ = 1000


def write_binary(folder, edges, numbers=range(300), first=7000, version=0.6, sources=(-7.0,)):
    """An edge is a sample after `first`, and +line or -line. A source is its clock's lead."""
    structure = {"continuous": [], "events": []}
    at, states = np.reshape(edges, (-1, 2)).T
    for index, lead_s in enumerate(sources):
        start = first - round(RATE_HZ * (lead_s - sources[0]))
        for kind, name, counted in (
            ("continuous", f"B-10{index}.0/", start + np.array(numbers)),
            ("events", f"B-10{index}.0/TTL/", start + at),
        ):
            (place := folder / kind / name).mkdir(parents=True)
            if version == 0.5:
                np.save(place / "timestamps.npy", counted)
            else:
                np.save(place / "sample_numbers.npy", counted)
                np.save(place / "timestamps.npy", counted / RATE_HZ + lead_s)
            channels = [{"channel_name": f"CH{n}", "bit_volts": 1, "units": "uV"} for n in (1, 2)]
            facts = {"channel_name": "TTL", "sample_rate": RATE_HZ, "channels": channels}
            structure[kind].append({"folder_name": name, **facts})
        np.save(place / ("channel_states.npy" if version == 0.5 else "states.npy"), states)
        RAMP.tofile(folder / f"continuous/B-10{index}.0/continuous.dat")
    (folder / "structure.oebin").write_text(json.dumps(structure))
    return folder


def markers_of(recording):
    return [(round(m.onset_s, 6), round(m.duration_s, 6), m.label) for m in recording.markers]


@pytest.mark.parametrize("version", [0.5, 0.6])
def test_a_pulse_after_a_gap_lies_on_its_sample_whatever_the_clock_says(tmp_path, version):
    numbers = np.r_[0:100, 600:800]
    recording = open_recording(write_binary(tmp_path, [650, 1, 700, -1], numbers, version=version))
    expected = np.insert(RAMP * 1.0, [100] * 500, np.nan, axis=0)
    np.testing.assert_array_equal(recording.streams[0].read(), expected)
    assert markers_of(recording) == [(0.65, 0.05, "TTL 1")]


def test_sources_that_count_apart_meet_on_the_synchronised_clock(tmp_path):
    recording = open_recording(write_binary(tmp_path, [50, 1, 60, -1], sources=(-7.0, -300.0)))
    assert [stream.n_samples for stream in recording.streams] == [300, 300]
    assert markers_of(recording) == [(0.05, 0.01, "TTL 1")] * 2


def test_files_that_the_gui_never_closed_are_read_to_their_end(tmp_path):
    write_binary(tmp_path, [50, 1, 60, -1])
    for file in tmp_path.glob("events/**/*.npy"):
        file.write_bytes(file.read_bytes().replace(b"(2,)", b"(0,)"))
    assert markers_of(open_recording(tmp_path)) == [(0.05, 0.01, "TTL 1")]


def test_lines_that_switch_together_are_one_code(tmp_path):
    edges = [
        (50 * place + late, sign * (bit + 1))
        for place, code in enumerate([1, 2, 3, 5], 1)
        for late, sign in ((0, 1), (10, -1))
        for bit in range(3)
        if code >> bit & 1
    ]
    edges[5] = (edges[5][0] + 1, edges[5][1])  # one line comes a sample late
    codes = {"1": "a", "2": "i", "3": "u", "5": "o"}
    recording = open_recording(write_binary(tmp_path, edges), codes=codes)
    assert markers_of(recording) == [(0.05, 0, "a"), (0.1, 0, "i"), (0.15, 0, "u"), (0.2, 0, "o")]


def test_the_many_lines_of_software_are_no_port(tmp_path):
    recording = open_recording(write_binary(tmp_path, [10, 1, 10, -1, 10, 40, 10, -40]))
    assert markers_of(recording) == [(0.01, 0, "TTL 1"), (0.01, 0, "TTL 40")]


def test_a_line_with_a_lost_edge_stays(tmp_path):
    recording = open_recording(write_binary(tmp_path, [10, 3, 50, 3, 70, -3, 90, 3]))
    assert markers_of(recording) == [(0.01, 0, "TTL 3"), (0.05, 0.02, "TTL 3"), (0.09, 0, "TTL 3")]
    assert "1 edges of TTL are missing" in " ".join(recording.notes)


def test_the_older_format_has_its_gaps_lines_and_messages(tmp_path):
    pytest.importorskip("neo")

    def header(**facts):
        return "".join(f"header.{k} = {v};\n" for k, v in facts.items()).encode().ljust(1024)

    counts = np.arange(2048, dtype=">i2")
    records = b"".join(
        struct.pack("<qHH", at, 1024, 0) + part.tobytes() + bytes(10)
        for at, part in zip((5000, 7024), counts.reshape(2, -1), strict=True)
    )
    for name, ending in (("CH10", ""), ("CH2", ""), ("CH2", "_2")):
        facts = header(channel=f"'{name}'", sampleRate=RATE_HZ, bitVolts=0.5)
        (tmp_path / f"100_Rhythm_{name}{ending}.continuous").write_bytes(facts + records)
    edges = b"".join(struct.pack("<qh4BH", 7100 - 50 * up, 0, 3, 100, up, 1, 0) for up in (1, 0))
    (tmp_path / "100_Rhythm.events").write_bytes(header(channel="'Events'") + edges)
    (tmp_path / "messages.events").write_text("1600000000, Software Time\n5500, text: yes\n")
    recording = open_recording(tmp_path)
    (stream,) = recording.streams
    assert stream.info.channels == ("CH2", "CH10")
    expected = np.insert(counts / 2, [1024] * 1000, np.nan)
    np.testing.assert_array_equal(stream.read(3, 3000)[:, 1], expected[3:3000])
    assert markers_of(recording) == [(0.5, 0, "text: yes"), (2.05, 0.05, "TTL 2")]
    assert "1 more experiments" in " ".join(recording.notes)
