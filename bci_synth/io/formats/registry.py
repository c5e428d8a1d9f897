"""The formats that can be read, and which of them a path is in.

A format is one line of `FORMATS`, which names a function from a path to a `FileContent`.
"""

import importlib
from dataclasses import dataclass
from pathlib import Path

from bci_synth.io.formats.binned.layouts import SUFFIXES, Days, days_in
from bci_synth.io.formats.content import FileContent
from corpora.errors import InputError
from corpora.text_files import read_bytes


@dataclass(frozen=True)
class Format:
    name: str
    reader: str  # "module:function" in this package, imported only when it is needed
    suffixes: str  # of the main file, in lower case, with spaces between
    companions: str = ""  # suffixes of files that stand for the main file of the same name
    starts: tuple[bytes, ...] = (b"",)  # the main file's first bytes, where a suffix is shared
    folder: bool = False  # all such files in a folder make one recording

    def read(self, path: Path) -> FileContent:
        module, function = self.reader.split(":")
        return getattr(importlib.import_module(f"{__package__}.{module}"), function)(path)

    def claims(self, path: Path) -> bool:
        if not path.name.lower().endswith(tuple(self.suffixes.split())):
            return False
        return (b"" if path.is_dir() else read_bytes(path, 16)).startswith(self.starts)


_BINNED = Format("binned features", "binned.layouts:read", " ".join(SUFFIXES))
# Of two formats that claim a file, the first gets it.
FORMATS = (
    Format("BrainVision", "brainvision:read", ".vhdr", companions=".eeg .vmrk .dat"),
    Format("EDF", "edf:read", ".edf"),
    Format("BDF", "edf:read", ".bdf"),
    Format("FIF", "mne_formats:read_fif", ".fif .fif.gz"),
    Format("NWB", "nwb:read", ".nwb"),
    Format("XDF", "xdf:read", ".xdf .xdfz .xdf.gz"),
    Format("BCI2000", "vendors.bci2000:read", ".dat", starts=(b"BCI2000V", b"HeaderLen")),
    Format("Nihon Kohden", "mne_formats:read_nihon", ".eeg", starts=(b"EEG-", b"QI-", b"DAE-")),
    Format("Persyst", "vendors.persyst:read", ".lay", companions=".dat"),
    Format("MEF3", "vendors.mef:read", ".mefd"),
    Format("Micromed", "neo_formats:read_micromed", ".trc"),
    Format("Neuralynx", "neo_formats:read_neuralynx", ".ncs .nev", starts=(b"#",), folder=True),
    Format("Blackrock", "vendors.blackrock:read", ".ns1 .ns2 .ns3 .ns4 .ns5 .ns6 .nev"),
    Format("Intan", "neo_formats:read_intan", ".rhd .rhs"),
    Format("TDT", "vendors.tdt_block:read", ".tsq", companions=".tev .tbk .tdx"),
    Format("Open Ephys", "vendors.open_ephys:read", ".oebin .continuous", folder=True),
    _BINNED,
)  # fmt: skip
_FOLDER_LEVELS = 4  # Open Ephys keeps a recording three folders down


def find_recording(path: Path) -> tuple[Format, Path]:
    """The format and the main file, given that file, a companion, or a folder with one."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if format := _format_of(path):
        return format, path
    if path.is_dir():
        return _find_in_folder(path)
    namesakes = [file for file in sorted(path.parent.iterdir()) if file.stem == path.stem]
    for format in FORMATS:
        if path.suffix.lower() in format.companions.split():
            for file in filter(format.claims, namesakes):
                return format, file
    known = ", ".join(f"{format.name} ({format.suffixes.split()[0]})" for format in FORMATS)
    raise InputError(
        f"{path} is not a recording that can be read. Give a session's folder, or one of: {known}."
    )


def days_of(path: Path) -> Days:
    """A folder of binned features has a file for each day. Anything else stands for itself."""
    is_of_days = path.is_dir() and not _format_of(path) and not _recordings_in(path)
    return days if is_of_days and (days := days_in(path)).files else Days([path], [])


def _format_of(path: Path) -> Format | None:
    return next((format for format in FORMATS if format.claims(path)), None)


def _find_in_folder(folder: Path) -> tuple[Format, Path]:
    found = _recordings_in(folder)
    if not found and (files := days_in(folder).files):
        return _BINNED, files[0] if len(files) == 1 else folder
    if len(found) != 1:
        names = [str(file.relative_to(folder)) for _, file in found]
        listed = ", ".join(names[:6]) or "no recording or session"
        raise InputError(f"The folder {folder} holds {listed}. Give one recording's file.")
    return found[0]


def _recordings_in(folder: Path) -> list[tuple[Format, Path]]:
    """Those at the first level that has any. A .mat beside a recording is no other."""
    found: dict[tuple[Format, Path], Path] = {}
    for depth in range(_FOLDER_LEVELS):
        for file in sorted(folder.glob("*/" * depth + "[!.]*")):
            if (format := _format_of(file)) and format is not _BINNED:
                whole = file.parent if format.folder else file.with_suffix("")
                found.setdefault((format, whole), file)
        if found:
            break
    return [(format, file) for (format, _), file in found.items()]
