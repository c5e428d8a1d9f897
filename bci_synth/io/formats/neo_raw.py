"""The adapter for neo: from a RawIO to streams and markers."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import Channel, FileStream, Section
from corpora.extras import import_extra

# neo tells what a stream carries only by its name.
_STREAM_TYPES = {"digital|SYNC": "trigger", "auxiliary|supply|ADC|DC Amp|Stim|[Tt]emp": "aux"}


def open_reader(class_name: str, notes: list[str], **options: Any) -> Any:
    """A RawIO with its header parsed. Files that end within a record are read up to there."""
    reader_class = getattr(import_extra("neo.rawio", "formats"), class_name)
    try:
        reader = reader_class(**options)
        reader.parse_header()
    except ValueError:
        with _whole_records_only(sys.modules[reader_class.__module__], notes):
            reader = reader_class(**options)
            reader.parse_header()
    return reader


def streams_of(reader: Any) -> list[FileStream]:
    """The signals of the first block, with a section for each of neo's segments."""
    streams = []
    for index, stream in enumerate(reader.header["signal_streams"]):
        listed = reader.header["signal_channels"]
        channels = [
            Channel(_text(channel["name"]), _text(channel["units"]))
            for channel in listed[listed["stream_id"] == stream["id"]]
        ]
        sections = [
            Section(
                float(reader.get_signal_t_start(0, segment, index)),
                int(reader.get_signal_size(0, segment, index)),
                partial(_read, reader, index, segment),
            )
            for segment in range(reader.segment_count(0))
        ]
        name, rate_hz = str(stream["name"]), float(reader.get_signal_sampling_rate(index))
        type = next((type for words, type in _STREAM_TYPES.items() if re.search(words, name)), "")
        streams.append(FileStream(name, rate_hz, channels, sections, type=type))
    return streams


def numbers_with_source(source: str, label: str) -> str:
    """Alone, "2" and "9" would be vowels in SAMPA."""
    return f"{source} {label}" if label.lstrip("-").isdecimal() else label


def markers_of(
    reader: Any,
    segment: int,
    relabel: Callable[[str, str], str] = numbers_with_source,
    span_s: tuple[float, float] | tuple[None, None] = (None, None),
) -> list[Marker]:
    """A segment's events. `relabel` gets the name of an event's channel, and its label."""
    markers = []
    for index, source in enumerate(reader.header["event_channels"]["name"]):
        ticks, lengths, labels = reader.get_event_timestamps(0, segment, index, *span_s)
        if not len(ticks):
            continue
        times_s = reader.rescale_event_timestamp(ticks, "float64", index)
        durations_s = np.zeros(len(ticks))
        if lengths is not None:
            durations_s = reader.rescale_epoch_duration(lengths, "float64", index)
        markers += [
            Marker(float(time_s), float(duration_s), relabel(str(source), _text(label)))
            for time_s, duration_s, label in zip(times_s, durations_s, labels, strict=True)
        ]
    return markers


@contextmanager
def closing_files(reader: Any) -> Iterator[None]:
    """neo opens its files when it needs them, and has no call to close them."""
    try:
        yield
    finally:
        files = list(vars(reader).pop("_nsx_fids", {}).values())
        for block in vars(reader).pop("_memmap_analogsignal_buffers", {}).values():
            files += [file for segment in block.values() for file in segment.values()]
        for file in files:
            file.close()


def _read(reader: Any, stream: int, segment: int, start: int, stop: int) -> NDArray[Any]:
    with closing_files(reader):
        counts = reader.get_analogsignal_chunk(0, segment, start, stop, stream_index=stream)
    return reader.rescale_signal_raw_to_float(counts, "float64", stream_index=stream)


def _text(value: Any) -> str:
    return str(value).split("\0")[0].strip()


@contextmanager
def _whole_records_only(module: Any, notes: list[str]) -> Iterator[None]:
    """neo maps a file to its end, which fails within a record. Meanwhile, that end is rounded down.

    The alternative is a trimmed copy of what may be many gigabytes of a patient's data.
    """
    memmap = np.memmap

    def count(file: Any, record_bytes: int, offset: int) -> int:
        records, rest = divmod(Path(file).stat().st_size - offset, record_bytes)
        if rest:
            notes.append(f"{Path(file).name} was cut short within a record: the rest is missing.")
        return records

    def map_records(
        filename: Any, dtype: Any = "u1", mode: Any = "r", offset: int = 0, **more: Any
    ) -> Any:
        if more.get("shape") is None:
            more["shape"] = count(filename, np.dtype(dtype).itemsize, offset)
        return memmap(filename, dtype, mode, offset, **more)

    def shape(file: Any, dtype: Any, num_channels: int, offset: int = 0) -> tuple[int, int]:
        return count(file, np.dtype(dtype).itemsize * num_channels, offset), num_channels

    with ExitStack() as stack:
        stack.enter_context(patch.object(np, "memmap", map_records))
        if hasattr(module, "get_memmap_shape"):
            stack.enter_context(patch.object(module, "get_memmap_shape", shape))
        yield
