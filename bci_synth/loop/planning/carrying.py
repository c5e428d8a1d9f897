"""What was set for the participant stays set, from one session to the next."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.recording import Recording
from bci_synth.core.voice_names import names_built_in_voice
from bci_synth.core.wording import some_names
from bci_synth.features.extractor import excluded_names
from bci_synth.io.decoders import read_carried
from bci_synth.io.formats.opening import session_folder
from bci_synth.io.sessions.parts import later_parts
from bci_synth.io.sessions.reader import Session, open_session
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, user_layers
from bci_synth.settings_layers import Rank, Resolved, dotted, merge, resolve
from bci_synth.synthesis.voice import load_voice
from corpora.errors import InputError

Table = dict[str, Any]

_ORIGIN = "an earlier session"
_CARRIED: dict[str, Any] = {
    "audio": {"volume", "device"},
    "screen": True,
    "input": {"kinds", "codes", "microvolts_per_unit", "rates_hz"},
    "features": {"reference", "exclude_channels", "exclude_frequencies"},
    "protocol": {"phonemes", "language"},
    "session": {"participant"},
}


def settings_to_carry(settings: Settings, volume: float, switched_off: Iterable[str]) -> Table:
    """Of a session that had these settings, and ended at this volume. Nested like a file."""
    table = settings.model_dump(mode="json", include=_CARRIED)
    features = table["features"]
    table["audio"]["volume"] = volume
    features["exclude_channels"] = sorted({*features["exclude_channels"], *switched_off})
    usual = load_settings(None, {"profile": settings.profile}).features
    if features["reference"] == usual.reference:
        del features["reference"]  # nobody set it, so another profile may bring its own
    if table["audio"]["device"] == "none":
        del table["audio"]["device"]
    return table


def carried_settings(folder: Path | str) -> Table:
    """What was set for the participant in a session's or a decoder's folder, as it was left."""
    session = session_of(Path(folder))
    return carried_from([session]) if session else read_carried(Path(folder))


def carried_from(sources: Iterable[Recording | Path | str]) -> Table:
    """Of the sessions among these: the latest one's, with the lowest volume and every exclusion.

    A session that was resumed was left as its later parts left it.
    """
    named = [folder.resolve() for folder in map(session_folder, sources) if folder]
    left = {folder: _left_by(folder) for folder in named}
    for part in (part for folder in named for part in later_parts(folder) if part not in left):
        with suppress(InputError, OSError):  # a run warns of it
            left[part] = _left_by(part)
    return _combined(table for _, table in sorted(left.values(), key=lambda each: each[0]))


def every_exclusion(*features: Table) -> Table:
    """The channels and the frequencies that any of these `[features]` tables leaves out."""
    channels = {name for table in features for name in table["exclude_channels"]}
    ranges_hz = every_range(*(table.get("exclude_frequencies", {}) for table in features))
    return {"exclude_channels": sorted(channels), "exclude_frequencies": ranges_hz}


def every_range(*excluded: Table) -> Table:
    """Of these values of `features.exclude_frequencies`."""
    names = sorted({name for each in excluded for name in each})
    return {
        name: sorted({tuple(band) for each in excluded for band in each.get(name, ())})
        for name in names
    }


def requested_settings(request: RunRequest) -> Resolved:
    """What the user set, laid over what the request's folders carry."""
    return over_carried(request, _carried_into(request))


def over_carried(request: RunRequest, carried: Table) -> Resolved:
    """The request's file and changes laid over `carried`, with notes on what they undo."""
    resolved = resolve(user_layers(request.config, request.changes))
    if not carried:
        return resolved
    written, asked = resolved.table(Rank.FILE), resolved.table(Rank.ASKED)
    if "format_version" in written:  # we saved it, so it names settings that nobody asked for
        in_file = load_settings(request.config)
        resolved = _yielding(resolved, in_file, carried)
        volume = carried["audio"]["volume"]
        if volume < in_file.audio.volume and "volume" not in asked.get("audio", {}):
            resolved = resolved.noting(
                f"The volume stays at {volume:.0%}, as it was left, though the settings file "
                f"has {in_file.audio.volume:.0%}."
            )
    resolved = resolved.over(Rank.CARRIED, _ORIGIN, **carried)
    return resolved.noting(*_departures(carried, resolved.settings))


def excluded_before(request: RunRequest) -> set[str]:
    """The channels of which the request's folders leave out all or some frequencies."""
    carried = _carried_into(request).get("features", {})
    names = {*carried.get("exclude_channels", ()), *carried.get("exclude_frequencies", ())}
    if (folder := saved_in(request.config)) and (folder / "summary.json").is_file():
        names |= excluded_names(load_settings(request.config).features)  # an evaluation's
    return names


