"""The signal check and the contamination test, repeated through a run, off the real-time path."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import Alert, BadChannels, DropFrequencies, Event, LeakFound
from bci_synth.core.frames import Tick
from bci_synth.core.framing import Framer
from bci_synth.core.source import Source
from bci_synth.core.streams import VOLTAGE_KINDS, Samples, StreamInfo
from bci_synth.quality.channels import MARKED_BAD, check_channels
from bci_synth.quality.finding import Contamination
from bci_synth.quality.monitor import ContaminationMonitor
from bci_synth.settings import Settings
from calibration.trials import FRAME_RATE_HZ
from corpora.progress import Progress, no_progress

_CHECKED_S = 2
_CHECK_EVERY_S = 10
_MOST_VALUES_PER_S = 1e6  # larger arrays are checked less often, or the check would take a core
_CHECKS_TO_CHANGE = 2
_OWN_VOICE = "own voice"


class Second(NamedTuple):
    """A second of frames. They stay in pieces, as joining them would cost the loop time."""

    pieces: dict[str, list[Samples]]
    checked: bool  # whether it is one of those that the channels are judged on
    whole: bool


class LowestPValue(NamedTuple):
    """Of all the tests for contamination; None if it never heard enough for one."""

    p_value: float | None


class SecondCollector:
    """On the loop's side: gathers what the watchdog needs, and nothing more."""

    def __init__(self, streams: Sequence[StreamInfo], settings: Settings) -> None:
        listening = settings.monitor.contamination != "off"
        self._always = [i.name for i in streams if listening and i.columns("ecog", "microphone")]
        if listening:
            self._always.append(_OWN_VOICE)
        judging = settings.features.find_bad_channels
        self._checked = [i.name for i in streams if judging and i.columns(*VOLTAGE_KINDS)]
        values = sum(i.rate_hz * len(i.channels) for i in streams if i.name in self._checked)
        self._every_s = max(_CHECK_EVERY_S, round(_CHECKED_S * values / _MOST_VALUES_PER_S))
        self._frames = 0
        self._urgent = range(0)
        self._pieces: dict[str, list[Samples]] = {}
        self._whole = True

    def check_soon(self) -> None:
        """A fault is suspected, so judge the next seconds too, enough for a channel to go."""
        if self._frames // FRAME_RATE_HZ >= self._urgent.stop:
            first = self._frames // FRAME_RATE_HZ + 1
            self._urgent = range(first, first + _CHECKS_TO_CHANGE * _CHECKED_S)

    def add(self, tick: Tick, sound: NDArray[np.float32]) -> Second | None:
        second_number = self._frames // FRAME_RATE_HZ
        checked = second_number % self._every_s < _CHECKED_S or second_number in self._urgent
        for name in {*self._always, *self._checked} if checked else self._always:
            piece = sound[:, None] if name == _OWN_VOICE else tick.samples[name]
            self._pieces.setdefault(name, []).append(piece)
        self._whole &= not tick.skipped
        self._frames += 1
        if self._frames % FRAME_RATE_HZ:
            return None
        pieces = self._pieces if self._whole else {}
        second = Second(pieces, checked and bool(self._checked), self._whole)
        self._pieces, self._whole = {}, True
        return second


class _Listener:
    """One ECoG stream against one column of sound, paired by counting samples."""

    def __init__(
        self, neural: StreamInfo, sound: StreamInfo, column: int, mains_hz: float | None
    ) -> None:
        self._neural, self._sound, self._column = neural, sound, column
        self._monitor = ContaminationMonitor(neural, sound.rate_hz, mains_hz)
        self._framer = Framer([neural, sound])

    def update(self, samples: dict[str, Samples]) -> Contamination | None:
        pair = (self._neural, self._sound)
        if any(abs(len(samples.get(i.name, ())) / i.rate_hz - 1) > 0.2 for i in pair):
            self._framer = Framer(pair)
            return None
        frames = self._framer.process({info.name: samples[info.name] for info in pair})
        neural, sound = (np.concatenate([frame[info.name] for frame in frames]) for info in pair)
        return self._monitor.update(neural, sound[:, self._column])


