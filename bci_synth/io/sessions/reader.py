"""Opens a session, however it ended."""

import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import (
    ChannelOff,
    ChannelOn,
    Event,
    Forget,
    NewExample,
    NewFit,
    Note,
    TrialJudged,
)
from bci_synth.core.frames import Tick
from bci_synth.core.framing import samples_before
from bci_synth.core.model import Fit
from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.stored import reading
from bci_synth.core.streams import Marker, Samples, StreamInfo
from bci_synth.io.decoders import load_example, load_fit
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.event_log import decode_event
from bci_synth.io.sessions.parts import linked, read_header, resumed_folder
from bci_synth.settings import Settings
from bci_synth.settings_file import merge
from bci_synth.synthesis.voice import load_voice
from calibration.labels import marker_label
from calibration.pairing import Example
from calibration.score import TrialResult
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_Event = TypeVar("_Event", bound=Event)
_SLIP_S = 0.03  # samples and frames may part this far before a stream is placed anew


class LoggedEvent(NamedTuple):
    frame: int
    kind: str
    value: Any
    is_input: bool  # it went into the pipeline; otherwise it came out


class Session:
    """What a run recorded, up to its last whole frame.

    `frames` is a structured array with a row every 10 ms; docs/sessions.md lists its fields.
    """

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
        self.settings = Settings.model_validate(settings)
        self.voice = load_voice(folder / "voice")
        self.streams = tuple(
            StreamInfo(info["name"], info["rate_hz"], tuple(info["channels"]), tuple(info["kinds"]))
            for info in self.header["streams"]
        )
        self.earlier_results = [TrialResult.from_json(r) for r in self.header["earlier_results"]]
        dtype = layout.frame_dtype(len(self.streams), len(self.header["coordinates"]))
        count = (folder / layout.FRAMES).stat().st_size // dtype.itemsize
        frames = np.fromfile(folder / layout.FRAMES, dtype, count)
        # Only the last line can have been cut short, and it then has no line end.
        lines = map(json.loads, (folder / layout.EVENTS).read_bytes().split(b"\n")[:-1])
        events = [
            LoggedEvent(
                line["frame"], line.get("input") or line["output"], line["value"], "input" in line
            )
            for line in lines
        ]
        self.frames = frames[: self._whole_frames(frames, events)]
        self.events = [event for event in events if event.frame < len(self.frames)]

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
    def notes(self) -> tuple[str, ...]:
        """Those of the set-up, then those that were made meanwhile."""
        made = (note.text for note in self.events_of(Note))
        return tuple(filter(None, (self.settings.session.notes, *made)))

    def events_of(self, *types: type[_Event]) -> list[_Event]:
        """The events of these types, in order."""
        return [self._decode(event) for event in self._logged(types)]

    def last(self, event_type: type[_Event]) -> _Event | None:
        logged = self._logged([event_type])
        return self._decode(logged[-1]) if logged else None

    def sound(self) -> NDArray[np.int16]:
        """The feedback, at the voice's rate."""
        count = samples_before(len(self.frames), self.voice.rate_hz)
        return np.fromfile(self.folder / layout.SOUND, "<i2", count, offset=layout.WAV_HEADER_BYTES)

    def model(self, number: int) -> Fit:
        with reading(f"Model {number} of {self.folder}"):
            return load_fit(layout.model_path(self.folder, number))

    def examples(self, count: int | None = None) -> list[Example]:
        """The first `count` examples; by default all that were not taken back."""
        forgotten = set()
        if count is None:
            forgotten = {event.attempt for event in self.events_of(Forget)}
            count = self.header["starts_with_lessons"] + len(self._logged([NewExample]))
        with reading(f"An example of {self.folder}"):
            examples = [load_example(layout.example_path(self.folder, n + 1)) for n in range(count)]
        return [example for example in examples if example.number not in forgotten]

    def ticks(self) -> Iterator[Tick]:
        """Exactly what the pipeline was given."""
        self._require_raw()
        inputs: dict[int, list[LoggedEvent]] = {}
        for event in self.events:
            if event.is_input:
                inputs.setdefault(event.frame, []).append(event)
        with ExitStack() as stack:
            files = [
                stack.enter_context(layout.raw_path(self.folder, index).open("rb"))
                for index in range(len(self.streams))
            ]
            names = [info.name for info in self.streams]
            for index, record in enumerate(self.frames):
                samples = {}
                for info, file, count in zip(self.streams, files, record["counts"], strict=True):
                    samples[info.name] = np.empty((count, len(info.channels)), layout.RAW_DTYPE)
                    file.readinto(samples[info.name].reshape(-1).data)
                events = [self._decode(event) for event in inputs.get(index, ())]
                times_s = dict(zip(names, record["times_s"].tolist(), strict=True))
                yield Tick(samples, times_s, events, bool(record["skipped"]))

    def recording(self) -> Recording:
        """The raw samples on the frames' clock, with the trials that were not given up."""
        self._require_raw()
        markers = [
            Marker(result.trial.onset_s, result.trial.duration_s, marker_label(result.trial))
            for result in self.results
            if result.counts
        ]
        return Recording(
            self.folder.resolve().name,
            tuple(self._stream(index) for index in range(len(self.streams))),
            tuple(markers),
            self.header["mains_hz"],
            frozenset(self.header["marked_bad_channels"]),
            {name: tuple(place) for name, place in self.header["positions_mm"].items()},
            self.header["simulated"],
        )

    def _logged(self, types: Sequence[type[Event]]) -> list[LoggedEvent]:
        kinds = {each.kind for each in types}
        return [event for event in self.events if event.kind in kinds]

    def _decode(self, event: LoggedEvent) -> Any:
        return decode_event(self.folder, event.kind, event.value)

    def _require_raw(self) -> None:
        if not self.settings.session.save_raw:
            raise InputError(
                f"{self.folder} has no raw samples: it was run with session.save_raw = false."
            )

    def _whole_frames(self, frames: NDArray[Any], events: list[LoggedEvent]) -> int:
        """After a power cut, frames.bin can be ahead of the files that it refers to."""
        whole = len(frames)
        paths = {NewFit.kind: layout.model_path, NewExample.kind: layout.example_path}
        for event in events:
            path = paths[event.kind](self.folder, event.value) if event.kind in paths else None
            if path and path.exists() and not zipfile.is_zipfile(path):
                whole = min(whole, event.frame)
        for index, info in enumerate(self.streams if self.settings.session.save_raw else ()):
            size = layout.raw_path(self.folder, index).stat().st_size
            stored = size // (layout.RAW_DTYPE.itemsize * len(info.channels))
            ends = np.cumsum(frames["counts"][:, index], dtype=np.int64)
            whole = min(whole, int(np.searchsorted(ends, stored, side="right")))
        samples = ((self.folder / layout.SOUND).stat().st_size - layout.WAV_HEADER_BYTES) // 2
        return min(whole, max(samples, 0) * FRAME_RATE_HZ // self.voice.rate_hz)

    def _stream(self, index: int) -> RecordedStream:
        info, path = self.streams[index], layout.raw_path(self.folder, index)
        runs = _place_samples(self.frames, index, info.rate_hz)
        width = len(info.channels)

        def read_block(start: int, stop: int) -> Samples:
            block = np.full((stop - start, width), np.nan, np.float32)
            for first, last, shift in runs:
                low, high = max(first + shift, start), min(last + shift, stop)
                if low < high:
                    offset = (low - shift) * width * layout.RAW_DTYPE.itemsize
                    values = np.fromfile(
                        path, layout.RAW_DTYPE, (high - low) * width, offset=offset
                    )
                    block[low - start : high - start] = values.reshape(-1, width)
            return block

        return RecordedStream(info, max(runs[-1][1] + runs[-1][2], 0), read_block)


def open_session(folder: Path | str) -> Session:
    """Open what a run recorded, up to its last whole frame.

    Parameters
    ----------
    folder : path
        The folder that the run wrote.

    Returns
    -------
    Session
        With ``frames`` (a structured array with a row every 10 ms), ``events``, ``results``,
        ``settings``, ``streams``, ``voice``, ``started``, ``started_from``, ``resumes``,
        ``switched_off``, ``notes``, ``sound()`` and ``recording()``.

    Examples
    --------
    >>> from bci_synth import run_session
    >>> small = {"simulator": {"ecog_channels": 8, "ecog_rate_hz": 500, "micro_channels": 0}}
    >>> _ = run_session(changes=small | {"session": {"duration_s": 2}}, paced=False, out="run")
    >>> open_session("run").frames["decoded"].shape  # 14 positions and the voicing
    (203, 15)
    """
    folder = Path(folder)
    if not (folder / layout.HEADER).is_file():
        raise InputError(f"{folder} is not a session. Give the folder that `bci-synth run` wrote.")
    with reading(f"The session in {folder}"):
        return Session(folder)


def _place_samples(frames: NDArray[Any], stream: int, rate_hz: float) -> list[tuple[int, int, int]]:
    """Unbroken runs of stored samples, as (first, last, how far they move to meet the frames)."""
    counts, times_s = frames["counts"][:, stream].astype(np.int64), frames["times_s"]
    ends = np.cumsum(counts)
    # The first stream drives the frames; a decoded frame ends where its newest sample lies.
    behind_s = times_s[:, 0] - times_s[:, stream]
    shifts = np.round(((np.arange(len(frames)) + 1) / FRAME_RATE_HZ - behind_s) * rate_hz) - ends
    anchors = np.flatnonzero(~frames["skipped"] & (counts > 0) & np.isfinite(shifts))
    runs, first, shift, previous = [], 0, 0, 0
    while len(slipped := np.flatnonzero(np.abs(shifts[anchors] - shift) > _SLIP_S * rate_hz + 1)):
        anchor = anchors[slipped[0]]
        previous = anchors[slipped[0] - 1] if slipped[0] else previous
        # The samples that were skipped meanwhile break where their timestamps jump most.
        between = previous + np.flatnonzero(counts[previous : anchor + 1])
        jumps_s = np.diff(times_s[between, stream]) - counts[between[1:]] / rate_hz
        broken = between[1 + np.argmax(jumps_s)] if len(jumps_s) else anchor
        last = int(ends[broken] - counts[broken])
        runs.append((first, last, shift))
        first, shift, previous, anchors = (
            last,
            int(shifts[anchor]),
            anchor,
            anchors[slipped[0] + 1 :],
        )
    return [*runs, (first, int(counts.sum()), shift)]
