"""Blackrock NSx files that share a name, with the events of their NEV, through neo.

neo's public calls drop the events that are out of order or in UTF-16, and give no PTP times, so
this reads what neo has parsed.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.streams import Marker
from bci_synth.io.formats.clocks import Epoch, follow_restarts
from bci_synth.io.formats.content import FileContent, FileStream, decoded
from bci_synth.io.formats.markers import code_label
from bci_synth.io.formats.neo_raw import closing_files, streams_of
from bci_synth.io.formats.timestamps import follow_timestamps
from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.text_files import read_bytes

_PORTS = {"digital_input_port": "digital", "serial_input_port": "serial"}
_RESTART_S = 0.05
_BLOCK_HEADER_BYTES = 13  # at most


def read(path: Path) -> FileContent:
    reader_class = import_extra("neo.rawio", "formats").BlackrockRawIO
    if not path.suffix.islower():
        raise InputError(f"Rename {path} to end in {path.suffix.lower()}: neo needs lower case.")
    content, epochs = FileContent(), list[Epoch]()
    files = [path.with_suffix(f".ns{number}") for number in range(1, 7)]
    for file in filter(Path.is_file, files):
        with content.optional(file.name):
            stream = _stream(reader_class, file, content.notes)
            epochs = _join_restarts(stream)
            content.streams.append(stream)
    if len(epochs) > 1:
        content.notes.append("The amplifier's clock restarted; the parts follow without a gap.")
    if (events := path.with_suffix(".nev")).is_file():
        with content.optional(events.name):
            content.markers = _markers(reader_class, events, epochs, content.notes)
    return content


def _stream(reader_class: Any, file: Path, notes: list[str]) -> FileStream:
    number = int(file.suffix[-1])
    start = read_bytes(file, 294)
    gains_are_in_nev = start.startswith(b"NEURALSG")  # version 2.1
    counts_nanoseconds = int.from_bytes(start[290:], "little") == 10**9
    reader = reader_class(
        str(file), nsx_to_load=number, load_nev=gains_are_in_nev, gap_tolerance_ms=np.inf
    )
    reader._avail_nsx = [number]  # or a fault in one file would stop them all
    if not gains_are_in_nev and not counts_nanoseconds:
        # neo looks for blocks up to the file's end, and fails on one whose header is cut.
        reader._get_file_size = lambda name: Path(name).stat().st_size - _BLOCK_HEADER_BYTES
    with closing_files(reader):
        reader.parse_header()
        blocks = reader._nsx_data_header[number]
        if not blocks:
            raise ValueError("it holds no samples")
        _end_at_the_cut(file, blocks[-1], reader, notes)
        (stream,) = streams_of(reader)
        stream.name = f"ns{number}"
        if "timestamps_memmap_kwargs" in blocks[0]:  # PTP stamps each sample, on the events' clock
            times_s = reader._get_blackrock_timestamps(0, 0, None, None, 0)
            follow_timestamps(stream, times_s, stream.sections[0].read)
    return stream


def _end_at_the_cut(file: Path, block: dict[str, Any], reader: Any, notes: list[str]) -> None:
    """neo cannot read any of a block whose end is missing, so the block is made shorter."""
    place, rate_hz = block["memmap_kwargs"], reader.get_signal_sampling_rate(0)
    sample_bytes = place.get("packet_size") or 2 * len(reader.header["signal_channels"])
    present, rest = divmod(file.stat().st_size - place["offset"], sample_bytes)
    if (missing := place["num_samples"] - present) > 0:
        block["nb_data_points"] = place["num_samples"] = present
        notes.append(f"{file.name} was cut short: its last {missing / rate_hz:.6g} s are missing.")
    elif rest or (missing and block["timestamp"] is not None):
        notes.append(f"{file.name} was cut short: what followed is missing.")


def _join_restarts(stream: FileStream) -> list[Epoch]:
    """Move each section after a restart of the clock to the end of the one before."""
    epochs: list[Epoch] = []
    for index, section in enumerate(stream.sections):
        last_s = section.start_s + section.n_samples / stream.rate_hz
        if not epochs:
            epochs.append(Epoch(section.start_s, last_s, 0.0))
        elif section.start_s < epochs[-1].last_s - _RESTART_S:
            shift_s = epochs[-1].last_s + epochs[-1].shift_s - section.start_s
            epochs.append(Epoch(section.start_s, last_s, shift_s))
        epochs[-1] = epochs[-1]._replace(last_s=last_s)
        stream.sections[index] = replace(section, start_s=section.start_s + epochs[-1].shift_s)
    return epochs


def _markers(reader_class: Any, file: Path, epochs: list[Epoch], notes: list[str]) -> list[Marker]:
    reader = reader_class(str(file), nsx_to_load=[])
    reader._avail_nsx = []
    reader.parse_header()
    header = reader._nev_basic_header
    size = file.stat().st_size - int(header["bytes_in_headers"])
    if size % int(header["bytes_in_data_packets"]):
        notes.append(f"{file.name} was cut short: its last events are missing.")
    ports, _ = reader.nev_data["NonNeural"]
    series = []
    for name, port in reader._nonneural_evdicts[reader._nev_spec](ports).items():
        own = ports[port["mask"]]
        series.append((own, [code_label(v, _PORTS.get(name, name)) for v in own[port["field"]]]))
    if "Comments" in reader.nev_data:
        comments, _ = reader.nev_data["Comments"]
        series.append((comments, [_comment(packet) for packet in comments]))
    markers = []
    for packets, labels in series:
        times_s = follow_restarts(packets["timestamp"] / header["timestamp_resolution"], epochs)
        markers += [
            Marker(t, 0.0, label) for t, label in zip(times_s.tolist(), labels, strict=True)
        ]
    return markers


def _comment(packet: Any) -> str:
    data = bytes(packet["comment"])
    if packet["char_set"] == 1:  # NumPy took the zeros off the end, the last letter's too
        text = (data + bytes(len(data) % 2)).decode("utf-16-le", "replace").lstrip("\ufeff")
        return text.split("\0")[0].strip()
    return decoded(data.split(b"\0")[0]).strip()
