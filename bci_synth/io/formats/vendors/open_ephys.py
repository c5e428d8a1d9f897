"""Open Ephys: the binary format, with its structure.oebin, or the older one (.continuous).

Signals and events are both placed by their sample numbers. neo takes the one from those and the
other from the synchronised clock, closes gaps, and drops lines and whole files of events.
"""

import json
import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    cut_short,
    decoded,
    in_numbers_order,
    sections_of_blocks,
    side_by_side,
)
from bci_synth.io.formats.markers import line_markers
from bci_synth.io.formats.timestamps import sections_from_counter
from corpora.extras import import_extra

_INPUT_TYPES = {"ADC": "aux", "SYNC": "trigger"}  # each such kind of channel is a stream
_GUI_MESSAGE = re.compile(r"software time|start time", re.IGNORECASE)
_OLDER_TTL = 3  # the type of such an event


def read(path: Path) -> FileContent:
    return _read_binary(path.absolute()) if path.suffix == ".oebin" else _read_older(path)


def _read_binary(path: Path) -> FileContent:
    structure, content = json.loads(decoded(path.read_bytes())), FileContent()
    node = next((f"{p.name}#" for p in path.parents[2:3] if p.name.startswith("Record")), "")
    shifts_s: dict[str, float] = {}  # from each source's sample numbers to the common clock
    for facts in structure["continuous"]:
        source = facts["folder_name"].split("/")[0]
        with content.optional(f"Stream {source!r}"):
            folder = path.parent / "continuous" / facts["folder_name"]
            shifts_s[source] = _clock_shift_s(folder, facts["sample_rate"])
            content.streams += _signals(folder, node + source, facts, shifts_s[source], content)
    for facts in structure.get("events", ()):
        with content.optional(f"The list of events {facts['folder_name']}"):
            folder = path.parent / "events" / facts["folder_name"]
            shift_s = shifts_s.get(facts["folder_name"].split("/")[0])
            if shift_s is None:  # messages count the samples of the main source
                shift_s = min(shifts_s.values(), key=abs, default=0.0)
            content.markers += _events(folder, facts, shift_s, content.notes)
    return content


def _sample_numbers(folder: Path) -> NDArray[Any]:
    """Before version 0.6 of the GUI, they were called timestamps."""
    file = folder / "sample_numbers.npy"
    return _load(file if file.is_file() else folder / "timestamps.npy")


