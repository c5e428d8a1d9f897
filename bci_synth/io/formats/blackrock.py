"""Blackrock NSx files that share a name, with the events of their NEV, through neo."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import Channel, FileContent, FileStream, Section
from corpora.errors import InputError
from corpora.extras import import_extra

# Port values get a prefix: alone, "2" and "9" would be vowels in SAMPA.
_PREFIXES = {"comments": "", "digital_input_port": "digital ", "serial_input_port": "serial "}


def read(path: Path) -> FileContent:
    reader_class = import_extra("neo.rawio", "formats").BlackrockRawIO
    if not path.suffix.islower():
        raise InputError(f"Rename {path} to end in {path.suffix.lower()}: neo needs lower case.")
    content = FileContent()
    # Newer versions of neo refuse a file with dropped samples unless told to split it there.
    can_split = "gap_tolerance_ms" in inspect.signature(reader_class).parameters
    options = {"gap_tolerance_ms": 0} if can_split else {}
    clock_shifts_s = [0.0]
    for number in range(1, 7):
        if path.with_suffix(f".ns{number}").is_file():
            # One reader a file, since their segments may differ.
            reader = reader_class(str(path), nsx_to_load=number, load_nev=False, **options)
            with _closing_files(reader):
                reader.parse_header()
            stream, clock_shifts_s = _stream(reader, f"ns{number}")
            content.streams.append(stream)
    if len(clock_shifts_s) > 1:
        content.notes.append("The amplifier's clock restarted; the parts follow without a gap.")
    if path.with_suffix(".nev").is_file():
        try:
            events = reader_class(str(path), nsx_to_load=[])
            events.parse_header()
            content.markers = _markers(events, clock_shifts_s)
        except Exception as error:  # the signals are of use without the events
            content.notes.append(f"The events in {path.stem}.nev could not be read ({error}).")
    return content


def _stream(reader: Any, name: str) -> tuple[FileStream, list[float]]:
    """The stream, and what must be added to its times after each restart of the clock."""
    rate_hz = float(reader.get_signal_sampling_rate(0))
    channels = [
        Channel(str(channel["name"]).split("\0")[0], str(channel["units"]).split("\0")[0])
        for channel in reader.header["signal_channels"]
    ]
    sections: list[Section] = []
    shifts_s, end_s = [0.0], 0.0
    for index in range(reader.segment_count(0)):
        start_s = float(reader.get_signal_t_start(0, index, 0))
        if start_s + shifts_s[-1] < end_s - 0.05:
            shifts_s.append(end_s - start_s)
        n_samples = int(reader.get_signal_size(0, index, 0))
        sections.append(Section(start_s + shifts_s[-1], n_samples, partial(_read, reader, index)))
        end_s = sections[-1].start_s + n_samples / rate_hz
    return FileStream(name, rate_hz, channels, sections), shifts_s


def _read(reader: Any, segment: int, start: int, stop: int) -> NDArray[Any]:
    with _closing_files(reader):
        counts = reader.get_analogsignal_chunk(0, segment, start, stop, stream_index=0)
    return reader.rescale_signal_raw_to_float(counts, "float32", stream_index=0)


@contextmanager
def _closing_files(reader: Any) -> Iterator[None]:
    """neo opens its files when it needs them, and has no call to close them."""
    try:
        yield
    finally:
        for file in vars(reader).pop("_nsx_fids", {}).values():
            file.close()


def _markers(reader: Any, clock_shifts_s: list[float]) -> list[Marker]:
    n_segments = reader.segment_count(0)
    if 0 < n_segments < len(clock_shifts_s):
        raise ValueError("its clock restarts less often than the signals' clock")
    markers = []
    # A NEV may begin with a moment from before the clock was first reset: match from the end.
    for segment, shift_s in zip(range(n_segments)[::-1], clock_shifts_s[::-1], strict=False):
        for index, name in enumerate(reader.header["event_channels"]["name"]):
            ticks, _, labels = reader.get_event_timestamps(0, segment, index)
            times_s = reader.rescale_event_timestamp(ticks, "float64", index) + shift_s
            prefix = _PREFIXES.get(name, f"{name} ")
            markers += [
                Marker(float(time_s), 0.0, prefix + str(label).split("\0")[0].strip())
                for time_s, label in zip(times_s, labels, strict=True)
            ]
    return markers
