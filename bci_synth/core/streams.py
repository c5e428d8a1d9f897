"""What every source says about its signals."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from corpora.errors import InputError

MAX_CHANNELS = 8192
MAX_RATE_HZ = 200_000
BRIDGED_GAP_S = 0.01  # a few lost samples must not cost a whole analysis window
_TELLING_COUNTS = 16  # with fewer that are not 0, two recordings may well begin alike

# "ecog" is any field potential (ECoG, sEEG, DBS, EEG); "micro" is searched for spikes;
# "binned" is a lab's own feature, such as a count or a power, which is only normalised.
ChannelKind = Literal["ecog", "micro", "binned", "microphone", "trigger", "other"]
VOLTAGE_KINDS: tuple[ChannelKind, ...] = ("ecog", "micro")
NEURAL_KINDS: tuple[ChannelKind, ...] = (*VOLTAGE_KINDS, "binned")

# (samples, channels). Voltages are in microvolts; NaN stands for a missing sample.
Samples = NDArray[np.float32]


@dataclass(frozen=True)
class StreamInfo:
    """Channels that are sampled together.

    Parameters
    ----------
    name : str
        Tells the stream from the others of its recording.
    rate_hz : float
        Samples a second, up to 200 kHz.
    channels : tuple of str
        A name for each column, up to 8,192. No two are the same.
    kinds : tuple of str
        For each column: "ecog" (any field potential), "micro" (searched for spikes), "binned"
        (your own count or power), "microphone", "trigger" or "other". The first three are decoded.

    Examples
    --------
    >>> from bci_synth import StreamInfo
    >>> info = StreamInfo("grid", 2000.0, ("G1", "MIC", "G2"), ("ecog", "microphone", "ecog"))
    >>> info.columns("ecog")
    [0, 2]
    """

    name: str
    rate_hz: float
    channels: tuple[str, ...]
    kinds: tuple[ChannelKind, ...]

    def __post_init__(self) -> None:
        if not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"Stream {self.name!r} has a rate of {self.rate_hz:g} Hz; "
                f"it must be above 0 and at most {MAX_RATE_HZ} Hz."
            )
        if not 0 < len(self.channels) <= MAX_CHANNELS:
            raise InputError(
                f"Stream {self.name!r} has {len(self.channels)} channels; "
                f"it must have between 1 and {MAX_CHANNELS}."
            )
        if len(self.kinds) != len(self.channels):
            raise InputError(f"Stream {self.name!r} needs one kind for each channel.")
        name, count = Counter(self.channels).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"Stream {self.name!r} has {count} channels named {name!r}. Decoders match "
                "channels by name, so give each its own."
            )

    def columns(self, *kinds: ChannelKind) -> list[int]:
        """The positions of the channels of these kinds."""
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]


@dataclass(frozen=True)
class Marker:
    """A labelled moment or stretch, in seconds from the recording's first sample."""

    onset_s: float
    duration_s: float
    label: str


def find_channel(streams: Sequence[StreamInfo], name: str) -> tuple[StreamInfo, int] | None:
    """A channel's stream and column."""
    return next(((i, i.channels.index(name)) for i in streams if name in i.channels), None)


def fingerprint(streams: Sequence[StreamInfo], first_frame: Mapping[str, Samples]) -> str:
    """Tells an input from all others by its first neural sample; empty if that is featureless."""
    info = next(info for info in streams if info.columns(*NEURAL_KINDS))
    sample = np.asarray(first_frame.get(info.name, ()), "<f4")[:1]
    if info.columns("binned") and np.count_nonzero(sample) < _TELLING_COUNTS:
        return ""
    return hashlib.sha256(sample.tobytes()).hexdigest()[:16] if len(np.unique(sample)) > 1 else ""
