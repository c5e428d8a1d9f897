"""From live markers, buttons and trigger channels to events."""

import re
from collections import deque
from collections.abc import Mapping

import numpy as np

from bci_synth.core.events import (
    Alert,
    Button,
    Event,
    Finish,
    OtherMarker,
    StartText,
    StartTrial,
    StopTrial,
    Switch,
)
from bci_synth.core.streams import Samples, StreamInfo
from bci_synth.io.formats.markers import SAME_STATE_S, code_label
from bci_synth.io.formats.triggers import StepFinder
from calibration.codes import HELD_S, CodeTable, bare_number
from calibration.labels import SWITCH_LABELS, marks_an_end, switch_label, text_of
from corpora.phonetics.phonemes import normalise_labels

_BUTTON_WORDS = {"button_down": True, "press": True, "button_up": False, "release": False}
_KEY = re.compile(r"(.+) (pressed|released)")  # as LSL's keyboard and mouse say it
_IDLE_CHANGES = 4  # a source that has changed this often to no effect is told of


class CueReader:
    """What a label means. The bare numbers of the codes go to the first source that sends one."""

    def __init__(self, language: str, codes: Mapping[str, str]) -> None:
        self._language = language
        self.table = CodeTable(codes)
        self._sources: list[str] = []
        self.is_paused = False  # perhaps by the participant's switch, so no label may be quoted

    def read(self, label: str) -> list[Event]:
        events: list[Event] = []
        if (source := self.table.source_of(label)) and source not in self._sources:
            self._sources.append(source)
            if len(self._sources) > 1:
                first = self._sources[0]
                text = f"The numbers in [input.codes] are taken as {first!r}, not as {source!r}."
                events.append(Alert(text))
        meaning = self.table.meaning(label, self._sources[0] if self._sources else None)
        # Digits are trigger codes, though "2" and "9" are also vowels in SAMPA.
        is_code = not meaning and bare_number(label) is not None
        return [*events, OtherMarker(label) if is_code else self._event(meaning or label)]

    def _event(self, label: str) -> Event:
        if text := text_of(label):
            return StartText(text)
        if word := switch_label(label):
            return Switch(SWITCH_LABELS[word])
        if label.lower() == "finish":
            return Finish()
        if marks_an_end(label):
            return StopTrial()
        phoneme = normalise_labels([label], self._language).get(label)
        return StartTrial(phoneme) if phoneme else OtherMarker(label)


class IdleWatch:
    """Tells, once, of a stream or channel that keeps changing and has never meant anything."""

    def __init__(self, cues: CueReader, source: str) -> None:
        self._cues, self._source = cues, source
        self._ignored: list[str] = []
        self.is_settled = False

    def see(self, events: list[Event]) -> list[Event]:
        if self.is_settled or self._cues.is_paused:
            return []
        self._ignored += [event.label for event in events if isinstance(event, OtherMarker)]
        self.is_settled = any(not isinstance(event, OtherMarker | Alert) for event in events)
        if self.is_settled or len(self._ignored) < _IDLE_CHANGES:
            return []
        self.is_settled = True
        sent = ", ".join(repr(label[:40]) for label in dict.fromkeys(self._ignored))
        return [
            Alert(
                f"{self._source!r} has sent {sent}, and marked no trial. If it should, say what "
                "those stand for under [input.codes]."
            )
        ]


class MarkerSeries:
    """One marker or button stream. A value that is sent at every sample counts once, as a state."""

    def __init__(
        self, cues: CueReader, name: str, is_button: bool, is_switch: bool = False
    ) -> None:
        self._cues, self._idle = cues, IdleWatch(cues, name)
        self._is_button, self._is_switch = is_button, is_switch
        self._keys_down: set[str] = set()
        self._began_trial = False
        self._value: str | float | None = None
        self._since_s = self._latest_s = -np.inf
        self._waiting: deque[tuple[float, Event]] = deque()

    def add(self, value: str | float, time_s: float) -> None:
        goes_on = value == self._value and 0 <= time_s - self._latest_s < SAME_STATE_S
        was_held = self._began_trial and self._latest_s - self._since_s >= HELD_S
        self._latest_s = time_s
        if not goes_on:
            self._value, self._since_s = value, time_s
            events = self._translate(value)
            events += self._idle.see(events)
            self._began_trial = _begins_trial(events)
            if was_held and not self._began_trial and StopTrial() not in events:
                events.append(StopTrial())
            self._waiting += [(time_s, event) for event in events]

    def take(self, until_s: float) -> list[Event]:
        due = []
        while self._waiting and self._waiting[0][0] <= until_s:
            due.append(self._waiting.popleft()[1])
        return due

    def _translate(self, value: str | float) -> list[Event]:
        label = value if isinstance(value, str) else code_label(value)
        word = value.lower().replace(" ", "_") if isinstance(value, str) else f"{value:g}"
        if self._is_switch and not switch_label(label):
            is_up = word == "" or word.endswith("released") or bare_number(word) == 0
            return [Switch()] if _BUTTON_WORDS.get(word, not is_up) else []
        if self._is_button and (key := _KEY.fullmatch(label)):
            is_listed = self._cues.table.meaning(label, None)
            return self._cues.read(label) if is_listed else self._press(key[1], key[2] == "pressed")
        if word in _BUTTON_WORDS or (self._is_button and not word[:1].isalpha()):
            return self._press("", _BUTTON_WORDS.get(word, word != "" and bare_number(word) != 0))
        return self._cues.read(label)

    def _press(self, key: str, is_down: bool) -> list[Event]:
        """The participant's button is down for as long as any key is."""
        was_down = bool(self._keys_down)
        self._keys_down = self._keys_down | {key} if is_down else self._keys_down - {key}
        return [Button(not was_down)] if bool(self._keys_down) != was_down else []


class TriggerChannel:
    """One trigger channel of a signal. Only listed codes give events: its samples are saved too."""

    def __init__(self, cues: CueReader, info: StreamInfo, column: int) -> None:
        self._cues, self._info, self._column = cues, info, column
        self._steps = StepFinder(info.channels[column])
        self._idle = IdleWatch(cues, info.channels[column])
        self._trial_from: int | None = None

    def take(self, samples: Mapping[str, Samples]) -> list[Event]:
        events: list[Event] = []
        if self._idle.is_settled and self._cues.table.is_empty:
            return events
        for sample, code in self._steps.process(samples[self._info.name][:, self._column]):
            label = code_label(code, self._info.channels[self._column])
            read = self._cues.read(label) if code else []
            own = [event for event in read if not isinstance(event, OtherMarker)]
            began = sample if self._trial_from is None else self._trial_from
            was_held = sample - began >= HELD_S * self._info.rate_hz
            self._trial_from = sample if _begins_trial(own) else None
            if was_held and self._trial_from is None and not self._cues.table.has_ending:
                own.append(StopTrial())
            events += own + self._idle.see(read)
        return events


def _begins_trial(events: list[Event]) -> bool:
    return any(isinstance(event, StartTrial | StartText) for event in events)
