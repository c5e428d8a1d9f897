"""What needs little beyond neo's adapter: Micromed, Neuralynx and Intan."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from bci_synth.io.formats.content import FileContent, FileStream, in_numbers_order, side_by_side
from bci_synth.io.formats.markers import code_label
from bci_synth.io.formats.neo_raw import markers_of, open_reader, streams_of
from bci_synth.io.formats.timestamps import sections_from_counter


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
    channels: list[FileStream] = []
    for file in sorted(path.parent.glob("[!.]*.[nN][cCeE][sSvV]"), key=in_numbers_order):
        with content.optional(file.name):
            reader = open_reader(
                "NeuralynxRawIO", content.notes, include_filenames=[file.name], **options
            )
            content.markers += markers_of(reader, 0, _neuralynx_label, span_s=(0, 1e12))
            streams = streams_of(reader)
            if file.suffix.lower() == ".ncs" and not streams:
                raise ValueError("it is empty")
            channels += streams
    content.streams = side_by_side(channels)
    return content


def read_intan(path: Path) -> FileContent:
    notes: list[str] = []
    reader = open_reader("IntanRawIO", notes, filename=str(path), ignore_integrity_checks=True)
    content = FileContent(streams_of(reader), notes=notes)
    if reader.discontinuous_timestamps:  # samples were lost, which neo does not show
        counter = reader.get_intan_timestamps()
        counter_hz = max(stream.rate_hz for stream in content.streams)
        for stream in content.streams:
            (whole,), step = stream.sections, round(counter_hz / stream.rate_hz)
            numbers = counter[::step][: whole.n_samples] // step
            stream.sections = sections_from_counter(numbers, stream.rate_hz, whole.read, notes)
    return content


def _neuralynx_label(source: str, label: str) -> str:
    """neo has a channel for each value of the port, whose label is a sentence about it."""
    port = int(source.rpartition("ttl=")[2]) & 0xFFFF
    is_ttl = label.startswith("TTL Input") or (port and not label)
    return code_label(port, "TTL") if is_ttl else label
