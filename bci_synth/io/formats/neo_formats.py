"""What needs little beyond neo's adapter: Micromed, Neuralynx, Intan, TDT, Open Ephys."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from bci_synth.io.formats.content import FileContent, FileStream, ReadBlock
from bci_synth.io.formats.grid import keep_readable
from bci_synth.io.formats.markers import code_label
from bci_synth.io.formats.neo_raw import content_of, markers_of, open_reader, streams_of

_NO_BRAIN_IS_BELOW_UV = 0.05


def read_micromed(path: Path) -> FileContent:
    content = FileContent()
    reader = open_reader("MicromedRawIO", content.notes, filename=str(path))
    (stream,) = content.streams = streams_of(reader)
    stream.name = path.stem
    for channel in stream.channels:
        channel.unit = {"1": "V"}.get(channel.unit, channel.unit)
    with content.optional("The list of events"):
        # neo drops the events past a file's end. Told that it has none, it keeps them.
        endless = (2**32 - 1, len(stream.channels))
        with patch("neo.rawio.micromedrawio.get_memmap_shape", return_value=endless):
            reader = open_reader("MicromedRawIO", [], filename=str(path))
        recorded_s = stream.sections[0].start_s  # neo's times count samples, and leave out pauses
        for index, section in enumerate(stream.sections):
            shift_s = section.start_s - recorded_s
            found = markers_of(reader, index)
            content.markers += [replace(m, onset_s=m.onset_s + shift_s) for m in found]
            recorded_s += section.n_samples / stream.rate_hz
    return content


def read_neuralynx(path: Path) -> FileContent:
    """Each file by itself, since neo refuses a folder in which one differs from the others."""
    content = FileContent()
    options = {"dirname": str(path.parent), "keep_original_times": True, "gap_tolerance_ms": 0.25}
    alike: dict[Any, list[FileStream]] = defaultdict(list)
    for file in sorted(path.parent.glob("[!.]*.[nN][cCeE][sSvV]"), key=_in_numbers_order):
        with content.optional(file.name):
            reader = open_reader(
                "NeuralynxRawIO", content.notes, include_filenames=[file.name], **options
            )
            content.markers += markers_of(reader, 0, _neuralynx_label, span_s=(0, 1e12))
            streams = streams_of(reader)
            if file.suffix.lower() == ".ncs" and not streams:
                raise ValueError("it is empty")
            for stream in streams:
                layout = tuple((s.start_s, s.n_samples) for s in stream.sections)
                alike[stream.rate_hz, layout].append(stream)
    content.streams = [_side_by_side(streams) for streams in alike.values()]
    return content


def read_intan(path: Path) -> FileContent:
    notes: list[str] = []
    reader = open_reader("IntanRawIO", notes, filename=str(path), ignore_integrity_checks=True)
    if reader.discontinuous_timestamps:
        notes.append("The sample counter jumps, so samples were lost. Times leave them out.")
    return content_of(reader, notes)


def read_tdt(path: Path) -> FileContent:
    notes: list[str] = []
    reader = open_reader("TdtRawIO", notes, dirname=str(path))
    if np.isnan(reader.segment_t_stop(0, 0)):
        notes.append(f"{path.name} was never closed, and may be cut short.")
    content = content_of(reader, notes, _tdt_label)
    for stream in content.streams:
        # The format has no unit. neo says microvolts, while most rigs store volts.
        with content.optional(f"The scale of {stream.name!r}"):
            keep_readable(path.name, stream, notes)
            (section,) = stream.sections
            end = section.read(max(section.n_samples - 10_000, 0), section.n_samples)
            level = np.abs(end).mean()
            unit = "V" if level < _NO_BRAIN_IS_BELOW_UV else ""
            stream.channels = [replace(channel, unit=unit) for channel in stream.channels]
            if unit:
                notes.append(
                    f"Stream {stream.name!r} is taken as volts, by the size of its values."
                )
    return content


def read_open_ephys(path: Path) -> FileContent:
    """The binary format, with its structure.oebin, or the older one, with .continuous files."""
    notes: list[str] = []
    class_name = "OpenEphysBinaryRawIO" if path.suffix == ".oebin" else "OpenEphysRawIO"
    return content_of(open_reader(class_name, notes, dirname=str(path.absolute().parent)), notes)


def _in_numbers_order(file: Path) -> str:
    """CSC2 comes before CSC10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), file.name)


def _neuralynx_label(source: str, label: str) -> str:
    """neo has a channel for each value of the port, whose label is a sentence about it."""
    port = int(source.rpartition("ttl=")[2]) & 0xFFFF
    is_ttl = label.startswith("TTL Input") or (port and not label)
    return code_label(port, "TTL") if is_ttl else label


def _tdt_label(store: str, label: str) -> str:
    """A strobe's value is a float, whose bits neo gives as an integer."""
    return code_label(float(np.int64(label).view(np.float64)), store)


def _side_by_side(streams: Sequence[FileStream]) -> FileStream:
    """One stream from several with the same rate and sections."""

    def joined(reads: list[ReadBlock]) -> ReadBlock:
        return lambda start, stop: np.hstack([read(start, stop) for read in reads])

    sections = [
        replace(parts[0], read=joined([part.read for part in parts]))
        for parts in zip(*(stream.sections for stream in streams), strict=True)
    ]
    channels = [channel for stream in streams for channel in stream.channels]
    return FileStream(f"{streams[0].rate_hz:g} Hz", streams[0].rate_hz, channels, sections)
