"""Writes a session as it happens, from a thread of its own."""

import contextlib
import errno
import json
import os
import platform
import shutil
import threading
import wave
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import numpy as np

from bci_synth.core.events import NewExample
from bci_synth.core.frames import Frame, Tick
from bci_synth.core.outputs import write_json
from bci_synth.core.streams import StreamInfo
from bci_synth.io.sessions import layout
from bci_synth.io.sessions.event_log import EventEncoder
from bci_synth.io.sessions.parts import link_to, read_header
from bci_synth.io.sessions.start import SessionStart
from bci_synth.settings import Settings
from bci_synth.settings_file import save_settings
from bci_synth.synthesis.voice import save_voice
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_WRITE_EVERY_FRAMES = 10
_SYNC_EVERY_S = 1.0
_MOST_WAITING_BYTES = 2e9
_RESERVE_BYTES = 16 << 20  # given back at the end, so that a full disk still takes the decoder
OPEN_ENDED_S = 600.0
_OTHER_BYTES_PER_S = 500e3  # features, fits, frames and sound
_LIBRARIES = ("bci-synth", "numpy", "scipy", "numba", "pylsl", "sounddevice")


def raw_bytes_per_second(streams: Sequence[StreamInfo]) -> float:
    return layout.RAW_DTYPE.itemsize * sum(info.rate_hz * len(info.channels) for info in streams)


def bytes_needed(streams: Sequence[StreamInfo], settings: Settings, duration_s: float) -> float:
    """About how much of the disk a session takes."""
    raw = raw_bytes_per_second(streams) if settings.session.save_raw else 0
    return duration_s * (raw + _OTHER_BYTES_PER_S) + _RESERVE_BYTES


def free_bytes(folder: Path) -> int:
    """On the disk of a folder, which need not exist yet."""
    folder = folder.resolve()
    return shutil.disk_usage(next(f for f in (folder, *folder.parents) if f.exists())).free


def check_free_space(start: SessionStart, duration_s: float | None, out: Path | str | None) -> None:
    """Refuse a disk that the run would fill. A run with no known end counts as ten minutes."""
    place = Path(out or ".").resolve()
    duration_s = duration_s or OPEN_ENDED_S
    needed = bytes_needed(start.source.streams, start.settings, duration_s)
    free = free_bytes(place)
    if needed > free:
        raise InputError(
            f"{duration_s:.0f} s of this session need {needed / 1e9:.2f} GB, but {place} has "
            f"{free / 1e9:.2f} GB free. Choose another disk with --out, or set "
            "session.save_raw = false (such a session cannot be replayed)."
        )