def session_of(folder: Path) -> Path | None:
    """The folder of a session, also given that of the decoder that it saved."""
    is_decoder = folder.name == "decoder"
    return session_folder(folder) or (session_folder(folder.parent) if is_decoder else None)


def session_of_decoder(request: RunRequest) -> Session | None:
    folder = session_of(Path(request.decoder)) if request.decoder else None
    return open_session(folder) if folder else None


def saved_in(config: Path | str | None) -> Path | None:
    """The folder of the command that left this file."""
    return Path(config).parent if config and Path(config).name == "settings.toml" else None


def _left_by(folder: Path) -> tuple[datetime, Table]:
    """When the session started, and what it hands on."""
    session = open_session(folder)
    table = settings_to_carry(session.settings, session.volume, session.switched_off)
    return session.started, table | {"voice": _voice_of(session)}


def _voice_of(session: Session) -> Path | None:
    """By name, if that is still the very voice that the session has a copy of."""
    name = session.settings.voice
    is_built_in = name is None or names_built_in_voice(name)
    if is_built_in and np.array_equal(load_voice(name).mel, session.voice.mel):
        return name
    return session.folder.resolve() / "voice"


def _combined(tables: Iterable[Table]) -> Table:
    combined: Table = {}
    for table in filter(None, tables):
        if combined:
            both = combined, table
            volume = min(each["audio"]["volume"] for each in both)
            code = table["session"]["participant"] or combined["session"]["participant"]
            kept = {
                "audio": {"volume": volume},
                "features": every_exclusion(combined["features"], table["features"]),
                "session": {"participant": code},
            }
            table = merge(table, kept)
        combined = merge(combined, table)
    return combined


def _carried_into(request: RunRequest) -> Table:
    """From the session whose settings.toml is given, the sessions that are read, the decoder."""
    named = filter(None, [saved_in(request.config), request.recording])
    sources = [*named, *request.together_with]
    of_sources = carried_from(sources)
    carried = _combined([of_sources, carried_settings(request.decoder) if request.decoder else {}])
    if not carried:
        return {}
    # A device or a stream that was there then need not be there now.
    carried["audio"].pop("device", None)
    earlier = session_of_decoder(request)
    asked = load_settings(request.config, request.changes)
    streams = asked.input.lsl
    if not (earlier and streams and streams == earlier.settings.input.lsl):
        del carried["input"]
    if request.decoder:  # it brings its own, and is valid with no other
        carried.pop("voice", None)
        carried["features"].pop("reference", None)
    is_same_participant = asked.simulator.model_fields_set <= {"day"}
    if earlier and earlier.header["source_kind"] == "simulator" and is_same_participant:
        carried["simulator"] = earlier.settings.simulator.model_dump()
    return carried


def _yielding(resolved: Resolved, in_file: Settings, carried: Table) -> Resolved:
    """Without the saved file's defaults, and its higher volume, that would undo `carried`."""
    usual, said = dotted(Settings().model_dump()), dotted(in_file.model_dump())
    unasked = {name for name in dotted(carried) if "." in name and said[name] == usual[name]}
    resolved = resolved.without(Rank.FILE, unasked)
    return resolved.over(
        Rank.FILE,
        f"{resolved.sources['format_version'].origin} and {_ORIGIN}",
        audio={"volume": min(carried["audio"]["volume"], in_file.audio.volume)},
        features=every_exclusion(carried["features"], in_file.features.model_dump()),
    )


def _departures(carried: Table, settings: Settings) -> list[str]:
    """What the user has changed that bears on the participant, in case it was a slip."""
    notes = []
    if settings.audio.volume > (volume := carried["audio"]["volume"]):
        notes.append(f"The volume goes up from {volume:.0%} to {settings.audio.volume:.0%}.")
    excluded = set(carried["features"]["exclude_channels"])
    channels = sorted(excluded.difference(settings.features.exclude_channels))
    now_hz = settings.features.exclude_frequencies
    ranges = [
        f"{low:g}-{high:g} Hz of {name}"
        for name, bands in carried["features"].get("exclude_frequencies", {}).items()
        for low, high in bands
        if not any(a <= low and high <= b for a, b in now_hz.get(name, ()))
    ]
    for back in filter(None, (channels, ranges)):
        notes.append(f"In use again, though left out before: {some_names(back)}.")
    code = carried.get("session", {}).get("participant")
    if code and code.casefold() != settings.session.participant.casefold():
        notes.append(f"This starts from data of {code}, who is not this session's participant.")
    return notes
