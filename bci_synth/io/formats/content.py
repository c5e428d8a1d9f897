"""What a reader found in a file, still in the file's own units and on its own clock."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker

Position = tuple[float, float, float]
ReadBlock = Callable[[int, int], NDArray[Any]]  # (start, stop) to (samples, channels)

# Libraries end their messages with advice that only their own callers can follow.
_ADVICE_FOR_CODE = re.compile(r"(?<=[.:;])\s+[^.]*(`|\w=|\bparameter\b|\bread_raw).*")


@dataclass
class Channel:
    name: str
    unit: str = ""  # "" where the file gives none
    type: str = ""  # in the file's own word, such as "SEEG"; `kinds` says what follows from it
    bad: bool = False
    position_mm: Position | None = None
    is_named: bool = True  # False where the file has no name and the reader made one up
    former_name: str = ""  # what version 0.1.0 called it, if that differs


@dataclass(frozen=True)
class Section:
    """Samples without a gap: `n_samples` of them, from index `first` of `read`."""

    start_s: float
    n_samples: int
    read: ReadBlock
    first: int = 0


@dataclass
class FileStream:
    name: str
    rate_hz: float
    channels: list[Channel]
    sections: list[Section]
    nominal_rate_hz: float | None = None
    type: str = ""  # of the stream as a whole, such as "Audio"


@dataclass
class FileContent:
    streams: list[FileStream] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    mains_hz: float | None = None
    simulated: bool = False
    notes: list[str] = field(default_factory=list)  # what was guessed or left out
    failures: list[Exception] = field(default_factory=list)

    @contextmanager
    def optional(self, part: str) -> Iterator[None]:
        """Read a part that the rest can do without. If that fails, a note says so."""
        try:
            yield
        except Exception as error:  # these libraries raise anything at all on a damaged file
            self.failures.append(error)
            self.notes.append(f"{part} cannot be read and is left out: {cause_of(error)}.")


def cause_of(error: Exception) -> str:
    """A library's message, short enough for a sentence of ours."""
    line = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
    return _ADVICE_FOR_CODE.sub("", line).rstrip(".:; ")


def cut_short(name: str, kept_s: float, whole_s: float | None = None) -> str:
    """The note on a file that ends early. `whole_s` is how long its header says it is."""
    if whole_s is None:
        return f"{name} was cut short: it ends after {kept_s:.6g} s, and the rest is missing."
    return (
        f"{name} was cut short: it holds {kept_s:.6g} s of {whole_s:.6g} s, "
        f"so {whole_s - kept_s:.6g} s are missing."
    )


def decoded(data: bytes) -> str:
    """Text within a binary file: UTF-8 if it can be, and else what older systems write."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def companion(path: Path, named: str, suffixes: tuple[str, ...], notes: list[str]) -> Path | None:
    """The file that a header names or, where the set was renamed, the header's namesake."""
    for file in (path.parent / named, path.parent / PureWindowsPath(named).name):
        if file.is_file():
            return file
    for file in sorted(path.parent.iterdir()):
        if file.stem == path.stem and file.suffix.lower() in suffixes:
            notes.append(f"{path.name} names {named}, which is not there: {file.name} is used.")
            return file
    return None


def sections_of_blocks(
    starts_s: Any, lengths: Any, rate_hz: float, read: ReadBlock, slack_s: float = 0.0
) -> list[Section]:
    """From each stored block's start and number of samples, the runs of blocks without a gap.

    A block that is up to half a sample late, or `slack_s` more, follows the one before.
    """
    starts_s = np.asarray(starts_s, np.float64)
    firsts = np.r_[0, np.cumsum(np.broadcast_to(lengths, starts_s.shape))].astype(np.int64)
    late_s = np.diff(starts_s) - np.diff(firsts[:-1]) / rate_hz
    breaks = np.flatnonzero(late_s > 0.5 / rate_hz + slack_s) + 1
    return [
        Section(float(starts_s[a]), int(firsts[b] - firsts[a]), read, int(firsts[a]))
        for a, b in pairwise([0, *breaks, len(starts_s)])
        if b > a
    ]


def side_by_side(streams: Sequence[FileStream]) -> list[FileStream]:
    """Join the streams that have the same rate and sections. Each is named after its rate."""

    def joined(reads: list[ReadBlock]) -> ReadBlock:
        return lambda start, stop: np.hstack([read(start, stop) for read in reads])

    alike: dict[Any, list[FileStream]] = {}
    for stream in streams:
        layout = tuple((s.start_s, s.n_samples, s.first) for s in stream.sections)
        alike.setdefault((stream.rate_hz, layout), []).append(stream)
    wholes = []
    for (rate_hz, _), group in alike.items():
        sections = [
            replace(parts[0], read=joined([part.read for part in parts]))
            for parts in zip(*(stream.sections for stream in group), strict=True)
        ]
        channels = [channel for stream in group for channel in stream.channels]
        wholes.append(FileStream(f"{rate_hz:g} Hz", rate_hz, channels, sections))
    return wholes


def in_numbers_order(name: Path | str) -> str:
    """A key by which CSC2 comes before CSC10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), str(name))


def place_channels(
    channels: Sequence[Channel], points: Mapping[str, Any], mm_per_unit: float | None = None
) -> None:
    """Give channels the position listed under their name. An unstated unit is told by the size."""
    known = {name: np.asarray(xyz, float) for name, xyz in points.items() if np.isfinite(xyz).all()}
    extent = np.ptp(list(known.values()), axis=0).max() if known else 0
    if not extent:  # placeholders
        return
    if mm_per_unit is None:  # an implant spans between half a millimetre and half a metre
        mm_per_unit = 1000 if extent < 0.5 else 1 if extent < 500 else 1e-3
    for channel in channels:
        if channel.name in known:
            x, y, z = (known[channel.name] * mm_per_unit).tolist()
            channel.position_mm = (x, y, z)
