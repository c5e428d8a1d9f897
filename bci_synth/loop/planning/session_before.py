"""Finds the participant's latest session, which a new run takes over from."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from bci_synth.core.outputs import RESULTS
from bci_synth.io.sessions.layout import HEADER
from bci_synth.io.sessions.parts import later_parts, read_header
from bci_synth.io.sessions.reader import open_session
from bci_synth.loop.planning.carrying import (
    carried_settings,
    requested_settings,
    saved_in,
    session_of,
)
from bci_synth.loop.planning.request import RunRequest
from corpora.errors import InputError

_LIVE = ("lsl", "script")  # the kinds of source that may have had a participant


def sessions_heard(
    parents: Iterable[Path], code: str, kinds: Collection[str] = (*_LIVE, "simulator")
) -> list[Path]:
    """Those in these folders, of this participant or with no code of anybody, newest first.

    A rehearsal with the simulator does not hide a session that somebody heard. One with a damaged
    header may be anybody's, and goes by when that was written.
    """
    sessions = []
    places = {parent.resolve(): parent for parent in reversed([*parents])}  # as first named
    for path in (path for parent in places.values() for path in parent.glob(f"*/{HEADER}")):
        try:
            header = read_header(path.parent)
            theirs = header["settings"]["session"].get("participant", "")
            kind, started = header["source_kind"], datetime.fromisoformat(header["started"])
            if kind in kinds and code.casefold() in ("", theirs.casefold()):
                sessions.append((kind in _LIVE, started, path.stat().st_mtime, path.parent))
        except (InputError, OSError, KeyError, TypeError, ValueError):
            with suppress(OSError):
                written = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
                sessions.append(("lsl" in kinds, written, 0.0, path.parent))
    return [folder for *_, folder in sorted(sessions, reverse=True)]


def first_readable(folders: Iterable[Path]) -> tuple[Path | None, list[Path]]:
    """And those before it, since one that is damaged must not stop today's session."""
    damaged = []
    for folder in folders:
        try:
            carried_settings(folder)
        except (InputError, OSError):
            damaged.append(folder)
        else:
            return folder, damaged
    return None, damaged


def with_session_before(request: RunRequest, out: Path | str | None) -> RunRequest:
    """Together with the latest that this run's participant had with the same kind of input.

    It is sought beside `out`, in results/, and beside what the run starts from.
    """
    if request.recording:
        return request
    if request.resume:
        settings = open_session(request.resume).settings
    else:
        settings = requested_settings(request).settings
    if not (code := settings.session.participant):
        return request
    parents = [*([Path(out).parent] if out else []), RESULTS]
    starts = [*_started_from(request), *filter(None, [request.decoder])]
    parents += [Path(folder).resolve().parent for folder in starts]
    kinds = _LIVE if settings.input.lsl or request.source is not None else ["simulator"]
    latest, damaged = first_readable(sessions_heard(parents, code, kinds))
    return replace(request, together_with=[latest] if latest else [], damaged=damaged)


def damage_notes(request: RunRequest) -> tuple[str, ...]:
    later = [part for folder in _started_from(request) for part in later_parts(folder)]
    damaged = [*request.damaged, *(part for part in later if not first_readable([part])[0])]
    return tuple(map(damage_note, dict.fromkeys(folder.resolve() for folder in damaged)))


def damage_note(folder: Path) -> str:
    return f"{folder} cannot be read. Set again any lower volume or exclusion that it had."


def _started_from(request: RunRequest) -> list[Path]:
    """The sessions that it resumes, or takes the decoder or the settings of."""
    starts = filter(None, [request.resume, request.decoder, saved_in(request.config)])
    return [folder for start in starts if (folder := session_of(Path(start)))]
