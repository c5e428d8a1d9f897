"""One frame of the loop: what goes in, and what comes out."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import Event
from bci_synth.core.model import Matrix
from bci_synth.core.streams import Samples
from calibration.protocols.base import Cue


@dataclass
class Tick:
    """One frame's input."""

    samples: dict[str, Samples]
    # When each stream's newest sample was taken, by `time.perf_counter`.
    times_s: dict[str, float]
    events: list[Event] = field(default_factory=list)
    skipped: bool = False  # saved, but not decoded: a stall or a backlog


@dataclass(frozen=True)
class Frame:
    """10 ms of the loop. `decoded` is the decoder alone; `output` has the assistance mixed in."""

    index: int
    cue: Cue
    features: NDArray[np.float32]
    clean: bool
    model: int  # how many fits had arrived when the one in use did; 0 for none
    decoded: Matrix
    output: Matrix
    assistance: float
    gain: float
    sound: NDArray[np.float32]
    events: list[Event]
    private: bool = False  # the participant has switched off, so the frame holds nothing of theirs
