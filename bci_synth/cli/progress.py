"""A run's progress in the terminal."""

import contextlib
import queue
import threading
from itertools import takewhile

from typing_extensions import override

from bci_synth.core.events import Switch, TrialJudged
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.wording import quoted
from bci_synth.loop.operator import Operator, View
from bci_synth.loop.summary import slow_response_advice
from calibration.score import describe_live_score
from calibration.trials import FRAME_RATE_HZ, Trial

_FREE_REPORT_FRAMES = 10 * FRAME_RATE_HZ
_WAITING_LINES = 5
_GATES = {
    "button": "while the button is held",
    "detector": "while the detector finds speech",
    "open": "all the time",
}


class Terminal(Operator):
    """A line for each trial. Another thread prints, as a terminal can block."""

    def __init__(self) -> None:
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._printer = threading.Thread(target=self._print, daemon=True)
        self._printer.start()
        self._serial = 0
        self._told: set[tuple[Trial, str | None]] = set()  # a trial of text comes again when scored

    @override
    def begin(self, view: View) -> None:
        self._view = view
        plan = view.plan
        source = plan.source
        streams = ", ".join(
            f"{len(i.channels)} channels at {i.rate_hz:g} Hz" for i in source.streams
        )
        simulated = " (simulated)" if source.simulated and source.kind != "simulator" else ""
        length = f", about {plan.duration_s:.0f} s" if plan.duration_s and source.realtime else ""
        self._lines.put(f"Input:  {plan.source.name}{simulated}: {streams}")
        self._lines.put(f"Voice:  {plan.voice.name}, to {view.device or 'feedback.wav only'}")
        protocol = plan.settings.protocol
        if not protocol.traits.cued:
            self._lines.put(f"Gate:   the voice is on {_GATES[protocol.gate]}")
        elif protocol.cues == "markers" and plan.source.kind == "lsl" and not plan.trials:
            # An amplifier's own marker stream may never name a phoneme.
            self._lines.put(
                "Trials: from the marker stream. To cue them here, --set protocol.cues=schedule"
            )
        if advice := slow_response_advice(view):
            self._lines.put(f"Delay:  {advice}")
        self._lines.put(f"Saving: {view.folder}")
        self._lines.put(f"Running {protocol.kind}{length}. Ctrl-C ends it and keeps everything.")

    @override
    def show(self, tick: Tick, frame: Frame) -> None:
        experiment, plan = self._view.pipeline.experiment, self._view.plan
        for event in tick.events:
            if isinstance(event, Switch):
                state = "on" if event.on else "off: nothing is heard or recorded"
                time_s = frame.index / FRAME_RATE_HZ
                self._lines.put(f"At {time_s:.1f} s the participant switched {state}.")
        # With no console, the experimenter tells the participant what is next.
        is_new_cue = frame.cue.serial != self._serial and frame.cue.phase == "cue"
        if is_new_cue and plan.source.kind == "lsl":
            shown = frame.cue.text or " ".join(f"/{phoneme}/" for phoneme in frame.cue.sequence)
            self._lines.put(f"Next: {shown}")
        self._serial = frame.cue.serial
        results = [event.result for event in frame.events if isinstance(event, TrialJudged)]
        for result in results:
            if (result.trial, result.problem) in self._told:
                continue
            self._told.add((result.trial, result.problem))
            done = 1 + sum(each.counts for each in takewhile(result.__ne__, experiment.results))
            total = experiment.protocol.planned_trials
            planned = f"/{total}" if total else ""
            problem = f"  [{result.problem}]" if result.problem else ""
            score = describe_live_score(experiment.results) or "-"
            self._lines.put(
                f"trial {done:2}{planned}  {quoted(result.trial.phoneme, result.trial.text)}  "
                f"assistance {result.assistance:.2f}  "
                f"unassisted {score}  {self._timing()}{problem}"
            )
        if not plan.settings.protocol.traits.cued and (frame.index + 1) % _FREE_REPORT_FRAMES == 0:
            self._lines.put(f"{(frame.index + 1) / FRAME_RATE_HZ:6.0f} s  {self._timing()}")

    @override
    def warn(self, time_s: float, text: str) -> None:
        self._lines.put(f"Warning at {time_s:.1f} s: {text}")

    @override
    def wait(self, step: str, done: int, total: int) -> None:
        if done == 1 or _WAITING_LINES * done % total < _WAITING_LINES:
            self._lines.put(f"{step}: {done / total:.0%}")

    def close(self) -> None:
        self._lines.put(None)
        self._printer.join()

    def _timing(self) -> str:
        if (latency_ms := self._view.latency.latest_ms) is not None:
            return f"latency {latency_ms:.0f} ms"
        return f"compute {self._view.compute.latest_ms or 0:.1f} ms"

    def _print(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):  # a closed terminal is no reason to stop
                print(line, flush=True)
