"""Which session this is, in the same words wherever it is shown."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bci_synth.core.events import Note
from bci_synth.core.wording import clock
from bci_synth.io.sessions.log import SessionLog


def identity(parts: Sequence[SessionLog]) -> dict[str, Any]:
    """Of the last of a session's `parts`, ready for JSON. The notes are those of all of them."""
    log = parts[-1]
    return {
        "started": log.started.isoformat(timespec="seconds"),
        "participant": log.settings.session.participant,
        "name": log.settings.session.name,
        "protocol": log.settings.protocol.kind,
        "notes": [text for _, text in timed_notes(parts)],
        "switched_off": list(log.switched_off),
        "excluded": list(log.settings.features.exclude_channels),
        "volume": log.volume,
        "started_from": str(log.started_from) if log.started_from else None,
        "resumes": str(log.resumes) if log.resumes else None,
    }


def identity_details(log: SessionLog) -> dict[str, str]:
    """The same but for the notes, for people."""
    settings = log.settings
    decoder = "a decoder whose folder was not recorded" if log.header["starts_with_model"] else ""
    if log.resumes and log.header["format_version"] >= 3:
        decoder = ""  # its fit is that of the part before
    details = {
        "Started": f"{log.started:%a %Y-%m-%d %H:%M:%S %z}".strip(),
        "Participant": settings.session.participant or "no code",
        "Name": settings.session.name or "none",
        "Protocol": settings.protocol.kind,
        "Started from": _place(log.started_from) or decoder or "no decoder",
        "Resumes": _place(log.resumes),
        "Switched off": ", ".join(log.switched_off) or "none",
        "Excluded": ", ".join(settings.features.exclude_channels),
        "Volume": f"{log.volume:.0%}",
    }
    return {name: text for name, text in details.items() if text}


def identity_lines(parts: Sequence[SessionLog]) -> Iterator[str]:
    """For a terminal."""
    notes = "\n".join(f"[{when}] {text}" for when, text in timed_notes(parts))
    for name, text in (identity_details(parts[-1]) | {"Notes": notes or "none"}).items():
        for index, line in enumerate(text.splitlines()):
            yield f"{'' if index else name + ':':<14}{line}"


def timed_notes(parts: Sequence[SessionLog]) -> list[tuple[str, str]]:
    """When each was made, and its text. A later part repeats the set-up's, which is given once."""
    notes: list[tuple[str, str]] = []
    for part in parts:
        if (text := part.settings.session.notes) and ("set-up", text) not in notes:
            notes.append(("set-up", text))
        notes += [(moment(parts, part, time_s), text) for time_s, text in part.texts_of(Note)]
    return notes


def moment(parts: Sequence[SessionLog], part: SessionLog, time_s: float) -> str:
    """Each part has a clock of its own."""
    return f"part {parts.index(part) + 1}, {clock(time_s)}" if len(parts) > 1 else clock(time_s)


def _place(folder: Path | None) -> str:
    return f"{folder}{'' if folder.exists() else ' (no longer there)'}" if folder else ""
