"""From live markers, buttons and trigger channels to events."""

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
)
from bci_synth.core.streams import Samples, StreamInfo
from bci_synth.io.formats.markers import SAME_STATE_S, code_label
from bci_synth.io.formats.triggers import StepFinder
from calibration.codes import HELD_S, CodeTable
from calibration.labels import marks_an_end, text_of
from corpora.phonetics.phonemes import normalise_labels

_BUTTON_WORDS = {"button_down": True, "press": True, "button_up": False, "release": False}


class CueReader:
    """What a label means. The bare numbers of the codes go to the first source that sends one."""

    def __init__(self, language: str, codes: Mapping[str, str]) -> None:
        self._language = language
        self.table = CodeTable(codes)
        self._sources: list[str] = []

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
        is_code = not meaning and label.isdigit()
        return [*events, OtherMarker(label) if is_code else self._event(meaning or label)]

    def _event(self, label: str) -> Event:
        if text := text_of(label):
            return StartText(text)
        if label.lower() == "finish":
            return Finish()
        if marks_an_end(label):
            return StopTrial()
        phoneme = normalise_labels([label], self._language).get(label)
        return StartTrial(phoneme) if phoneme else OtherMarker(label)


class MarkerSeries:
    """One marker or button stream. A value that is sent at every sample counts once, as a state."""

    def __init__(self, cues: CueReader, is_button: bool) -> None:
        self._cues, self._is_button = cues, is_button
        self._pressed = self._began_trial = False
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
        word = value.lower().replace(" ", "_") if isinstance(value, str) else f"{value:g}"
        if word in _BUTTON_WORDS or (self._is_button and not word[:1].isalpha()):
            was, self._pressed = self._pressed, _BUTTON_WORDS.get(word, word not in ("0", "-0", ""))
            return [Button(self._pressed)] if self._pressed != was else []
        return self._cues.read(value if isinstance(value, str) else code_label(value))


class TriggerChannel:
    """One trigger channel of a signal. Only listed codes give events: its samples are saved too."""

    def __init__(self, cues: CueReader, info: StreamInfo, column: int) -> None:
        self._cues, self._info, self._column = cues, info, column
        self._steps = StepFinder(info.channels[column])
        self._trial_from: int | None = None

    def take(self, samples: Mapping[str, Samples]) -> list[Event]:
        events: list[Event] = []
        for sample, code in self._steps.process(samples[self._info.name][:, self._column]):
            label = code_label(code, self._info.channels[self._column])
            read = self._cues.read(label) if code else []
            own = [event for event in read if not isinstance(event, OtherMarker)]
            began = sample if self._trial_from is None else self._trial_from
            was_held = sample - began >= HELD_S * self._info.rate_hz
            self._trial_from = sample if _begins_trial(own) else None
            if was_held and self._trial_from is None and not self._cues.table.has_ending:
                own.append(StopTrial())
            events += own
        return events


def _begins_trial(events: list[Event]) -> bool:
    return any(isinstance(event, StartTrial | StartText) for event in events)
