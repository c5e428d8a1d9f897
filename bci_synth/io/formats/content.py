"""What a reader found in a file, still in the file's own units and on its own clock."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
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