def _load(file: Path) -> NDArray[Any]:
    """All that the file holds. The length in its header is 0 if the GUI never closed it."""
    with file.open("rb") as stream:
        np.lib.format.read_magic(stream)
        *_, dtype = np.lib.format.read_array_header_1_0(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise ValueError(f"{file.name} holds neither numbers nor text")
    count = (file.stat().st_size - offset) // dtype.itemsize
    return np.memmap(file, dtype, "r", offset, count) if count else np.empty(0, dtype)


def _clock_shift_s(folder: Path, rate_hz: float) -> float:
    """Each source counts its own samples. Only the synchronised clock, if it ran, relates them."""
    files = [folder / "sample_numbers.npy", folder / "timestamps.npy"]
    if not files[0].is_file():
        files = [folder / "timestamps.npy", folder / "synchronized_timestamps.npy"]
    if not all(map(Path.is_file, files)):
        return 0.0
    numbers, times_s = map(_load, files)
    middle = min(len(numbers), len(times_s)) // 2  # by then the clocks have been synchronised
    is_known = middle and times_s[middle] > 0
    return float(times_s[middle] - numbers[middle] / rate_hz) if is_known else 0.0


def _signals(
    folder: Path, name: str, facts: dict[str, Any], shift_s: float, content: FileContent
) -> list[FileStream]:
    listed, rate_hz, file = facts["channels"], facts["sample_rate"], folder / "continuous.dat"
    n_samples, rest = divmod(file.stat().st_size, 2 * len(listed))
    numbers = _sample_numbers(folder)
    if rest or n_samples < len(numbers):
        whole_s = len(numbers) / rate_hz if n_samples < len(numbers) else None
        content.notes.append(cut_short(f"Stream {name!r}", n_samples / rate_hz, whole_s))
    counts = np.memmap(file, "<i2", "r", shape=(n_samples, len(listed)))
    gains = np.array([channel["bit_volts"] for channel in listed])
    groups = defaultdict(list)
    for column, channel in enumerate(listed):
        groups[next((x for x in _INPUT_TYPES if x in channel["channel_name"]), "")].append(column)

    def read_block(columns: list[int], start: int, stop: int) -> NDArray[Any]:
        return counts[start:stop, columns] * gains[columns]

    numbers = numbers[:n_samples] if len(numbers) else np.zeros(1)
    *runs, last = sections_from_counter(numbers, rate_hz, partial(read_block, []), content.notes)
    runs.append(replace(last, n_samples=n_samples - last.first))  # the numbers may end first
    streams = []
    for kind, columns in groups.items():
        read = partial(read_block, columns)
        channels = [
            Channel(listed[n]["channel_name"], listed[n].get("units") or _usual_unit(kind))
            for n in columns
        ]
        sections = [replace(run, start_s=run.start_s + shift_s, read=read) for run in runs]
        own_name = name + {"ADC": "_ADC", "SYNC": "SYNC"}.get(kind, "")
        streams.append(FileStream(own_name, rate_hz, channels, sections, type=_type(kind)))
    return streams


def _usual_unit(kind: str) -> str:
    return "V" if kind in ("ADC", "AUX") else "uV"


def _type(kind: str) -> str:
    return _INPUT_TYPES.get(kind, "")


def _events(folder: Path, facts: dict[str, Any], shift_s: float, notes: list[str]) -> list[Marker]:
    times_s = (_sample_numbers(folder) / facts["sample_rate"] + shift_s).tolist()
    for name in ("text", "states", "channel_states"):
        if (file := folder / f"{name}.npy").is_file():
            values = _load(file).tolist()
            break
    else:
        if times_s:
            raise ValueError("it holds neither texts nor the states of lines")
        return []
    if len(values) != len(times_s):
        notes.append(f"The events in {facts['folder_name']} were cut short: the last are missing.")
    events = list(zip(times_s, values, strict=False))
    if name == "text":
        return [Marker(time_s, 0.0, _message(text)) for time_s, text in events]
    edges = [(time_s, abs(state), state > 0) for time_s, state in events]
    return line_markers(facts["channel_name"], edges, 1 / facts["sample_rate"], notes)


def _message(text: bytes | str) -> str:
    return (decoded(text) if isinstance(text, bytes) else text).strip("\0 \r")


def _read_older(path: Path) -> FileContent:
    """A file for each channel. Those of later experiments end in _2, _3 and so on."""
    layout, content = import_extra("neo.rawio.openephysrawio", "formats"), FileContent()
    experiment, groups = _experiment(path), defaultdict(list)
    files = sorted(path.parent.glob("[!.]*.continuous"), key=in_numbers_order)
    if others := {_experiment(file) for file in files} - {experiment}:
        content.notes.append(
            f"The folder holds {len(others)} more experiments, each on a clock of its own. That of "
            f"{path.name} is read: for another, give one of its files."
        )
    for file in files:
        if _experiment(file) == experiment:
            with content.optional(file.name):
                kind, stream = _older_channel(layout, file, content.notes)
                groups[kind].append(stream)
    for kind in sorted(groups, key=lambda kind: kind != "CH"):
        for stream in side_by_side(groups[kind]):
            content.streams.append(replace(stream, name=f"Signals {kind}", type=_type(kind)))
    for file in sorted(path.parent.glob("[!.]*.events")):
        if content.streams and _experiment(file) == experiment:
            with content.optional(file.name):
                rate_hz = content.streams[0].rate_hz
                content.markers += _older_events(layout, file, rate_hz, content.notes)
    return content


def _experiment(file: Path) -> int:
    """In 100_2.continuous, the number is a channel's."""
    found = re.fullmatch(r".*[A-Za-z].*_(\d+)|\d+_\d+_(\d+)", file.stem)
    return int(found[1] or found[2]) if found else 1


def _older_records(layout: Any, file: Path, fields: Any, notes: list[str]) -> NDArray[Any]:
    count, rest = divmod(file.stat().st_size - layout.HEADER_SIZE, np.dtype(fields).itemsize)
    if rest:
        notes.append(f"{file.name} was cut short within a record: the rest is missing.")
    if count <= 0:
        return np.empty(0, fields)
    return np.memmap(file, fields, "r", layout.HEADER_SIZE, count)


def _older_channel(layout: Any, file: Path, notes: list[str]) -> tuple[str, FileStream]:
    """The channel's kind (CH, AUX or ADC), and the channel as a stream."""
    header, length = layout.read_file_header(file), layout.RECORD_SIZE
    records = _older_records(layout, file, layout.continuous_dtype, notes)
    if not len(records) or (np.diff(records["timestamp"]) <= 0).any():
        raise ValueError("it is empty, or its records are out of order")

    def read_block(start: int, stop: int) -> NDArray[Any]:
        counts = records["samples"][start // length : -(-stop // length)].reshape(-1, 1)
        return counts[start % length :][: stop - start] * header["bitVolts"]

    name, rate_hz = header["channel"].strip("'"), header["sampleRate"]
    kind = name[:3] if name[:3] in ("AUX", "ADC") else "CH"
    sections = sections_of_blocks(records["timestamp"] / rate_hz, length, rate_hz, read_block)
    return kind, FileStream(name, rate_hz, [Channel(name, _usual_unit(kind))], sections)


def _older_events(layout: Any, file: Path, rate_hz: float, notes: list[str]) -> list[Marker]:
    if file.name.startswith("messages"):
        lines = re.findall(r"^(\d+),? (.*)", decoded(file.read_bytes()), re.MULTILINE)
        # The GUI's own lines give the computer's time, or say where a source starts.
        typed = [(n, text) for n, text in lines if not _GUI_MESSAGE.search(text)]
        return [Marker(int(number) / rate_hz, 0.0, _message(text)) for number, text in typed]
    records = _older_records(layout, file, layout.events_dtype, notes)
    edges = [
        (float(event["timestamp"]) / rate_hz, int(event["chan_id"]) + 1, bool(event["event_id"]))
        for event in records[records["event_type"] == _OLDER_TTL]
    ]
    return line_markers("TTL", edges, 1 / rate_hz, notes)
