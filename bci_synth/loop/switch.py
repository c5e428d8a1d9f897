"""The participant's switch. It stands between the source and all else in a run.

While it is off, the run is *private*: each tick loses its samples before the pipeline, a worker, a
file or a screen sees it. So none of those has to know how to keep a secret, and a replay, which
gets the same empty ticks, is exact.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from bci_synth.core.events import (
    Alert,
    Button,
    Event,
    OtherMarker,
    StartText,
    StartTrial,
    StopTrial,
    Switch,
)
from bci_synth.core.frames import Tick
from bci_synth.core.source import Source
from bci_synth.core.streams import StreamInfo
from calibration.trials import FRAME_RATE_HZ, to_frames

BOUNCE_S = 0.5  # contacts and tremor make several presses of one
_BOUNCE_FRAMES = to_frames(BOUNCE_S)
_MARGIN_S = 0.1  # an amplifier may stamp its samples this much later than it took them
_LONGEST_UNPACED_FRAMES = to_frames(600.0)
# These tell what the participant did or was asked, and may come from the samples of a trigger line.
_REVEALING = (Button, StartTrial, StartText, StopTrial, OtherMarker)
NOT_THEIR_SWITCH = "The participant switched off with their own switch. Only that can switch on."
STILL_IN_RECORDING = (
    "This session keeps nothing of the stretch that is switched off, but it names its recording, "
    "{}, which still holds all of it, and lists that recording's cues."
)


class ParticipantSwitch:
    """Turns requests to switch into the `Switch` events that take effect, and empties the ticks.

    Off takes effect at once. On waits until the ticks have reached the moment of the request,
    because a backlog still holds samples from before it.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._is_private = self._is_locked = self._is_button_down = False
        self._frame = self._private_from = 0
        self._pressed_at = -_BOUNCE_FRAMES
        self._on_request: Switch | None = None  # while it waits for the samples
        self._on_from_s = -math.inf
        self._behind: list[StreamInfo] = []  # the streams that have yet to reach that time
        self._is_warning_due = source.kind == "recording"

    @property
    def is_forgotten(self) -> bool:
        """Whether a run that nobody sits at has stayed off for so long that it would never end."""
        is_endless = not (self._source.realtime or self._source.duration_s)
        is_long = self._frame - self._private_from > _LONGEST_UNPACED_FRAMES
        return self._is_private and is_endless and is_long

    def admit(self, tick: Tick, commands: Sequence[Event]) -> Tick:
        """What may be seen of a source's tick, with the commands added to its events."""
        if self._source.kind == "session":  # its ticks came through here when it was run
            return replace(tick, events=[*tick.events, *commands])
        self._frame += 1
        events: list[Event] = []
        for from_input, given in ((True, tick.events), (False, commands)):
            for event in given:
                if isinstance(event, Switch):
                    events += self._request(event, from_input)
                else:
                    events.append(event)
                if isinstance(event, Button):
                    self._is_button_down = event.down
        self._behind = [info for info in self._behind if not self._has_caught_up(tick, info)]
        if self._on_request and self._source.streams[0] not in self._behind:
            events[:0] = [self._on_request, *[Button(True)] * self._is_button_down]
            self._is_private, self._on_request = False, None
        if not self._is_private:
            return _without(replace(tick, events=events), self._behind)
        events = [event for event in events if not isinstance(event, _REVEALING)]
        return _without(replace(tick, events=events, skipped=True), self._source.streams)

    def _request(self, request: Switch, from_input: bool) -> list[Event]:
        on = request.on
        if on is None:
            is_bounce = self._frame - self._pressed_at < _BOUNCE_FRAMES
            self._pressed_at = self._frame
            if is_bounce:
                return []
            on = self._is_private and not self._on_request
        if not on:
            # A resumed session's command says where the request once came from.
            return self._turn_off(from_input or request.from_input)
        if self._is_private and self._is_locked and not from_input:
            return [Alert(NOT_THEIR_SWITCH)]
        if self._is_private and not self._on_request:
            self._on_request = Switch(True, from_input)
            self._on_from_s = self._now_s() + _MARGIN_S
            self._behind = list(self._source.streams)
        return []

    def _turn_off(self, from_input: bool) -> list[Event]:
        self._on_request = None
        if self._is_private and (self._is_locked or not from_input):
            return []
        self._is_private, self._is_locked, self._private_from = True, from_input, self._frame
        events: list[Event] = [Switch(False, from_input)]
        if self._is_warning_due:
            self._is_warning_due = False
            events.append(Alert(STILL_IN_RECORDING.format(self._source.name)))
        return events

    def _now_s(self) -> float:
        """An unpaced run has no clock but its frames, and is never behind."""
        return time.perf_counter() if self._source.realtime else self._frame / FRAME_RATE_HZ

    def _has_caught_up(self, tick: Tick, info: StreamInfo) -> bool:
        """Whether even the stream's oldest sample in this tick is from after the request."""
        if not (count := len(tick.samples[info.name])):
            return False
        newest_s = tick.times_s[info.name] if self._source.realtime else self._now_s()
        return newest_s - (count - 0.5) / info.rate_hz > self._on_from_s


def _without(tick: Tick, streams: Sequence[StreamInfo]) -> Tick:
    """As if these streams had sent nothing. The copy lets go of the array that held the samples."""
    if not streams:
        return tick
    nothing = {info.name: tick.samples[info.name][:0].copy() for info in streams}
    no_times = dict.fromkeys(nothing, math.nan)
    return replace(tick, samples=tick.samples | nothing, times_s=tick.times_s | no_times)
