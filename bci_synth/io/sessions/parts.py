"""A session that was resumed lies in several folders. This finds them."""

import json
import os
import re
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import Any

from bci_synth.core.stored import read_versioned, reading
from bci_synth.io.sessions import layout
from corpora.errors import InputError

_RESUMING = re.compile(r"Resuming (.+) after \d+ trials\.")


def read_header(folder: Path) -> dict[str, Any]:
    with reading(f"The session in {folder}"):
        return read_versioned(folder / layout.HEADER, layout.FORMAT_VERSION)


def link_to(other: Path | None, folder: Path) -> str | None:
    """The way from `folder` to `other`, which still holds when the two are moved together."""
    if other is None:
        return None
    try:
        return Path(os.path.relpath(other.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return other.resolve().as_posix()


def linked(folder: Path, link: str | None) -> Path | None:
    return (folder.resolve() / link).resolve() if link else None


def resumed_folder(folder: Path, header: dict[str, Any]) -> Path | None:
    """The part that this one continues."""
    if header["format_version"] >= 3:
        return _wherever_it_is(linked(folder, header["resumes"]), folder, header)
    # Before that, only a warning in the first frame named it. It is sought beside this one.
    with suppress(OSError, ValueError), (folder / layout.EVENTS).open("rb") as file:
        for line in map(json.loads, islice(file, 200)):
            if line.get("input") == "warning" and (found := _RESUMING.fullmatch(line["value"])):
                return linked(folder, f"../{PureWindowsPath(found[1]).name}")
    return None


def parts_of(folder: Path | str) -> list[Path]:
    """All parts of the session in `folder`, in order. Later ones are sought beside the others."""
    parts = [Path(folder).resolve()]
    while (before := _continued(parts[0])) and before not in parts:
        parts.insert(0, before)
    beside = {path.parent for part in parts for path in part.parent.glob(f"*/{layout.HEADER}")}
    continues = {other: _continued(other) for other in sorted(beside.difference(parts))}
    for part in parts:  # which grows meanwhile
        parts += [other for other, before in continues.items() if before == part]
    return parts


def newest_line(folder: Path) -> list[Path]:
    """The parts that lead to this one, itself, and those that lead on to its newest continuation.

    A part that was resumed twice has two continuations, which each took up the same trials.
    """
    line = [max(later_parts(folder), key=_start_time, default=folder.resolve())]
    while (before := _continued(line[0])) and before not in line:
        line.insert(0, before)
    return line


def _start_time(folder: Path) -> datetime:
    return datetime.fromisoformat(read_header(folder)["started"])


def later_parts(folder: Path) -> list[Path]:
    """Those that build on this one. Another continuation of an earlier part does not."""
    line = [folder.resolve()]
    for part in parts_of(folder):
        if part not in line and _continued(part) in line:
            line.append(part)
    return line[1:]


def _wherever_it_is(named: Path | None, folder: Path, header: dict[str, Any]) -> Path | None:
    """A part that has been renamed is known by when it started, and is sought nearby."""
    if not (named and (started := header.get("resumes_started"))):
        return named
    if _started(named) == started:
        return named
    places = dict.fromkeys([named.parent, folder.resolve().parent])
    nearby = sorted(path.parent for place in places for path in place.glob(f"*/{layout.HEADER}"))
    # Where another session has taken its name, that one must not pass for it.
    fallback = named if _started(named) is None else None
    return next((other for other in nearby if _started(other) == started), fallback)


def _started(folder: Path) -> str | None:
    try:
        return read_header(folder).get("started")
    except InputError:
        return None


def _continued(folder: Path) -> Path | None:
    """None also where either is damaged or gone, as that must not hide the rest."""
    try:
        with reading(f"The session in {folder}"):
            before = resumed_folder(folder, read_header(folder))
    except InputError:
        return None
    return before if before and (before / layout.HEADER).is_file() else None
