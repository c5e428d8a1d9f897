"""Opens a session, however it ended."""

import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import Forget, NewExample, NewFit
from bci_synth.core.frames import Tick
from bci_synth.core.model import Fit
from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.stored import reading
from bci_synth.core.streams import Marker, Samples
from bci_synth.core.wording import counted
from bci_synth.io.decoders import load_example, load_fit
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.log import UNSAFE_FRAMES, LoggedEvent, SessionLog, note_on_privacy
from calibration.labels import marker_label
from calibration.pairing import Example
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_SLIP_S = 0.03  # samples and frames may part this far before a stream is placed anew


class Session(SessionLog):
    """What a run recorded, up to its last whole frame.

    `frames` is a structured array with a row every 10 ms. See docs/reference/sessions.md.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        frames = self.read_frames(0, self._frame_count)
        self.frames = frames[: self._whole_frames(frames)]
        self._end_at(len(self.frames))

    def sound(self) -> NDArray[np.int16]:
        """The feedback, at the voice's rate."""
        return self.read_sound(0, len(self.frames))

    def model(self, number: int) -> Fit:
        with reading(f"Model {number} of {self.folder}"):
            return load_fit(layout.model_path(self.folder, number))

    def examples(self, count: int | None = None) -> list[Example]:
        """The first `count` examples, by default all that were not taken back, if still whole."""
        numbers, forgotten = list(range(1, (count or 0) + 1)), set()
        if count is None:
            numbers = self._example_numbers()
            forgotten = {event.attempt for event in self.events_of(Forget)}
        examples = read_examples(self.folder, numbers)
        return [example for example in examples if example.number not in forgotten]

    def newest_fit(self) -> Fit | None:
        """Of those whose file is whole."""
        for event in reversed(self._logged([NewFit])):
            with suppress(InputError):
                return self.model(event.value)
        return None

    def losses(self) -> list[str]:
        """What a power cut has taken from the part that opens, in sentences."""
        paths = [layout.example_path(self.folder, number) for number in self._example_numbers()]
        losses = []
        if lost := sum(not zipfile.is_zipfile(path) for path in paths):
            losses.append(f"{self.folder} has lost the features of {counted(lost, 'trial')}.")
        if self.has_lost_events:
            losses.append(
                f"{self.folder} has lost some events, as in a power cut. Its replay may differ "
                "from there on. Check the volume and the channels that were switched off."
            )
        return losses

    def ticks(self) -> Generator[Tick, None, None]:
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
            (*self.losses(), *note_on_privacy([self])),
        )

    def _example_numbers(self) -> list[int]:
        first = range(1, self.header["starts_with_lessons"] + 1)
        return [*first, *(event.value for event in self._logged([NewExample]))]

    def _require_raw(self) -> None:
        if not self.settings.session.save_raw:
            raise InputError(
                f"{self.folder} has no raw samples: it was run with session.save_raw = false."
            )

    def _whole_frames(self, frames: NDArray[Any]) -> int:
        """After a power cut, frames.bin can be ahead of the files that it refers to."""
        whole = len(frames)
        paths = {NewFit.kind: layout.model_path, NewExample.kind: layout.example_path}
        for event in self.events:
            path = paths[event.kind](self.folder, event.value) if event.kind in paths else None
            if not path or zipfile.is_zipfile(path):
                continue
            # No frame depends on a lesson, and files missing from long before were deleted.
            is_newest_fit = event.kind == NewFit.kind and event.frame > len(frames) - UNSAFE_FRAMES
            if path.exists() or (is_newest_fit and path.parent.is_dir()):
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
                    count = (high - low) * width
                    values = np.fromfile(path, layout.RAW_DTYPE, count, offset=offset)
                    block[low - start : high - start] = values.reshape(-1, width)
            return block

        return RecordedStream(info, max(runs[-1][1] + runs[-1][2], 0), read_block)


def read_examples(folder: Path, numbers: Iterable[int]) -> Iterator[Example]:
    """Those of a session's examples that are whole."""
    for number in numbers:
        with suppress(InputError), reading("An example"):
            yield load_example(layout.example_path(folder, number))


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
        ``switched_off`` (channels), ``private_stretches_s`` (when the participant had switched
        off), ``notes``, ``sound()`` and ``recording()``.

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
        first, shift, previous = last, int(shifts[anchor]), anchor
        anchors = anchors[slipped[0] + 1 :]
    return [*runs, (first, int(counts.sum()), shift)]
