"""Publishing on LSL: samples as an amplifier would, and our cues as markers.

An outlet's data port listens on every network interface, so one is only opened on request.
"""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bci_synth.core.events import (
    Button,
    CueDrawn,
    Event,
    Finish,
    StartText,
    StartTrial,
    StopTrial,
    Switch,
    trial_events,
)
from bci_synth.core.frames import Tick
from bci_synth.core.source import Source
from bci_synth.core.streams import VOLTAGE_KINDS, Samples, StreamInfo
from bci_synth.io.lsl.library import pylsl
from bci_synth.io.lsl.network import configure_lsl
from calibration.labels import SWITCH_LABELS, TEXT_PREFIX
from calibration.protocols.base import Cue
from calibration.trials import FRAME_RATE_HZ, Trial

_BUFFER_S = 30
_COMPANIONS_S = 1.0


def marker_outlet(name: str) -> pylsl.StreamOutlet:
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))


def signal_outlet(
    name: str, info: StreamInfo, facts: Mapping[str, str], dtype: str
) -> pylsl.StreamOutlet:
    kind = max(info.kinds, key=info.kinds.count)
    description = pylsl.StreamInfo(name, kind, len(info.channels), info.rate_hz, dtype, name)
    for key, value in facts.items():
        description.desc().append_child_value(key, value)
    channels = description.desc().append_child("channels")
    for label, kind in zip(info.channels, info.kinds, strict=True):
        entry = channels.append_child("channel")
        entry.append_child_value("label", label)
        entry.append_child_value("type", kind)
        entry.append_child_value("unit", "microvolts" if kind in VOLTAGE_KINDS else "")
    return pylsl.StreamOutlet(description, max_buffered=_BUFFER_S)


class Publisher:
    """Sends an unpaced source in small chunks, each when its last sample is due.

    The streams are called NAME-<stream> and NAME-markers. `clock_ppm` makes the amplifier's clock
    run that much fast. `dtypes` names the streams that are not sent as float32.
    """

    def __init__(
        self,
        source: Source,
        name: str,
        trials: Sequence[Trial] = (),
        chunk_s: float = 0.002,
        clock_ppm: float = 0.0,
        dtypes: Mapping[str, str] | None = None,
    ) -> None:
        configure_lsl()
        self._source, self._table = source, trial_events(trials)
        self._chunk_s, self._speed = chunk_s, 1 + clock_ppm / 1e6
        facts = {
            "simulated": str(source.simulated).lower(),
            "mains_hz": f"{source.mains_hz or 0:g}",
        }
        self._outlets = {
            i: signal_outlet(f"{name}-{i.name}", i, facts, (dtypes or {}).get(i.name, "float32"))
            for i in source.streams
        }
        self._markers = marker_outlet(f"{name}-markers") if trials or source.has_markers else None
        self.names = [f"{name}-{info.name}" for info in source.streams]
        if self._markers:
            self.names.append(f"{name}-markers")
        self.start_s = np.nan  # of the first sample, on LSL's clock
        self._sent = dict.fromkeys(source.streams, 0)
        self._held = {i: np.empty((0, len(i.channels)), np.float32) for i in source.streams}
        self._chunks = 0

    def wait_for_receiver(self, worth_waiting: Callable[[], bool] = lambda: True) -> bool:
        """Until every stream has a receiver, or soon after the first has one. False: gave up."""
        outlets = [*self._outlets.values(), *filter(None, [self._markers])]
        while not any(outlet.have_consumers() for outlet in outlets):
            if not worth_waiting():
                return False
            time.sleep(0.01)
        deadline = time.monotonic() + _COMPANIONS_S
        while not all(o.have_consumers() for o in outlets) and time.monotonic() < deadline:
            time.sleep(0.005)
        return True

    @property
    def sent_s(self) -> float:
        return self._chunks * self._chunk_s

    def run(self, duration_s: float | None = None) -> None:
        """Publish to the end of the source, or for `duration_s`."""
        frame, tick = 0, self._source.read()
        self.start_s = pylsl.local_clock()
        while tick:
            # One frame ahead, so that the end is announced before the last samples leave.
            is_last = (frame + 1) / FRAME_RATE_HZ >= (duration_s or np.inf)
            following = None if is_last else self._source.read()
            ending = [] if following else [StopTrial(), Finish()]
            self._mark([*self._table.get(frame, []), *tick.events, *ending], frame)
            frame += 1
            self._send(tick.samples, frame / FRAME_RATE_HZ)
            tick = following
        time.sleep(0.5)  # closing an outlet drops what it has not sent yet

    def _mark(self, events: Sequence[Event], frame: int) -> None:
        if not self._markers:
            return
        for event in events:
            time_s = self._clock(frame / FRAME_RATE_HZ + 1e-5)
            self._markers.push_sample([_marker_of(event)], time_s)

    def _send(self, samples: Mapping[str, Samples], until_s: float) -> None:
        for info, held in self._held.items():
            new = samples[info.name]
            self._held[info] = np.concatenate([held, new]) if len(held) else new
        while (due_s := (self._chunks + 1) * self._chunk_s) <= until_s + 1e-9:
            self._chunks += 1
            time.sleep(max(self._clock(due_s) - pylsl.local_clock(), 0))
            for info, outlet in reversed(self._outlets.items()):
                due = int(np.ceil(due_s * info.rate_hz - 1e-6)) - self._sent[info]
                count = min(due, len(self._held[info]))
                if count > 0:
                    self._sent[info] += count
                    newest_s = self._clock((self._sent[info] - 1) / info.rate_hz)
                    outlet.push_chunk(np.ascontiguousarray(self._held[info][:count]), newest_s)
                    self._held[info] = self._held[info][count:]

    def _clock(self, time_s: float) -> float:
        return self.start_s + time_s / self._speed


def _marker_of(event: Event) -> str:
    match event:
        case StartTrial(phoneme):
            return phoneme
        case StartText(text):
            return TEXT_PREFIX + text
        case StopTrial():
            return "end"
        case Button(down):
            return "button_down" if down else "button_up"
        case Switch(on):
            return next(label for label, state in SWITCH_LABELS.items() if state is on)
    return event.kind


class CueOutlet:
    """Sends each trial's phoneme and "end" as markers, stamped when the cue was drawn if it is.

    It also tells of the participant's switch, so that other recorders can leave that stretch out.
    """

    def __init__(self, name: str, peers: Sequence[str], drawn: bool) -> None:
        configure_lsl(peers)
        self._outlet, self._drawn = marker_outlet(name), drawn
        self._cue = Cue(0, "baseline")
        self._unsent: dict[int, str] = {}

    def observe(self, tick: Tick, cue: Cue) -> None:
        for event in tick.events:
            if isinstance(event, Switch):
                self._outlet.push_sample([_marker_of(event)])
        if cue.serial != self._cue.serial and "speak" in (cue.phase, self._cue.phase):
            label = _marker_of(StartText(cue.text)) if cue.text else cue.phoneme
            self._unsent[cue.serial] = label if label and cue.phase == "speak" else "end"
        self._cue = cue
        shown = [event for event in tick.events if isinstance(event, CueDrawn)]
        if not self._drawn or cue.phase == "done":
            shown = [CueDrawn(cue.serial, time.perf_counter())]
        for drawn in shown:
            stamp_s = pylsl.local_clock() - (time.perf_counter() - drawn.time_s)
            for serial in [serial for serial in self._unsent if serial <= drawn.serial]:
                self._outlet.push_sample([self._unsent.pop(serial)], stamp_s)
