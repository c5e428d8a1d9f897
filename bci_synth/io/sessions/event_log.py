"""Events as the lines of events.jsonl. Fits and examples go to files, and leave their number."""

from collections.abc import MutableSequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from bci_synth.core import events
from bci_synth.core.stored import reading
from bci_synth.io.decoders import load_example, load_fit, save_example, save_fit
from bci_synth.io.sessions import layout
from calibration.score import TrialResult

_BY_KIND = {event.kind: event for event in events.Event.__subclasses__()}
# These are stored with their fields by name. Any other has one value at most.
_WITH_FIELDS = (
    events.CueDrawn,
    events.TextScored,
    events.SetAside,
    events.Switch,
    events.CodeFailed,
)


class EventEncoder:
    """`saved` gathers the files that it writes."""

    def __init__(self, folder: Path, saved: MutableSequence[Path]) -> None:
        self._folder, self._saved = folder, saved
        self._fits = self._examples = 0

    def encode(self, event: events.Event) -> Any:
        """An event's value, ready for JSON."""
        match event:
            case events.NewFit(fit):
                self._fits += 1
                save_fit(fit, path := layout.model_path(self._folder, self._fits))
                self._saved.append(path)
                return self._fits
            case events.NewExample(example):
                self._examples += 1
                save_example(example, path := layout.example_path(self._folder, self._examples))
                self._saved.append(path)
                return self._examples
            case events.UsableFeatures(usable):
                return int(usable.sum())
            case events.TrialJudged(result):
                return result.to_json()
            case _ if isinstance(event, _WITH_FIELDS):
                return vars(event)
        return next(iter(vars(event).values()), None)


def decode_event(folder: Path, kind: str, value: Any) -> events.Event:
    """The event of a line. Those of `UsableFeatures` and `TextSpoken` hold too little for that."""
    with reading(f"The {kind} event ({value!r:.40}) of {folder}"):
        event: Any = _BY_KIND[kind]
        if event is events.NewFit:
            return events.NewFit(load_fit(layout.model_path(folder, value)))
        if event is events.NewExample:
            return events.NewExample(load_example(layout.example_path(folder, value)))
        if event is events.TrialJudged:
            return events.TrialJudged(TrialResult.from_json(value))
        if event in _WITH_FIELDS:
            return event(**value)
        return event(value) if fields(event) else event()
