"""The loop's operator when a console is attached. Nothing that the console does can block it."""

import queue
import time
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.console.backend.messages import (
    Began,
    Exposure,
    Ready,
    Status,
    TimedAlert,
    Waiting,
    Watch,
)
from bci_synth.core.events import Alert, CueDrawn, Event, Finish, Mute, TrialJudged
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.streams import Samples
from bci_synth.loop.operator import Operator, View
from bci_synth.loop.summary import slow_response_advice
from bci_synth.loop.workers.link import Closed, Link
from calibration.protocols.base import Cue
from calibration.trials import to_frames

SILENCE_LIMIT_S = 3.0  # a console that says nothing for this long has frozen
_WINDOWS_S = 30.0  # unless it is still building its windows
_LATE_CUE_S = 0.25  # a cue that is gone sooner was cut short, and the screen is not at fault
MISSED_CUE = (
    "The participant's screen fell behind, and showed a cue only after its time, so they could "
    "not follow it. Close other programs."
)
STATUS_FRAMES = 10
_MOST_UNREAD = 5


def exposure_of(view: View, frame: Frame) -> Exposure:
    has_speaker = view.device is not None and not view.log.speaker_failed
    is_over = frame.cue.phase == "done"
    return Exposure(
        heard=has_speaker and view.pipeline.is_audible,
        recorded=not (frame.private or is_over),
        private=frame.private,
    )


class Relay(Operator):
    """Passes commands in, and cues, results, alerts and the status out."""

    draws_cues = True

    def __init__(self, link: Link) -> None:
        self._link = link
        self._cue: Cue | None = None
        self._exposure: Exposure | None = None
        self._asked_s: dict[int, float] = {}  # of the latest cues to speak, until they are drawn
        self._sound: list[NDArray[np.float32]] = []
        self._heard: list[NDArray[np.float64]] = []
        self._trace: list[Samples] = []
        self._watched = ("", 0)
        self._abandoned = False
        self._early: list[object] = []

    @override
    def prepare(self, view: View) -> None:
        self._view = view
        plan, pipeline = view.plan, view.pipeline
        self._watched = (plan.source.streams[0].name, 0)
        self._link.send(
            Began(
                view.folder.resolve(),
                plan.settings,
                plan.source.streams,
                pipeline.extractor.features,
                plan.source.simulated,
                pipeline.experiment.protocol.planned_trials,
                pipeline.extractor.delay_s,
            )
        )
        self._wait_for_windows()

    @override
    def begin(self, view: View) -> None:
        if advice := slow_response_advice(view):
            self.warn(0.0, advice)
        self._heard_s = time.perf_counter()

    def _wait_for_windows(self) -> None:
        """Or the first cue could pass unseen. If they never come, `commands` ends the session."""
        with suppress(queue.Empty):
            while not isinstance(message := self._link.inbox.get(timeout=_WINDOWS_S), Ready):
                self._early.append(message)
                if isinstance(message, Closed):
                    return

    @override
    def commands(self) -> list[Event]:
        now_s = time.perf_counter()
        commands: list[Event] = []
        early, self._early = self._early, []
        for message in early + self._link.receive():
            self._heard_s = now_s
            match message:
                case Closed():
                    return commands + self._abandon("has gone")
                case Watch(stream, column):
                    self._watched, self._trace = (stream, column), []
                case CueDrawn(serial, time_s):
                    commands.append(CueDrawn(serial, time_s, to_frames(now_s - time_s)))
                    is_late = time_s - self._asked_s.pop(serial, time_s) > _LATE_CUE_S
                    if is_late and self._cue and self._cue.serial != serial:
                        commands.append(Alert(MISSED_CUE))
                case Event():
                    commands.append(message)
        return self._abandon("has frozen") if now_s - self._heard_s > SILENCE_LIMIT_S else commands

    @override
    def show(self, tick: Tick, frame: Frame) -> None:
        view, pipeline = self._view, self._view.pipeline
        if (exposure := exposure_of(view, frame)) != self._exposure:
            self._exposure = exposure
            self._link.send(exposure)
        if frame.cue != self._cue:
            self._cue = frame.cue
            self._link.send(frame.cue)
            if frame.cue.phase == "speak" and frame.cue.sequence:
                self._note_asked(frame.cue.serial)
        for event in frame.events:
            if isinstance(event, TrialJudged):
                self._link.send(event)
        stream, column = self._watched
        self._trace.append(tick.samples[stream][:, column])
        self._sound.append(frame.sound)
        self._heard.append(frame.output if frame.gain else np.full_like(frame.output, np.nan))
        if len(self._sound) < STATUS_FRAMES:
            return
        if self._link.backlog < _MOST_UNREAD:
            status = Status(
                frame.index,
                frame.features,
                {name: np.ptp(x[-64:], axis=0) for name, x in tick.samples.items() if len(x)},
                np.concatenate(self._trace),
                np.concatenate(self._sound),
                np.array(self._heard),
                frame.decoded,
                pipeline.experiment.target(),
                pipeline.experiment.assistance,
                pipeline.bad_channels,
                pipeline.switched_off,
                view.latency.latest_ms,
                view.compute.latest_ms,
                view.log.underruns,
            )
            self._link.send(status)
        self._sound, self._heard, self._trace = [], [], []

    @override
    def warn(self, time_s: float, text: str) -> None:
        self._link.send(TimedAlert(time_s, text))

    @override
    def wait(self, step: str, done: int, total: int) -> None:
        if self._link.backlog < _MOST_UNREAD:
            self._link.send(Waiting(step, done / total))

    def _note_asked(self, serial: int) -> None:
        now_s = time.perf_counter()
        oldest_s = now_s - 2 * SILENCE_LIMIT_S  # a hidden screen never draws them
        self._asked_s = {key: at_s for key, at_s in self._asked_s.items() if at_s > oldest_s}
        self._asked_s[serial] = now_s

    def _abandon(self, how: str) -> list[Event]:
        if self._abandoned:
            return []
        self._abandoned = True
        warning = f"The console {how}, so the session is muted and closed."
        return [Alert(warning), Mute(True), Finish()]
