"""BIDS sidecars: channel types, bad channels, mains frequency, positions and events."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.streams import Marker
from bci_synth.core.wording import some_names
from bci_synth.io.formats.content import Channel, FileContent, place_channels
from bci_synth.io.formats.kinds import microvolts_per, stated_kind
from corpora.errors import InputError
from corpora.tables import MILLIMETRES, SECONDS, Table, read_table
from corpora.text import read_text


def apply_sidecars(path: Path, content: FileContent) -> None:
    """Let the sidecars of the recording at `path` overrule what the file itself says."""
    channels = [channel for stream in content.streams for channel in stream.channels]
    if found := _find(path, "channels.tsv"):
        _apply_channels(read_table(found, ["name"]), channels, content.notes)
    if found := _find(path, "ieeg.json") or _find(path, "eeg.json"):
        mains_hz = str(_read_json(found).get("PowerLineFrequency"))
        if mains_hz in ("50", "50.0", "60", "60.0"):
            content.mains_hz = float(mains_hz)
    if found := _find(path, "electrodes.tsv"):
        _apply_positions(found, channels)
    if found := _find(path, "events.tsv"):
        _apply_events(read_table(found, ["onset"]), content)


def _find(path: Path, ending: str) -> Path | None:
    """The nearest, most specific sidecar whose entities (sub-01, run-2) the recording shares."""
    entities = set(path.name.split(".")[0].split("_"))
    parents = list(path.absolute().parents[:4])
    roots = [n for n, at in enumerate(parents) if (at / "dataset_description.json").is_file()]
    for folder in parents[: roots[0] + 1 if roots else 1]:
        matches = []
        for candidate in sorted(folder.glob(f"*_{ending}")):
            own = {part for part in candidate.name.split("_")[:-1] if not part.startswith("space-")}
            if own and own <= entities:
                matches.append((len(own), candidate))
        if matches:
            return max(matches, key=lambda match: match[0])[1]
    return None


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend it or move it.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object. Mend it or move it.")
    return content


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
        channel.kind = stated_kind(channel_type) or channel.kind
        channel.bad |= status.casefold() == "bad"
        if microvolts_per(channel.unit) is None:  # the file's own unit goes with its gains
            channel.unit = unit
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


def _apply_events(table: Table, content: FileContent) -> None:
    starts_s = [stream.sections[0].start_s for stream in content.streams if stream.sections]
    if not (table.has("trial_type") and table.has("duration") and table.rows and starts_s):
        return
    onsets_s = table.numbers("onset", SECONDS, missing_ok=True) + min(starts_s)
    durations_s = np.nan_to_num(table.numbers("duration", SECONDS, missing_ok=True))
    rows = zip(onsets_s.tolist(), durations_s.tolist(), table.texts("trial_type"), strict=True)
    content.markers = [Marker(*row) for row in rows]
    content.notes.append(f"The markers come from {Path(table.source).name}.")
