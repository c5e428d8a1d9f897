"""Whoever runs the session: a terminal, the console, or a program."""

from dataclasses import dataclass
from pathlib import Path

from bci_synth.core.events import Event
from bci_synth.core.frames import Frame, Tick
from bci_synth.loop.log import Log
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.timing import Timings


@dataclass(frozen=True)
class View:
    """What an operator may look at. It must change nothing but through `commands`."""

    plan: Plan
    folder: Path
    pipeline: Pipeline
    compute: Timings
    latency: Timings
    log: Log
    device: str | None


class Operator:
    """Does nothing. All methods but `prepare` and `wait` are in real time, and must not block."""

    draws_cues = False  # if so, it tells when with `CueDrawn`

    def prepare(self, view: View) -> None:
        """The source starts when this returns."""

    def begin(self, view: View) -> None:
        """The source has started, and the first frame is about to be read."""

    def commands(self) -> list[Event]:
        """For the next frame. docs/reference/sessions.md lists them."""
        return []

    def show(self, tick: Tick, frame: Frame) -> None:
        """A frame has been played."""

    def warn(self, time_s: float, text: str) -> None:
        """Something that the experimenter should know now."""

    def wait(self, step: str, done: int, total: int) -> None:
        """A fit that the session waits for, before it begins or after it, has come so far."""
