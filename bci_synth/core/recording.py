"""The one interface to recorded signals, whatever file they came from."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.streams import ChannelKind, Marker, Samples, StreamInfo


@dataclass(frozen=True)
class RecordedStream:
    """A stream on an even grid: sample `i` lies `i / rate_hz` after the recording's time 0.

    A gap, or a late start, reads as NaN, so that later samples keep their times.
    `read_block(start, stop)` is only asked for samples within `0..n_samples`.
    """

    info: StreamInfo
    n_samples: int
    read_block: Callable[[int, int], Samples] = field(repr=False)
    nominal_rate_hz: float | None = None  # given where timestamps showed another rate

    @classmethod
    def from_array(cls, info: StreamInfo, samples: ArrayLike) -> Self:
        """Wrap (samples, channels) that are already in memory."""
        array = np.asarray(samples, np.float32)
        return cls(info, len(array), lambda start, stop: array[start:stop])

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.info.rate_hz

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Samples `start` to `stop`, cut to what exists, as (samples, channels)."""
        start = max(start, 0)
        stop = self.n_samples if stop is None else min(stop, self.n_samples)
        if stop <= start:
            return np.empty((0, len(self.info.channels)), np.float32)
        return np.ascontiguousarray(self.read_block(start, stop), np.float32)


@dataclass(frozen=True)
class Recording:
    """Streams and markers on one clock, with what the file's sidecars say about them."""

    name: str
    streams: tuple[RecordedStream, ...]
    markers: tuple[Marker, ...] = ()
    mains_hz: float | None = None
    bad_channels: frozenset[str] = frozenset()
    positions_mm: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    simulated: bool = False
    notes: tuple[str, ...] = ()  # what the reader had to assume, for the user to see

    @property
    def duration_s(self) -> float:
        return max((stream.duration_s for stream in self.streams), default=0.0)


def channel_kinds(recording: Recording) -> dict[str, ChannelKind]:
    """Every channel's kind, by name."""
    return {
        name: kind
        for stream in recording.streams
        for name, kind in zip(stream.info.channels, stream.info.kinds, strict=True)
    }


def channel_hint(recording: Recording, name: str) -> str:
    """The remedy for a name that no channel has."""
    close = difflib.get_close_matches(name, list(channel_kinds(recording)), n=1)
    return f"Did you mean {close[0]!r}?" if close else "`bci-synth info` lists the channels."
