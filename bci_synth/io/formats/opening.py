"""From a path to a Recording."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast, get_args

from bci_synth.core.recording import Recording, channel_hint, channel_kinds
from bci_synth.core.streams import ChannelKind
from bci_synth.io.formats.assembly import assemble
from bci_synth.io.formats.registry import find_recording
from bci_synth.io.formats.sidecars import apply_sidecars
from bci_synth.io.sessions.layout import HEADER
from corpora.errors import InputError


def open_recording(path: Path | str, *, kinds: Mapping[str, str] | None = None) -> Recording:
    """Open a Blackrock, NWB, XDF, EDF, BDF, BrainVision or FIF file, or a session's folder.

    Samples are read when asked for (XDF is read at once). BIDS sidecars are applied. `kinds` sets
    channels' kinds by name: "ecog", "micro", "microphone", "trigger" or "other".
    """
    path = Path(path)
    if folder := session_folder(path):
        from bci_synth.io.sessions.reader import open_session

        return with_kinds(open_session(folder).recording(), kinds or {})
    format, path = find_recording(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # readers put what matters in the notes
            content = format.read(path)
    except InputError:
        raise
    except Exception as error:  # these libraries raise anything at all on a damaged file
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
        raise InputError(
            f"Cannot read {path} as {format.name}: {cause}. "
            "Check that it is complete, and that the files that go with it lie beside it."
        ) from error
    apply_sidecars(path, content)
    return with_kinds(assemble(path.name, content), kinds or {})


def as_recording(
    recording: Recording | Path | str, kinds: Mapping[str, str] | None = None
) -> Recording:
    """Open a path, or take a recording that is open already. Either way `kinds` applies."""
    if isinstance(recording, Recording):
        return with_kinds(recording, kinds or {})
    return open_recording(recording, kinds=kinds)


def session_folder(source: Recording | Path | str) -> Path | None:
    """The folder of a session, given it or its header. None for anything else."""
    if isinstance(source, Recording):
        return None
    path = Path(source)
    folder = path.parent if path.name == HEADER else path
    return folder if (folder / HEADER).is_file() else None


def with_kinds(recording: Recording, kinds: Mapping[str, str]) -> Recording:
    """The same recording, with the kinds of the named channels replaced."""
    for name, kind in kinds.items():
        if kind not in get_args(ChannelKind):
            allowed = ", ".join(get_args(ChannelKind))
            raise InputError(f"{kind!r} is not a kind of channel. Use one of: {allowed}.")
        if name not in channel_kinds(recording):
            hint = channel_hint(recording, name)
            raise InputError(f"{recording.name} has no channel named {name!r}. {hint}")
    streams = []
    for stream in recording.streams:
        pairs = zip(stream.info.channels, stream.info.kinds, strict=True)
        chosen = tuple(cast(ChannelKind, kinds.get(name, kind)) for name, kind in pairs)
        streams.append(replace(stream, info=replace(stream.info, kinds=chosen)))
    return replace(recording, streams=tuple(streams))
