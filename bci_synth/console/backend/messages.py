"""What the window and the process of a task tell each other, beside events and cues."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.feature import Feature
from bci_synth.core.streams import Samples, StreamInfo
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings import Settings

# From the window.


@dataclass(frozen=True)
class Order:
    """The first message: which task to do."""

    task: str
    request: RunRequest
    out: Path | None


class Alive:
    """The window's heartbeat."""


class Ready:
    """The session's windows exist."""


@dataclass(frozen=True)
class Watch:
    """The channel whose trace is wanted."""

    stream: str
    column: int


# To the window.


@dataclass(frozen=True)
class Began:
    """What stays the same through a session."""

    folder: Path
    settings: Settings
    streams: tuple[StreamInfo, ...]
    features: tuple[Feature, ...]
    simulated: bool
    planned_trials: int | None
    window_delay_s: float


@dataclass(frozen=True)
class Status:
    """What the console shows, ten times a second."""

    frame: int
    features: NDArray[np.float32]
    levels_uv: dict[str, NDArray[np.float32]]  # by stream: each channel's range in the last frame
    trace: Samples  # of the watched channel, since the last status
    sound: NDArray[np.float32]
    heard: NDArray[np.float64]  # (frames, coordinates) since the last status; NaN in silence
    decoded: NDArray[np.float64]
    target: NDArray[np.float64] | None
    assistance: float
    bad_channels: dict[str, str]
    switched_off: set[str]
    latency_ms: float | None
    compute_ms: float | None
    underruns: int


@dataclass(frozen=True)
class Exposure:
    """Whether the participant can be heard, and is recorded. It is sent whenever it changes."""

    heard: bool
    recorded: bool  # in any form: what is decoded is stored even where the samples are not
    private: bool = False  # they have switched off


@dataclass(frozen=True)
class TimedAlert:
    time_s: float
    text: str


@dataclass(frozen=True)
class Waiting:
    """The session is over, and its last fit has come so far."""

    step: str
    share: float


@dataclass(frozen=True)
class Done:
    result: Any


@dataclass(frozen=True)
class Refused:
    reason: str
