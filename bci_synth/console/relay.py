"""The loop's operator when a console is attached. Nothing that the console does can block it."""

import queue
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.features.extractor import Feature
from bci_synth.loop.operator import Operator, View
from bci_synth.loop.pipeline import Frame
from bci_synth.loop.worker import Link
from bci_synth.settings import Settings
from bci_synth.sources.source import Event, Tick
from bci_synth.sources.streams import Samples, StreamInfo
from calibration.protocols import Cue
from calibration.trials import to_frames

SILENCE_LIMIT_S = 3.0  # a console that says nothing for this long has frozen
_WINDOWS_S = 30.0  # unless it is still building its windows
STATUS_FRAMES = 10
_MOST_UNREAD = 5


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
    decoded: NDArray[np.float64]
    target: NDArray[np.float64] | None
    assistance: float
    bad_channels: dict[str, str]
    switched_off: set[str]
    latency_ms: float | None
    compute_ms: float | None
    underruns: int


class Relay(Operator):
    """Passes commands in, and "began", "cue", "trial", "status" and "warning" out."""

    draws_cues = True

    def __init__(self, link: Link) -> None:
        self._link = link
        self._cue: Cue | None = None
        self._sound: list[NDArray[np.float32]] = []
        self._trace: list[Samples] = []
        self._watched = ("", 0)
        self._abandoned = False
        self._early: list[Event] = []

    def prepare(self, view: View) -> None:
        self._view = view
        plan, pipeline = view.plan, view.pipeline
        self._watched = (plan.source.streams[0].name, 0)
        self._link.send(
            Event(
                "began",
                Began(
                    view.folder.resolve(),
                    plan.settings,
                    plan.source.streams,
                    pipeline.extractor.features,
                    plan.source.simulated,
                    pipeline.course.protocol.planned_trials,
                    pipeline.extractor.delay_s,
                ),
            )
        )
        self._wait_for_windows()

    def begin(self, view: View) -> None:
        self._heard_s = time.perf_counter()

    def _wait_for_windows(self) -> None:
        """Or the first cue could pass unseen. If they never come, `commands` ends the session."""
        with suppress(queue.Empty):
            while (event := self._link.inbox.get(timeout=_WINDOWS_S)).kind != "ready":
                self._early.append(event)
                if event.kind == "closed":
                    return

    def commands(self) -> list[Event]:
        now_s = time.perf_counter()
        commands: list[Event] = []
        early, self._early = self._early, []
        for kind, value in early + self._link.receive():
            self._heard_s = now_s
            if kind == "closed":
                return commands + self._abandon("has gone")
            if kind == "watch":
                self._watched, self._trace = value, []
            elif kind == "drawn":
                commands.append(
                    Event(kind, value | {"frames_ago": to_frames(now_s - value["time_s"])})
                )
            elif kind != "alive":
                commands.append(Event(kind, value))
        return self._abandon("has frozen") if now_s - self._heard_s > SILENCE_LIMIT_S else commands

    def show(self, tick: Tick, frame: Frame) -> None:
        view, pipeline = self._view, self._view.pipeline
        if frame.cue != self._cue:
            self._cue = frame.cue
            self._link.send(Event("cue", frame.cue))
        for event in frame.events:
            if event.kind == "trial":
                self._link.send(event)
        stream, column = self._watched
        self._trace.append(tick.samples[stream][:, column])
        self._sound.append(frame.sound)
        if len(self._sound) < STATUS_FRAMES:
            return
        if self._link.backlog < _MOST_UNREAD:
            status = Status(
                frame.index,
                frame.features,
                {name: np.ptp(x[-64:], axis=0) for name, x in tick.samples.items() if len(x)},
                np.concatenate(self._trace),
                np.concatenate(self._sound),
                frame.decoded,
                pipeline.course.target(),
                pipeline.course.assistance,
                pipeline.bad_channels,
                pipeline.switched_off,
                view.latency.latest_ms,
                view.compute.latest_ms,
                view.log.underruns,
            )
            self._link.send(Event("status", status))
        self._sound, self._trace = [], []

    def warn(self, time_s: float, text: str) -> None:
        self._link.send(Event("warning", (time_s, text)))

    def _abandon(self, how: str) -> list[Event]:
        if self._abandoned:
            return []
        self._abandoned = True
        warning = f"The console {how}, so the session is muted and closed."
        return [Event("warning", warning), Event("mute", True), Event("finish")]