class SessionWriter:
    """`add` only queues. A frame's record is written after all that it refers to, so whatever
    stops the program, frames.bin tells how much of the session is whole.

    If writing fails, `failure` says why and nothing more is written.
    """

    def __init__(self, folder: Path, start: SessionStart, coordinates: Sequence[str]) -> None:
        self.failure: str | None = None
        self._folder, self._realtime = folder, start.source.realtime
        self._streams = [info.name for info in start.source.streams]
        self._dtype = layout.frame_dtype(len(self._streams), len(coordinates))
        bytes_per_second = raw_bytes_per_second(start.source.streams) + 1e6
        self._most_waiting = _MOST_WAITING_BYTES / bytes_per_second * FRAME_RATE_HZ
        self._waiting: deque[tuple[Tick, Frame]] = deque()
        self._unsynced: deque[Path] = deque()
        self._encoder = EventEncoder(folder, self._unsynced)
        for name in ("models", "lessons"):
            (folder / name).mkdir()
        (folder / ".reserve").write_bytes(os.urandom(1 << 20) * (_RESERVE_BYTES >> 20))
        save_voice(start.voice, folder / "voice")
        with_own_voice = start.settings.model_copy(update={"voice": Path("voice")})
        save_settings(with_own_voice, folder / "settings.toml")
        for example in start.examples:
            self._encoder.encode(NewExample(example))

        raw_files = range(len(self._streams) if start.settings.session.save_raw else 0)
        paths = [folder / layout.FRAMES, folder / layout.EVENTS, folder / layout.SOUND]
        self._files: list[IO[bytes]] = [
            path.open("xb") for path in (*paths, *(layout.raw_path(folder, i) for i in raw_files))
        ]
        self._sound = wave.open(self._files[2], "wb")  # noqa: SIM115 - closed in close()
        self._sound.setparams((1, 2, start.voice.rate_hz, 0, "NONE", ""))
        self._sound.writeframes(b"")
        self._files[2].flush()
        write_json(folder / "session.partial", _header(start, coordinates, folder))
        (folder / "session.partial").rename(folder / layout.HEADER)
        self._unsynced += [folder / layout.HEADER, *(folder / "voice").iterdir()]

        self._closing, self._due = threading.Event(), threading.Event()
        # Waiting for the disk has its own thread: it must not hold up handing over to the system.
        tasks = [self._keep_syncing, self._keep_writing] if self._realtime else [self._keep_syncing]
        self._threads = [threading.Thread(target=task, daemon=True) for task in tasks]
        for thread in self._threads:
            thread.start()

    def add(self, tick: Tick, frame: Frame) -> None:
        if self.failure:
            return
        self._waiting.append((tick, frame))
        if not self._realtime and len(self._waiting) >= FRAME_RATE_HZ // 2:
            self._guarded(self._write_waiting)
        elif len(self._waiting) > self._most_waiting:
            self.failure = "the disk cannot keep up with the samples"
        elif frame.index % _WRITE_EVERY_FRAMES == 0:
            self._due.set()  # just after a frame, the loop has no need of the interpreter

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._due.set()
        for thread in self._threads:
            thread.join()
        (self._folder / ".reserve").unlink(missing_ok=True)
        self._guarded(self._write_waiting)
        self._guarded(self._sync)
        for close in (self._sound.close, *(file.close for file in self._files)):
            with contextlib.suppress(OSError):  # `failure` has already told of it
                close()

    def _keep_writing(self) -> None:
        while not self._closing.is_set():
            self._due.wait()
            self._due.clear()
            self._guarded(self._write_waiting)

    def _keep_syncing(self) -> None:
        while not self._closing.wait(_SYNC_EVERY_S):
            self._guarded(self._sync)

    def _guarded(self, task: Callable[[], None]) -> None:
        try:
            if not self.failure:
                task()
        except OSError as error:
            self.failure = "the disk is full" if error.errno == errno.ENOSPC else str(error)

    def _sync(self) -> None:
        folders = set()
        while self._unsynced:
            with (path := self._unsynced.popleft()).open("r+b") as finished:
                os.fsync(finished.fileno())
            folders.add(path.parent)
        for folder in folders:
            _sync_folder(folder)
        for file in reversed(self._files):
            os.fsync(file.fileno())
        if self._realtime and hasattr(os, "posix_fadvise"):
            # Or the system keeps them all in memory, and stalls the loop while it finds the room.
            for file in self._files[3:]:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def _write_waiting(self) -> None:
        frames_file, events_file, _, *raw_files = self._files
        while batch := [self._waiting.popleft() for _ in range(min(len(self._waiting), 50))]:
            records = []
            for tick, frame in batch:
                for name, file in zip(self._streams, raw_files, strict=False):
                    file.write(np.ascontiguousarray(tick.samples[name], layout.RAW_DTYPE).data)
                for role, events in (("input", tick.events), ("output", frame.events)):
                    for event in events:
                        value = self._encoder.encode(event)
                        line = {"frame": frame.index, role: event.kind, "value": value}
                        events_file.write(json.dumps(line).encode() + b"\n")
                records.append(self._record(tick, frame))
            sound = np.concatenate([frame.sound for _, frame in batch])
            self._sound.writeframes(layout.to_pcm(sound).tobytes())
            for file in self._files[1:]:
                file.flush()
            frames_file.write(np.array(records, self._dtype).tobytes())
            frames_file.flush()

    def _record(self, tick: Tick, frame: Frame) -> tuple[Any, ...]:
        return (
            [len(tick.samples[name]) for name in self._streams],
            [tick.times_s.get(name, np.nan) for name in self._streams],
            tick.skipped,
            frame.clean,
            frame.model,
            frame.assistance,
            frame.gain,
            frame.decoded,
            frame.output,
        )


def _sync_folder(folder: Path) -> None:
    """A new file only outlasts a power cut once its name is on the disk too."""
    with contextlib.suppress(OSError):  # Windows and some network disks cannot, or need not
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _header(start: SessionStart, coordinates: Sequence[str], folder: Path) -> dict[str, Any]:
    source = start.source
    versions = {"python": platform.python_version(), "platform": platform.platform()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):  # as in a bare checkout
            versions[library] = metadata.version(library)
    return {
        "format_version": layout.FORMAT_VERSION,
        "started": start.started.isoformat(timespec="milliseconds"),
        "started_from": link_to(start.started_from, folder),
        "resumes": link_to(start.resumes, folder),
        "resumes_started": read_header(start.resumes)["started"] if start.resumes else None,
        "source": source.name,
        "source_kind": source.kind,
        "simulated": source.simulated,
        "streams": [asdict(info) for info in source.streams],
        "mains_hz": source.mains_hz,
        "marked_bad_channels": sorted(source.bad_channels),
        "positions_mm": source.positions_mm,
        "coordinates": coordinates,
        "settings": start.settings.model_dump(mode="json"),
        "expected_phonemes": start.expected,
        "earlier_results": [result.to_json() for result in start.earlier],
        "starts_with_model": start.fit is not None,
        "starts_with_lessons": len(start.examples),
        "versions": versions,
    }