class Watchdog:
    """Answers seconds of samples with the bad channels and the leaks that it finds.

    After the first look a channel must fail twice in a row to go, and pass twice to come back.
    """

    def __init__(self, source: Source, settings: Settings, voice_rate_hz: float) -> None:
        self._streams = [info for info in source.streams if info.columns(*VOLTAGE_KINDS)]
        self._mains_hz = settings.features.mains_hz or source.mains_hz
        self._marked = dict.fromkeys(sorted(source.bad_channels), MARKED_BAD)
        self._bad: dict[str, str] = {}
        self._contrary: Counter[str] = Counter()
        self._looks = 0
        self._waiting: list[dict[str, Samples]] = []
        self._drop = settings.monitor.contamination == "drop"
        self._leaks: dict[str, Any] = {}
        self._lowest_p: float | None = None
        sounds = [info for info in source.streams if info.columns("microphone")]
        if source.hears_feedback:
            sounds.append(StreamInfo(_OWN_VOICE, voice_rate_hz, ("voice",), ("microphone",)))
        self._listeners = [
            _Listener(info, sound, column, self._mains_hz)
            for info in self._streams
            for sound in sounds
            for column in sound.columns("microphone")
            if info.columns("ecog") and settings.monitor.contamination != "off"
        ]

    def marked_channels(self) -> list[Event]:
        """The event for the channels that the recording itself calls bad, if any."""
        return [BadChannels(self._marked)] if self._marked else []

    def finish(self, messages: Sequence[object], progress: Progress = no_progress) -> list[object]:
        return [*self.handle(messages), LowestPValue(self._lowest_p)]

    def handle(self, messages: Sequence[object]) -> list[Event]:
        answers: list[Event] = []
        for second in messages:
            if isinstance(second, BadChannels):  # from the watchdog that this one follows
                self._bad = {n: why for n, why in second.reasons.items() if n not in self._marked}
                continue
            assert isinstance(second, Second)
            samples = {name: np.concatenate(pieces) for name, pieces in second.pieces.items()}
            self._waiting = [*self._waiting, samples] if second.checked and second.whole else []
            if len(self._waiting) == _CHECKED_S:
                answers += self._judge_channels()
            for listener in self._listeners:
                if result := listener.update(samples):
                    answers += self._report(result)
        return answers

    def _judge_channels(self) -> list[Event]:
        before = self._bad.copy()
        for info in self._streams:
            samples = np.concatenate([second[info.name] for second in self._waiting])
            for verdict in check_channels(samples, info, self._mains_hz):
                name = verdict.name
                is_contrary = verdict.good == (name in before)
                self._contrary[name] = self._contrary[name] + 1 if is_contrary else 0
                if self._contrary[name] >= (_CHECKS_TO_CHANGE if self._looks else 1):
                    self._contrary[name] = 0
                    if self._bad.pop(name, None) is None:
                        self._bad[name] = verdict.reason
        self._looks += 1
        self._waiting = []
        changes = [f"{n} is left out ({why})" for n, why in self._bad.items() if n not in before]
        changes += [f"{name} is good again" for name in before if name not in self._bad]
        if not changes:
            return []
        more = f"; and {len(changes) - 6} more" if len(changes) > 6 else ""
        warning = f"Channel {'; '.join(changes[:6])}{more}."
        return [BadChannels(self._marked | self._bad), Alert(warning)]

    def _report(self, result: Contamination) -> list[Event]:
        self._lowest_p = min(result.p_value, 1.0 if self._lowest_p is None else self._lowest_p)
        leaks = {**self._leaks, **result.exclude_frequencies}
        if not result.found or leaks == self._leaks:
            return []
        events: list[Event] = [LeakFound(asdict(result))]
        if not self._leaks:
            remedy = "Those features are dropped." if self._drop else "Move the loudspeaker away."
            text = f"{result.describe()} The score may be the loop hearing itself. {remedy}"
            events.append(Alert(text))
        self._leaks = leaks
        return [*events, DropFrequencies(leaks)] if self._drop else events
