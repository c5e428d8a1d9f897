"""NWB 2, read through h5py: pynwb refuses a whole file for one table that it cannot build."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    Section,
    place_channels,
)
from bci_synth.io.formats.kinds import guess_kind, stated_kind
from bci_synth.io.formats.timestamps import segments_from_timestamps
from corpora.extras import import_extra

_NAME_COLUMNS = ("label", "name", "channel_name")
_LABEL_COLUMNS = ("trial_type", "phoneme", "label", "condition", "stimulus")


def read(path: Path) -> FileContent:
    file = import_extra("h5py", "formats").File(path, "r")  # stays open for the block reads
    keywords = _texts(file.get("general/keywords"))  # as our own exports have them
    mains_hz = next((hz for hz in (50.0, 60.0) if f"mains {hz:g} Hz" in keywords), None)
    content = FileContent(simulated="simulated" in keywords, mains_hz=mains_hz)
    chosen = _series(file.get("acquisition"))
    processed = [group for group in _series(file.get("processing")) if _is_electrical(group)]
    if any(map(_is_electrical, chosen)) and processed:
        names = ", ".join(map(_name, processed))
        content.notes.append(f"The acquired signal is used, not the processed series ({names}).")
    elif processed:
        processed = [group for group in processed if "/LFP/" in group.name] or processed
        content.notes.append("There is no acquired signal, so the processed series are used.")
        chosen += processed
    for group in sorted(chosen, key=lambda group: not _is_electrical(group)):
        data = group["data"]
        is_sampled = _is_electrical(group) or "starting_time" in group or _is_sound(group)
        if data.dtype.kind in "OS" and "timestamps" in group:
            pairs = zip(group["timestamps"][:].tolist(), _texts(data), strict=True)
            content.markers += [Marker(time_s, 0.0, label) for time_s, label in pairs]
        elif is_sampled and data.dtype.kind in "iuf" and data.ndim in (1, 2) and data.size:
            content.streams.append(_stream(group))
        else:
            content.notes.append(f"{_name(group)!r} is not an evenly sampled signal: left out.")
    for name, table in file.get("intervals", {}).items():
        content.markers += _intervals(name, table)
    return content


def _series(group: Any, depth: int = 3) -> list[Any]:
    """The time series below a group."""
    if not hasattr(group, "values") or depth < 0:
        return []
    if "data" in group and ("timestamps" in group or "starting_time" in group):
        return [group]
    return [found for child in group.values() for found in _series(child, depth - 1)]


def _name(group: Any) -> str:
    return group.name.rsplit("/", 1)[-1]


def _is_electrical(group: Any) -> bool:
    return _text(group.attrs.get("neurodata_type")) == "ElectricalSeries"


def _is_sound(group: Any) -> bool:
    return guess_kind(_name(group), 0) == "microphone"


def _stream(group: Any) -> FileStream:
    data, name = group["data"], _name(group)
    n_channels = data.shape[1] if data.ndim == 2 else 1
    gains = np.full(n_channels, float(data.attrs.get("conversion", 1)))
    if "channel_conversion" in group:
        gains *= group["channel_conversion"][:]
    offset = float(data.attrs.get("offset", 0))

    def read_block(start: int, stop: int) -> NDArray[np.float64]:
        return data[start:stop].reshape(-1, n_channels) * gains + offset

    if "starting_time" in group:
        rate_hz = float(group["starting_time"].attrs["rate"])
        segments = [Section(float(group["starting_time"][()]), len(data), read_block)]
    else:
        rate_hz, segments = segments_from_timestamps(group["timestamps"], read_block)
    unit = _text(data.attrs.get("unit"))
    names = [name] if n_channels == 1 else [f"{name}_{n}" for n in range(1, n_channels + 1)]
    if not _is_electrical(group):
        kind = stated_kind(_text(group.attrs.get("comments")).removeprefix("kind: ")) or "other"
        channels = [Channel(channel, unit, kind) for channel in names]
    elif group.get("electrodes") is None:
        channels = [Channel(channel, unit) for channel in names]
    else:
        channels = _electrodes(group["electrodes"], unit)
    if len(channels) != n_channels:
        raise ValueError(f"{name!r} has {n_channels} columns for {len(channels)} electrodes")
    return FileStream(name, rate_hz, channels, segments)


def _electrodes(region: Any, unit: str) -> list[Channel]:
    table = region.file[region.attrs["table"]]
    ids = table["id"][:]
    names = next((_texts(table[key]) for key in _NAME_COLUMNS if key in table), None)
    names = names or [f"ch{number}" for number in ids]
    types = _texts(table.get("kind") or table.get("type")) or [""] * len(ids)
    bad = table["bad"][:] if "bad" in table else np.zeros(len(ids))
    rows = region[:].tolist()
    channels = [Channel(names[row], unit, stated_kind(types[row]), bad[row] == 1) for row in rows]
    for axes in (("x", "y", "z"), ("rel_x", "rel_y", "rel_z")):
        if axes[0] in table and axes[1] in table:
            columns = [table[axis][:] if axis in table else np.zeros(len(ids)) for axis in axes]
            place_channels(channels, dict(zip(names, np.column_stack(columns), strict=True)))
            break
    return channels


def _intervals(name: str, table: Any) -> list[Marker]:
    starts_s, stops_s = table["start_time"][:], table["stop_time"][:]
    labels = [name] * len(starts_s)
    for column in (*_LABEL_COLUMNS, *_texts(table.attrs.get("colnames"))):
        is_text = column in table and table[column].dtype.kind in "OS"
        if is_text and f"{column}_index" not in table:
            labels = _texts(table[column])
            break
    durations_s = np.nan_to_num(stops_s - starts_s)
    rows = zip(starts_s.tolist(), durations_s.tolist(), labels, strict=True)
    return [Marker(*row) for row in rows]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return "" if value is None else str(value)


def _texts(values: Any) -> list[str]:
    return [] if values is None else [_text(value) for value in values[:]]
