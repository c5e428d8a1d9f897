"""BIDS sidecars: channel types, bad channels, mains frequency, positions and events."""

import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.streams import NEURAL_KINDS, Marker
from bci_synth.core.wording import some_names
from bci_synth.io.formats.content import Channel, FileContent, place_channels
from bci_synth.io.formats.kinds import microvolts_per, stated_kind
from calibration.labels import is_trial_label, marks_an_end
from calibration.trial_table import read_event_rows
from corpora.errors import InputError
from corpora.tables import MILLIMETRES, Table, read_table
from corpora.text_files import read_text

_MOST_LABELS = 1000


def apply_sidecars(path: Path, content: FileContent) -> None:
    """Let the sidecars of the recording at `path` overrule what the file itself says."""
    channels = [channel for stream in content.streams for channel in stream.channels]
    if found := _find(path, "channels.tsv"):
        table = read_table(found[-1], ["name"])
        _name_by_order(table, content)
        _apply_channels(table, channels, content.notes)
    facts: dict[str, Any] = {}
    for file in _find(path, "ieeg.json") or _find(path, "eeg.json"):
        facts |= _read_json(file)
    if (mains_hz := str(facts.get("PowerLineFrequency"))) in ("50", "50.0", "60", "60.0"):
        content.mains_hz = float(mains_hz)
    if found := _find(path, "electrodes.tsv"):
        _apply_positions(found[-1], channels)
    if found := _find(path, "events.tsv"):
        with content.optional(found[-1].name):
            _apply_events(found[-1], content)


def has_events(path: Path) -> bool:
    """Whether a table of events lies beside this recording."""
    return bool(_find(path, "events.tsv"))


def _find(path: Path, ending: str) -> list[Path]:
    """The sidecars whose entities (sub-01, run-2) the recording shares, the most specific last.

    By BIDS's inheritance, the last table applies, and JSON keys merge in this order.
    """
    entities = set(path.name.split(".")[0].split("_"))
    parents = list(path.absolute().parents[:4])
    roots = [n for n, at in enumerate(parents) if (at / "dataset_description.json").is_file()]
    matches = []
    for height, folder in enumerate(parents[: roots[0] + 1 if roots else 1]):
        for candidate in folder.glob(f"*{ending}"):
            *parts, last = candidate.name.split("_")
            own = {part for part in parts if not part.startswith("space-")}
            # Outside a data set, a bare events.tsv may be anyone's.
            if last == ending and own <= entities and (own or (roots and height == roots[0])):
                matches.append((height, -len(own), candidate))
    return [candidate for *_, candidate in sorted(matches, reverse=True)]


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend it or move it.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object. Mend it or move it.")
    return content


def _name_by_order(table: Table, content: FileContent) -> None:
    """Channels that the file leaves unnamed get the table's names, if the counts agree."""
    channels = [channel for stream in content.streams for channel in stream.channels]
    names, present = table.texts("name"), {channel.name for channel in channels}
    types = table.texts("type") if table.has("type") else [""] * len(names)
    free = [(name, type) for name, type in zip(names, types, strict=True) if name not in present]
    neural = [(name, type) for name, type in free if stated_kind(type) in NEURAL_KINDS]
    unnamed = [s for s in content.streams if not any(channel.is_named for channel in s.channels)]
    for stream, rows in product(unnamed, (free, neural)):
        if len(rows) == len(stream.channels) and not {c.name for c in stream.channels} & {*names}:
            for channel, (name, _) in zip(stream.channels, rows, strict=True):
                channel.former_name = channel.former_name or channel.name
                channel.name, channel.is_named = name, True
            content.notes.append(
                f"The channels of {stream.name!r} are named in the order of "
                f"{Path(table.source).name}."
            )
            return


def _apply_channels(table: Table, channels: list[Channel], notes: list[str]) -> None:
    columns = [
        table.texts(column) if table.has(column) else [""] * len(table.rows)
        for column in ("name", "type", "units", "status")
    ]
    by_name = {channel.name.casefold(): channel for channel in channels}
    by_name |= {channel.name: channel for channel in channels}
    unknown = []
    for row, (name, channel_type, unit, status) in enumerate(zip(*columns, strict=True)):
        if status.casefold() not in ("good", "bad", ""):
            raise InputError(f"{table.where(row)}: status {status!r} must be good, bad or n/a.")
        channel = by_name.get(name) or by_name.get(name.casefold())
        if channel is None:
            unknown.append(name)
            continue
        if channel_type and not stated_kind(channel_type):
            notes.append(f"{table.where(row)}: the type {channel_type!r} is unknown and ignored.")
        channel.type = channel_type if stated_kind(channel_type) else channel.type
        channel.bad |= status.casefold() == "bad"
        if microvolts_per(channel.unit) is None:  # the file's own unit goes with its gains
            channel.unit = unit or channel.unit
    if unknown:
        notes.append(f"{table.source} lists channels that the file lacks: {some_names(unknown)}.")


def _apply_positions(path: Path, channels: list[Channel]) -> None:
    table = read_table(path, ["name", "x", "y"])
    x, y = (table.numbers(axis, missing_ok=True) for axis in "xy")
    z = table.numbers("z", missing_ok=True) if table.has("z") else np.zeros_like(x)
    if np.isnan(z).all():  # positions on a photograph
        z = np.zeros_like(x)
    system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    stated = _read_json(system) if system.is_file() else {}
    unit = stated.get("iEEGCoordinateUnits") or stated.get("EEGCoordinateUnits")
    points = dict(zip(table.texts("name"), np.column_stack([x, y, z]), strict=True))
    place_channels(channels, points, MILLIMETRES.get(str(unit)))


def _apply_events(path: Path, content: FileContent) -> None:
    rows = read_event_rows(path)
    starts_s = [stream.sections[0].start_s for stream in content.streams if stream.sections]
    if rows.labels and starts_s:
        onsets_s = np.add(rows.onsets_s, min(starts_s)).tolist()
        durations_s = np.nan_to_num(rows.durations_s).tolist()
        content.markers = list(map(Marker, onsets_s, durations_s, rows.labels))
        content.notes.append(f"The markers come from {path.name}.")
        distinct = [label for label in dict.fromkeys(rows.labels) if not marks_an_end(label)]
        others = [label for label in distinct[:_MOST_LABELS] if not is_trial_label(label)]
        if 0 < len(others) < len(distinct[:_MOST_LABELS]):  # --events would stop at them
            content.notes.append(f"Neither phonemes nor texts, so no trials: {some_names(others)}.")
