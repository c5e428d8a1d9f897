"""What a reader found in a file, still in the file's own units and on its own clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import ChannelKind, Marker

Position = tuple[float, float, float]
ReadBlock = Callable[[int, int], NDArray[Any]]  # (start, stop) to (samples, channels)


@dataclass
class Channel:
    name: str
    unit: str = ""  # "" where the file gives none
    kind: ChannelKind | None = None  # None where the file does not say
    bad: bool = False
    position_mm: Position | None = None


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


@dataclass
class FileContent:
    streams: list[FileStream] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    mains_hz: float | None = None
    simulated: bool = False
    notes: list[str] = field(default_factory=list)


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
