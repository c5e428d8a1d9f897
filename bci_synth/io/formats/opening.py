"""Choosing the reader for a path."""

import importlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import cast, get_args

from bci_synth.core.recording import Recording, channel_hint, channel_kinds
from bci_synth.core.streams import ChannelKind
from bci_synth.io.formats.assembly import assemble
from bci_synth.io.formats.sidecars import apply_sidecars
from bci_synth.io.sessions.layout import HEADER
from corpora.errors import InputError

# Suffix: the format's name, and the module here whose `read(path)` reads it.
_FORMATS = {
    ".vhdr": ("BrainVision", "brainvision"),
    ".edf": ("EDF", "edf"),
    ".bdf": ("BDF", "edf"),
    ".fif": ("FIF", "fif"),
    ".fif.gz": ("FIF", "fif"),
    ".nwb": ("NWB", "nwb"),
    ".xdf": ("XDF", "xdf"),
    ".xdfz": ("XDF", "xdf"),
    ".nev": ("Blackrock", "blackrock"),
    **{f".ns{number}": ("Blackrock", "blackrock") for number in range(1, 7)},
}


def open_recording(path: Path | str, *, kinds: Mapping[str, str] | None = None) -> Recording:
    """Open a Blackrock, NWB, XDF, EDF, BDF, BrainVision or FIF file, or a session's folder.

    Samples are read when asked for (XDF is read at once). BIDS sidecars are applied. `kinds` sets
    channels' kinds by name: "ecog", "micro", "microphone", "trigger" or "other".
    """
    path = Path(path)
    if folder := session_folder(path):
        from bci_synth.io.sessions.reader import open_session

        return with_kinds(open_session(folder).recording(), kinds or {})
    path = _main_file(path)
    name, module = _FORMATS[_suffix(path)]
    reader = importlib.import_module(f"{__package__}.{module}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # readers put what matters in the notes
            content = reader.read(path)
    except InputError:
        raise
    except Exception as error:  # these libraries raise anything at all on a damaged file
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
        raise InputError(
            f"Cannot read {path} as {name}: {cause}. "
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


def _suffix(path: Path) -> str:
    return next((suffix for suffix in _FORMATS if path.name.lower().endswith(suffix)), "")


def _main_file(path: Path) -> Path:
    """The file to hand to a reader, given it, one of its companions, or a folder with one."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        found = sorted(file for file in path.iterdir() if _suffix(file) and file.name[0] != ".")
        if len({(file.stem, _FORMATS[_suffix(file)]) for file in found}) != 1:
            listed = ", ".join(file.name for file in found[:6]) or "no recording or session"
            raise InputError(f"The folder {path} holds {listed}. Give one recording's file.")
        return found[0]
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").is_file():
        return path.with_suffix(".vhdr")
    if not _suffix(path):
        raise InputError(
            f"{path} is not a recording that can be read. Give a session's folder, or a file "
            "ending in .ns1 to .ns6, .nwb, .xdf, .edf, .bdf, .vhdr or .fif."
        )
    return path
