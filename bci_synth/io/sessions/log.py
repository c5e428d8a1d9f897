"""A session without its frames and samples, which opens at once however long it was."""

import json
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import (
    Alert,
    ChannelOff,
    ChannelOn,
    Event,
    Note,
    SetVolume,
    Switch,
    TrialJudged,
)
from bci_synth.core.framing import samples_before
from bci_synth.core.stored import reading
from bci_synth.core.streams import StreamInfo
from bci_synth.core.wording import counted, duration
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.event_log import decode_event
from bci_synth.io.sessions.parts import linked, read_header, resumed_folder
from bci_synth.settings import Settings
from bci_synth.settings_layers import merge
from bci_synth.synthesis.voice import Voice, load_voice
from calibration.score import TrialResult
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_Event = TypeVar("_Event", bound=Event)
_FRAMES_AT_ONCE = 6000
UNSAFE_FRAMES = 30 * FRAME_RATE_HZ  # a slow disk may not yet hold so many when the power goes


class LoggedEvent(NamedTuple):
    frame: int
    kind: str
    value: Any
    is_input: bool  # it went into the pipeline; otherwise it came out


class SessionLog:
    """A session's header and events, up to the last record of frames.bin."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.header = read_header(folder)
        self.started = datetime.fromisoformat(self.header["started"])
        self.started_from = linked(folder, self.header.get("started_from"))
        self.resumes = resumed_folder(folder, self.header)
        settings = self.header["settings"]
        if self.header["format_version"] == 1:
            # Short trials had no score then, and a score steers the adaptive assistance.
            settings = merge(settings, {"protocol": {"short_trials": False}})
        if self.header["format_version"] <= 3 and settings["protocol"].get("texts"):
            # How a text is read sets its trial's length, and the target that assists it.
            settings = merge(settings, {"protocol": {"reading": "verbatim"}})
        if self.header["format_version"] < 4:
            settings = merge(settings, {"monitor": {"mute_faults": False}})  # nothing did then
        self.settings = Settings.model_validate(settings)
        self.streams = tuple(
            StreamInfo(info["name"], info["rate_hz"], tuple(info["channels"]), tuple(info["kinds"]))
            for info in self.header["streams"]
        )
        self.earlier_results = [TrialResult.from_json(r) for r in self.header["earlier_results"]]
        self._dtype = layout.frame_dtype(len(self.streams), len(self.header["coordinates"]))
        # The last line may have been cut short, and then has no line end. A power cut can also
        # leave zeros where the disk had not yet been written.
        *ended, unended = (folder / layout.EVENTS).read_bytes().split(b"\n")
        lines = [json.loads(line) for line in ended if b"\0" not in line]
        self.has_lost_events = len(lines) < len(ended) or b"\0" in unended
        self.events = [
            LoggedEvent(
                line["frame"], line.get("input") or line["output"], line["value"], "input" in line
            )
            for line in lines
        ]
        self._end_at(self._written_frames())

    @cached_property
    def voice(self) -> Voice:
        return load_voice(self.folder / "voice")

    @property
    def duration_s(self) -> float:
        return self._frame_count / FRAME_RATE_HZ

    @property
    def results(self) -> list[TrialResult]:
        """This session's trials, each as it was last judged."""
        logged = [event.result for event in self.events_of(TrialJudged)]
        return list({result.trial: result for result in logged}.values())

    @property
    def switched_off(self) -> tuple[str, ...]:
        """The channels that the experimenter had switched off when it ended."""
        switches = {e.value: e.kind for e in self._logged([ChannelOff, ChannelOn])}
        return tuple(sorted(name for name, kind in switches.items() if kind == ChannelOff.kind))

    @property
    def private_stretches_s(self) -> list[tuple[float, float]]:
        """The start and the end of each stretch in which the participant had switched off."""
        edges: list[int] = []
        for event in self._logged([Switch]):
            is_private = len(edges) % 2 == 1
            if event.value["on"] == is_private:
                edges.append(event.frame)
        times_s = [frame / FRAME_RATE_HZ for frame in (*edges, self._frame_count)]
        return list(zip(times_s[::2], times_s[1::2], strict=False))

    @property
    def volume(self) -> float:
        """As it was when the session ended."""
        turned = self.last(SetVolume)
        return min(max(turned.level, 0.0), 2.0) if turned else self.settings.audio.volume

    @property
    def notes(self) -> tuple[str, ...]:
        """Those of the set-up, then those that were made meanwhile."""
        made = (note.text for note in self.events_of(Note))
        return tuple(filter(None, (self.settings.session.notes, *made)))

    def events_of(self, *types: type[_Event]) -> list[_Event]:
        """The events of these types, in order."""
        return [self._decode(event) for event in self._logged(types)]

    def texts_of(self, event_type: type[Note | Alert]) -> list[tuple[float, str]]:
        """The notes or the warnings, each with its time in seconds."""
        return [(event.frame / FRAME_RATE_HZ, event.value) for event in self._logged([event_type])]

    def last(self, event_type: type[_Event]) -> _Event | None:
        logged = self._logged([event_type])
        return self._decode(logged[-1]) if logged else None

    def read_frames(self, first: int, stop: int) -> NDArray[Any]:
        """Those records of frames.bin that exist."""
        count = max(min(stop, self._frame_count) - first, 0)
        offset = first * self._dtype.itemsize
        return np.fromfile(self.folder / layout.FRAMES, self._dtype, count, offset=offset)

    def read_gains(self) -> NDArray[np.float64]:
        """Each frame's gain, which is 0 while the voice is off."""
        starts = range(0, self._frame_count + 1, _FRAMES_AT_ONCE)
        gains = [self.read_frames(at, at + _FRAMES_AT_ONCE)["gain"].copy() for at in starts]
        return np.concatenate(gains)

    def read_sound(self, first: int, stop: int) -> NDArray[np.int16]:
        """The feedback during those frames, at the voice's rate."""
        start, end = (samples_before(frame, self.voice.rate_hz) for frame in (first, stop))
        offset = layout.WAV_HEADER_BYTES + 2 * start
        return np.fromfile(self.folder / layout.SOUND, "<i2", end - start, offset=offset)

    def _written_frames(self) -> int:
        """Without the zeros that a power cut can leave in the last seconds of frames.bin."""
        self._frame_count = (self.folder / layout.FRAMES).stat().st_size // self._dtype.itemsize
        first = max(self._frame_count - UNSAFE_FRAMES, 0)
        records = self.read_frames(first, self._frame_count)
        is_blank = ~records.view(np.uint8).reshape(-1, self._dtype.itemsize).any(axis=1)
        # The record before the first blank one may hold the start of the zeros.
        return max(first + int(is_blank.argmax()) - 1, 0) if is_blank.any() else self._frame_count

    def _end_at(self, frame_count: int) -> None:
        self._frame_count = frame_count
        self.events = [event for event in self.events if event.frame < frame_count]

    def _logged(self, types: Sequence[type[Event]]) -> list[LoggedEvent]:
        kinds = {each.kind for each in types}
        return [event for event in self.events if event.kind in kinds]

    def _decode(self, event: LoggedEvent) -> Any:
        return decode_event(self.folder, event.kind, event.value)


def note_on_privacy(parts: Sequence[SessionLog]) -> list[str]:
    """Empty if the participant never switched off."""
    lengths_s = [end - start for part in parts for start, end in part.private_stretches_s]
    note = (
        f"The participant had switched off for {duration(sum(lengths_s))}, which leaves "
        f"{counted(len(lengths_s), 'gap')} in the session. It holds nothing of that time."
    )
    return [note] if lengths_s else []


def open_log(folder: Path) -> SessionLog:
    with reading(f"The session in {folder}"):
        return SessionLog(folder)


def with_earlier_parts(session: SessionLog) -> list[SessionLog]:
    """The parts that it resumes, as far back as they can still be opened, and then itself."""
    parts = [session]
    with suppress(InputError):
        while (before := parts[0].resumes) and all(before != p.folder.resolve() for p in parts):
            parts.insert(0, open_log(before))
    return parts
