"""What the runner asks of a source."""

import time
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import Alert, Event
from bci_synth.core.frames import Tick
from bci_synth.core.streams import Samples, StreamInfo
from calibration.protocols.base import Cue
from calibration.trials import FRAME_RATE_HZ

BACKLOG_S = 0.25  # further behind than this, we skip to the present


class Source:
    """Hands out frames. `read` blocks until the next one is due, and returns None at the end."""

    kind: str
    name: str
    streams: tuple[StreamInfo, ...]
    realtime = True  # otherwise it goes as fast as it is read
    simulated = False
    has_markers = False  # whether it may tell of trials
    has_button = False
    hears_feedback = True  # whether our sound could reach its electrodes
    duration_s: float | None = None
    mains_hz: float | None = None
    bad_channels: frozenset[str] = frozenset()
    positions_mm: Mapping[str, tuple[float, float, float]] = {}
    notes: tuple[str, ...] = ()
    former_names: Mapping[str, str] = {}  # as a `Recording` has them
    ended = "input ended"  # why `read` returned None

    def start(self) -> None:
        """Time 0 is now."""

    def read(self) -> Tick | None:
        raise NotImplementedError

    def observe(self, cue: Cue, sound: NDArray[np.float32]) -> None:
        """What the participant has just been shown and played."""

    def closing_notes(self) -> list[str]:
        """Counts of the faults that were told of only once."""
        return []

    def close(self) -> None:
        """Release what the source holds."""


class Pacer:
    """Gives ready-made frames the timing of an amplifier."""

    def __init__(self, realtime: bool) -> None:
        self._realtime = realtime
        self._start_s: float | None = None
        self._frames = 0
        self._skipping = False

    def release(self, samples: dict[str, Samples], events: list[Event]) -> Tick:
        """Wait until the frame's last sample would have been taken."""
        if self._start_s is None:
            self._start_s = time.perf_counter()
        self._frames += 1
        due_s = self._start_s + self._frames / FRAME_RATE_HZ
        tick = Tick(samples, dict.fromkeys(samples, due_s), events)
        if self._realtime:
            late_s = time.perf_counter() - due_s
            if late_s > BACKLOG_S and not self._skipping:
                tick.events.append(Alert(backlog_warning(late_s)))
                self._skipping = True
            tick.skipped = self._skipping = self._skipping and late_s > 1 / FRAME_RATE_HZ
            if late_s < 0:
                time.sleep(-late_s)
        return tick


def backlog_warning(late_s: float) -> str:
    return f"The loop fell {late_s:.1f} s behind and skips to the present. No sample is lost."
