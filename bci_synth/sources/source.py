"""What the runner asks of a source, and the events that travel with its samples."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.sources.streams import Samples, StreamInfo
from calibration.protocols import Cue
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

BACKLOG_S = 0.25  # further behind than this, we skip to the present


class Event(NamedTuple):
    """Anything but samples that changes what the pipeline does. docs/sessions.md lists them."""

    kind: str
    value: Any = None


@dataclass
class Tick:
    """One frame's input."""

    samples: dict[str, Samples]
    # When each stream's newest sample was taken, by `time.perf_counter`.
    times_s: dict[str, float]
    events: list[Event] = field(default_factory=list)
    skipped: bool = False  # saved, but not decoded: a stall or a backlog


class Source:
    """Hands out frames. `read` blocks until the next one is due, and returns None at the end."""

    kind: str
    name: str
    streams: tuple[StreamInfo, ...]
    paced = True
    simulated = False
    has_markers = False  # whether it may tell of trials
    has_button = False
    hears_feedback = True  # whether our sound could reach its electrodes
    duration_s: float | None = None
    mains_hz: float | None = None
    bad_channels: frozenset[str] = frozenset()
    positions_mm: Mapping[str, tuple[float, float, float]] = {}
    notes: tuple[str, ...] = ()
    ended = "input ended"  # why `read` returned None

    def start(self) -> None:
        """Time 0 is now."""

    def read(self) -> Tick | None:
        raise NotImplementedError

    def observe(self, cue: Cue, sound: NDArray[np.float32]) -> None:
        """What the participant has just been shown and played."""

    def close(self) -> None:
        """Release what the source holds."""


class Pacer:
    """Gives ready-made frames the timing of an amplifier."""

    def __init__(self, paced: bool) -> None:
        self._paced = paced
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
        if self._paced:
            late_s = time.perf_counter() - due_s
            if late_s > BACKLOG_S and not self._skipping:
                tick.events.append(Event("warning", backlog_warning(late_s)))
                self._skipping = True
            tick.skipped = self._skipping = self._skipping and late_s > 1 / FRAME_RATE_HZ
            if late_s < 0:
                time.sleep(-late_s)
        return tick


def backlog_warning(late_s: float) -> str:
    return f"The loop fell {late_s:.1f} s behind and skips to the present. No sample is lost."


def trial_events(trials: Sequence[Trial]) -> dict[int, list[Event]]:
    """Start and stop events by frame, for trials that are in order and apart."""
    events = {to_frames(trial.end_s): [Event("stop")] for trial in trials}
    # A start takes the place of a stop in the same frame, so that paced trials stay one sequence.
    return events | {to_frames(trial.onset_s): [Event("start", trial.phoneme)] for trial in trials}
