"""The one interface to recorded signals, whatever file they came from."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.streams import ChannelKind, Marker, Samples, StreamInfo
from bci_synth.core.wording import some_names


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
    """Streams and markers on one clock. `open_recording` and `simulate_recording` make one.

    Parameters
    ----------
    name : str
        The file's name, for reports.
    streams : tuple
        Each has `info` (a `StreamInfo`), `n_samples` and `read(start, stop)`, which gives float32
        (samples, channels) in microvolts, with NaN in a gap.
    markers : tuple
        Each has `onset_s`, from the first sample of any stream, `duration_s` and `label`.
    mains_hz : float or None
        50 or 60, where the file says.
    bad_channels : frozenset of str
        Those that the file or its sidecars mark as bad.
    positions_mm : dict
        (x, y, z) by channel, where known.
    simulated : bool
        Whether the signals are made up.
    notes : tuple of str
        What was guessed or left out. Every command prints them.
    guesses : dict
        The kind of each voltage channel that only a guess keeps from being decoded.
    former_names : dict
        Channels' names by what version 0.1.0 called them, where that differs.
    codes : dict
        The table of trigger codes that the markers' labels follow, if any.

    Examples
    --------
    >>> from bci_synth import load_settings, simulate_recording
    >>> from calibration import Trial
    >>> small = load_settings(changes={"simulator": {"ecog_channels": 4, "micro_channels": 0}})
    >>> recording = simulate_recording([Trial(0.5, 1, "a")], small.simulator, duration_s=2)
    >>> recording.duration_s, recording.markers[0].label
    (2.0, 'a')
    >>> recording.streams[0].read(0, 100).shape
    (100, 4)
    """

    name: str
    streams: tuple[RecordedStream, ...]
    markers: tuple[Marker, ...] = ()
    mains_hz: float | None = None
    bad_channels: frozenset[str] = frozenset()
    positions_mm: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    simulated: bool = False
    notes: tuple[str, ...] = ()
    guesses: Mapping[str, ChannelKind] = field(default_factory=dict)
    former_names: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return max((stream.duration_s for stream in self.streams), default=0.0)


def note_on_guesses(guesses: Mapping[str, ChannelKind]) -> list[str]:
    """Empty if there are none."""
    listed = some_names([f"{name} ({kind})" for name, kind in guesses.items()], 32)
    note = f"Not decoded, on a guess: {listed}. If one is an electrode, give --kind NAME=ecog."
    return [note] if guesses else []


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
