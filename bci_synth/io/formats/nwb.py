"""NWB 2, read through h5py: pynwb refuses a whole file for one table that it cannot build."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import VOLTAGE_KINDS, Marker
from bci_synth.io.formats.content import Channel, FileContent, FileStream, Section, place_channels
from bci_synth.io.formats.kinds import is_binned_kind, kind_by_name, microvolts_per, stated_kind
from bci_synth.io.formats.markers import series_markers
from bci_synth.io.formats.timestamps import sections_from_timestamps
from calibration.labels import row_labels
from corpora.errors import InputError
from corpora.extras import import_extra

_NAME_COLUMNS = ("label", "name", "channel_name")
_LABEL_COLUMNS = ("trial_type", "phoneme", "label", "condition", "stimulus")
_TEXT_COLUMNS = ("text", "sentence", "word")
_OUR_BINNED = "Binned features: "  # in our export's description, and followed by their names
_FEWEST_BINNED = 4  # columns; "counts" with fewer are more likely of licks than of spikes
_LOWEST_RATE_HZ = 10  # numbers that come less often are events


def read(path: Path) -> FileContent:
    file = _open(path)  # stays open for the block reads
    keywords = _texts(file.get("general/keywords"))  # as our own exports have them
    mains_hz = next((hz for hz in (50.0, 60.0) if f"mains {hz:g} Hz" in keywords), None)
    content = FileContent(simulated="simulated" in keywords, mains_hz=mains_hz)
    acquired = _series(file.get("acquisition"))
    binned = list(filter(_is_binned, acquired + _series(file.get("processing"))))
    chosen = [group for group in acquired if group not in binned]
    processed = [group for group in _series(file.get("processing")) if _is_electrical(group)]
    if any(map(_is_voltage, chosen)) and processed:
        names = ", ".join(map(_name, processed))
        content.notes.append(f"The acquired signal is used, not the processed series ({names}).")
    elif processed:
        processed = [group for group in processed if "/LFP/" in group.name] or processed
        content.notes.append("There is no acquired signal, so the processed series are used.")
        chosen += processed
    has_voltages = any(map(_is_voltage, chosen))
    chosen += filter(_is_text, _series(file.get("stimulus/presentation")))
    for group in sorted(chosen, key=lambda group: not _is_voltage(group)):
        with content.optional(repr(_name(group))):
            _add_series(content, group, has_voltages)
    for group in binned:
        with content.optional(repr(_name(group))):
            _add_binned(content, group, has_voltages)
    for name, table in file.get("intervals", {}).items():
        with content.optional(f"The table {name!r}"):
            content.markers += _intervals(name, table)
    return content


def _open(path: Path) -> Any:
    try:
        return import_extra("h5py", "formats").File(path, "r")
    except OSError as error:
        if not (cut := re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error))):
            raise
        raise InputError(
            f"{path} was cut short: it has {int(cut[1]):,} of {int(cut[2]):,} bytes. NWB cannot be "
            "read in part, since its index lies all through the file. Copy it again."
        ) from error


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


def _is_voltage(group: Any) -> bool:
    return _is_electrical(group) or stated_kind(_plain_type(group)) in VOLTAGE_KINDS


def _is_binned(group: Any) -> bool:
    """Going by a name such as "binned_spikes", or by what our export wrote."""
    stated = stated_kind(_plain_type(group))
    shape: tuple[int, ...] = getattr(group["data"], "shape", ())
    if _is_electrical(group) or stated not in ("binned", "micro") or len(shape) != 2:
        return False
    if _names_in_export(group):
        return True
    if "starting_time" in group:
        rate_hz = float(group["starting_time"].attrs.get("rate", np.inf))
    else:
        times_s = group["timestamps"][:100]
        rate_hz = (len(times_s) - 1) / max(np.ptp(times_s), 1e-9) if len(times_s) else np.inf
    return shape[1] >= _FEWEST_BINNED and is_binned_kind(stated, rate_hz)


def _names_in_export(group: Any) -> str:
    """As JSON; empty unless it is our own series of binned features."""
    description = _text(group.attrs.get("description"))
    return description.removeprefix(_OUR_BINNED) if description.startswith(_OUR_BINNED) else ""


def _add_binned(content: FileContent, group: Any, has_voltages: bool) -> None:
    stream = _stream(group, has_voltages)
    stream.type = "binned"
    if names := _names_in_export(group):
        for channel, name in zip(stream.channels, json.loads(names), strict=True):
            channel.name, channel.type, channel.is_named = str(name), "binned", True
    elif has_voltages:  # beside those, "features" may as well be a sound's
        stream.type = "other"
        content.notes.append(
            f"{stream.name!r} is not decoded, since there are voltages. To use it, declare it as "
            '"binned" under [input.kinds].'
        )
    content.streams.append(stream)


def _is_text(group: Any) -> bool:
    return hasattr(group.get("data"), "dtype") and group["data"].dtype.kind in "OS"


def _plain_type(group: Any) -> str:
    """Of a series that is no ElectricalSeries: what our export wrote, or what its name says."""
    if (comments := _text(group.attrs.get("comments"))).startswith("kind: "):
        return comments.removeprefix("kind: ")
    words = [word for word in re.split("[^a-z]+", _name(group).lower()) if stated_kind(word)]
    return kind_by_name(_name(group)) or next(iter(words), "")


def _add_series(content: FileContent, group: Any, has_voltages: bool) -> None:
    data, name = group["data"], _name(group)
    is_numbers = data.dtype.kind in "iufb" and data.ndim in (1, 2)
    if not data.size:
        content.notes.append(f"{name!r} is empty.")
    elif is_numbers and (_is_electrical(group) or _is_evenly_sampled(group)):
        content.streams.append(_stream(group, has_voltages))
    elif data.size == len(data) and (_is_text(group) or data.dtype.kind in "iub" or _is_cue(name)):
        values = np.ravel(data[:])
        values = np.array(_texts(values), object) if _is_text(group) else values
        content.markers += series_markers(name, _times_s(group), values, content.notes)
    else:
        content.notes.append(f"{name!r} is not an evenly sampled signal: left out.")


def _is_cue(name: str) -> bool:
    return kind_by_name(name) == "trigger"


def _is_evenly_sampled(group: Any) -> bool:
    if "starting_time" in group:
        return True
    times_s = group["timestamps"][:10_000]
    mean_s = (times_s[-1] - times_s[0]) / max(len(times_s) - 1, 1)
    return 0 < mean_s <= 1.01 / _LOWEST_RATE_HZ


def _times_s(group: Any) -> NDArray[np.float64]:
    if "timestamps" in group:
        return group["timestamps"][:]
    start = group["starting_time"]
    return start[()] + np.arange(len(group["data"])) / start.attrs["rate"]


def _stream(group: Any, has_voltages: bool) -> FileStream:
    data, name = group["data"], _name(group)
    n_channels = data.shape[1] if data.ndim == 2 else 1
    if n_channels > max(len(data), 10_000):
        raise ValueError("its channels are in rows, where NWB has them in columns")
    gains = np.full(n_channels, float(data.attrs.get("conversion", 1)))
    if "channel_conversion" in group:
        gains *= group["channel_conversion"][:]
    offset = float(data.attrs.get("offset", 0))

    def read_block(start: int, stop: int) -> NDArray[np.float64]:
        return data[start:stop].reshape(-1, n_channels) * gains + offset

    if "starting_time" in group:
        rate_hz = float(group["starting_time"].attrs["rate"])
        sections = [Section(float(group["starting_time"][()]), len(data), read_block)]
    elif len(group["timestamps"]) != len(data):
        raise ValueError(f"it has {len(group['timestamps'])} timestamps for {len(data)} samples")
    else:
        rate_hz, sections = sections_from_timestamps(group["timestamps"], read_block)
    unit = _text(data.attrs.get("unit"))
    if _is_electrical(group) and group.get("electrodes") is not None:
        channels = _electrodes(group["electrodes"], unit)
    elif n_channels == 1:
        channels = [Channel(name, unit)]
    else:
        channels = [Channel(f"{name}_{n + 1}", unit, is_named=False) for n in range(n_channels)]
    if len(channels) != n_channels:
        raise ValueError(f"{name!r} has {n_channels} columns for {len(channels)} electrodes")
    # Where nothing says that it is neural, voltages on several channels are the best bet.
    may_be_neural = not has_voltages and n_channels > 1 and microvolts_per(unit)
    stream_type = "" if _is_electrical(group) else _plain_type(group)
    is_unknown = not (stream_type or may_be_neural or _is_electrical(group))
    if is_unknown or stated_kind(stream_type) == "binned":  # `_add_binned` knows better
        stream_type = "other"
    return FileStream(name, rate_hz, channels, sections, type=stream_type)


def _electrodes(region: Any, unit: str) -> list[Channel]:
    table = region.file[region.attrs["table"]]
    ids = table["id"][:]
    labels = next((_texts(table[key]) for key in _NAME_COLUMNS if key in table), None)
    names = labels or [f"ch{number}" for number in ids]
    types = _texts(table.get("kind") or table.get("type")) or [""] * len(ids)
    bad = table["bad"][:] if "bad" in table else np.zeros(len(ids))
    channels = [
        Channel(names[row], unit, types[row], bad[row] == 1, is_named=bool(labels))
        for row in region[:].tolist()
    ]
    for axes in (("x", "y", "z"), ("rel_x", "rel_y", "rel_z")):
        if axes[0] in table and axes[1] in table:
            columns = [table[axis][:] if axis in table else np.zeros(len(ids)) for axis in axes]
            place_channels(channels, dict(zip(names, np.column_stack(columns), strict=True)))
            break
    return channels


def _intervals(name: str, table: Any) -> list[Marker]:
    starts_s, stops_s = table["start_time"][:], table["stop_time"][:]

    def first_of(columns: list[str], otherwise: str) -> list[str]:
        for column in columns:
            is_text = column in table and table[column].dtype.kind in "OS"
            if is_text and f"{column}_index" not in table:
                return _texts(table[column])
        return [otherwise] * len(starts_s)

    labels = first_of([*_LABEL_COLUMNS, *_texts(table.attrs.get("colnames"))], name)
    labels = row_labels(labels, first_of([*_TEXT_COLUMNS], ""), [""] * len(labels))
    durations_s = np.nan_to_num(stops_s - starts_s)
    rows = zip(starts_s.tolist(), durations_s.tolist(), labels, strict=True)
    return [Marker(*row) for row in rows]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return "" if value is None else str(value)


def _texts(values: Any) -> list[str]:
    return [] if values is None else [_text(value) for value in values[:]]
