"""One LSL stream as we receive it: on our clock, and back by itself after a break."""

import statistics
import threading
import time
from collections import deque
from typing import Any

import numpy as np
import pylsl
from numpy.typing import NDArray
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from bci_synth.core.events import (
    Button,
    Event,
    Finish,
    OtherMarker,
    StartTrial,
    StopTrial,
)
from bci_synth.core.streams import Samples
from bci_synth.io.lsl.network import clock_offset_s, describe_stream, is_button
from bci_synth.settings import InputSettings
from calibration.trial_table import marks_an_end
from corpora.errors import InputError
from corpora.phonemes import normalise_labels

_CONNECT_S = 5.0
_BUFFER_S = 60
_LARGEST_PULL_S = 0.05
_MOST_MARKERS = 256
_SHORTEST_STALL_S = 0.06
_CLOCK_JUMP_S = 0.25
_IMPLAUSIBLE_AGE_S = 5.0
_BUTTON_WORDS = {"button_down": True, "press": True, "button_up": False, "release": False}


class Connection:
    """liblsl's own recovery tells of nothing, so this does without it and looks out by itself."""

    def __init__(self, stream: pylsl.StreamInfo) -> None:
        self.name: str = stream.name()
        self.warnings: deque[str] = deque()
        self.description: Any = None  # pylsl's full StreamInfo
        self.lost = False
        self.wanted_back = False
        self._closed = threading.Event()
        self._local_offset_s = clock_offset_s()
        try:
            self._connect(stream)
        except (LostError, LslTimeoutError) as error:
            raise InputError(
                f"The LSL stream {self.name!r} was found but does not answer. Check that it still "
                "runs, and that no firewall blocks ports 16571-16604."
            ) from error

    def open(self) -> None:
        """Start receiving."""
        try:
            self._inlet.open_stream(_CONNECT_S)
        except (LostError, LslTimeoutError):
            self.lost = True
        threading.Thread(target=self._look_after, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._inlet.close_stream()

    def pull(
        self, into: NDArray | None = None, wait_s: float = 0.0, fewest: int = 1
    ) -> tuple[NDArray, NDArray]:
        """What has come, with times by `time.perf_counter`. Waits up to `wait_s` for `fewest`.

        liblsl checks neither the dtype nor the order of `into`: it must be `dtype`, in rows.
        """
        most = _MOST_MARKERS if into is None else len(into)
        try:
            if not self.lost:
                waiting = min(fewest, most) if wait_s else None
                values, times = self._inlet.pull_chunk(wait_s, most, into, waiting, as_numpy=True)
                return values, times + self._offset_s
        except LostError:
            self.lost = True
        time.sleep(wait_s)
        return np.empty((0, 1)), np.empty(0)

    def _connect(self, stream: pylsl.StreamInfo) -> None:
        inlet = pylsl.StreamInlet(stream, max_buflen=_BUFFER_S, recover=False)
        description = inlet.info(_CONNECT_S)
        if self.description is not None:
            if _montage(description) != _montage(self.description):
                self._refused = stream.uid()
                self.warnings.append(
                    f"Stream {self.name!r} is back with other channels, and is ignored."
                )
                return
            inlet.open_stream(_CONNECT_S)
        self._offset_s = inlet.time_correction(_CONNECT_S) + self._local_offset_s
        self._inlet, self.description, self._refused = inlet, description, ""
        self.dtype = inlet.np_dtype
        self.lost = False

    def _look_after(self) -> None:
        while not self._closed.wait(0.2):
            try:
                if self.lost or self.wanted_back:
                    self._reconnect()
                else:
                    self._offset_s = self._inlet.time_correction(1.0) + self._local_offset_s
            except (LostError, LslTimeoutError):
                continue  # the next pull finds out, or the next turn succeeds

    def _reconnect(self) -> None:
        namesakes = [s for s in pylsl.resolve_streams(0.2) if s.name() == self.name]
        same = [s for s in namesakes if s.source_id() == self.description.source_id()]
        ignored = (self._refused, "" if self.lost else self.description.uid())
        if len(same) == 1 and same[0].uid() not in ignored:
            self._connect(same[0])


class SignalInlet:
    """Holds a regular stream's samples, in µV, until a frame takes them."""

    def __init__(self, connection: Connection, settings: InputSettings) -> None:
        self.connection = connection
        self.info, factors, self.notes = describe_stream(connection.description, settings)
        self._factors = None if set(factors) == {1.0} else np.array(factors, np.float32)
        self._most = max(round(_LARGEST_PULL_S * self.info.rate_hz), 64)
        # Samples land in one buffer that is used again and again; `held` of them from `_first` on.
        self._values = np.empty((2 * self._most, len(self.info.channels)), connection.dtype)
        self._times_s = np.empty(len(self._values))
        self._first = 0
        self._pauses_s = deque([0.1], maxlen=25)
        self._newest_s: float | None = None
        self._shift_s = 0.0
        self.held = 0
        self.arrived_s = time.perf_counter()

    @property
    def started(self) -> bool:
        return self._newest_s is not None

    def stalled(self, now_s: float) -> bool:
        """Silent for much longer than this stream's usual pause between chunks."""
        quiet_s = now_s - self.arrived_s
        return quiet_s > _SHORTEST_STALL_S and quiet_s > 3 * statistics.median(self._pauses_s)

    def poll(self, wait_s: float = 0.0, fewest: int = 1) -> None:
        before = self.held
        while self._pull(wait_s, fewest) == self._most:
            wait_s = 0.0
        if self.held > before:
            now_s, new = time.perf_counter(), slice(self._first + before, self._first + self.held)
            self._follow_clock(float(self._times_s[new][-1]), now_s)
            self._times_s[new] += self._shift_s
            self._pauses_s.append(now_s - self.arrived_s)
            self.arrived_s = now_s

    def count_until(self, time_s: float) -> int:
        """How many of the held samples were taken up to then."""
        early = np.flatnonzero(self._times_s[self._first : self._first + self.held] <= time_s)
        return int(early[-1]) + 1 if len(early) else 0

    def take(self, count: int) -> tuple[Samples, float]:
        """The oldest samples, and the time of the newest among them (NaN if there are none)."""
        values = self._values[self._first : self._first + count]
        samples = values.astype(np.float32)
        if self._factors is not None:
            samples *= self._factors
        self._first += count
        self.held -= count
        return samples, float(self._times_s[self._first - 1]) if count else np.nan

    def _pull(self, wait_s: float, fewest: int) -> int:
        if self._first >= self.held or self._first + self.held + self._most > len(self._values):
            self._make_room()
        end = self._first + self.held
        _, times_s = self.connection.pull(self._values[end : end + self._most], wait_s, fewest)
        self._times_s[end : end + len(times_s)] = times_s
        self.held += len(times_s)
        return len(times_s)

    def _make_room(self) -> None:
        """Move what is held to the front, of a larger buffer if a backlog calls for one."""
        kept = slice(self._first, self._first + self.held)
        values, times_s = self._values[kept], self._times_s[kept]
        if self.held + self._most > len(self._values):
            self._values = np.empty((2 * len(self._values), values.shape[1]), values.dtype)
            self._times_s = np.empty(len(self._values))
        self._values[: self.held], self._times_s[: self.held], self._first = values, times_s, 0

    def _follow_clock(self, stamp_s: float, now_s: float) -> None:
        """Where timestamps cannot be true, count from the moment of arrival instead."""
        shifted_s = stamp_s + self._shift_s
        oldest_s = (
            now_s - _IMPLAUSIBLE_AGE_S if self._newest_s is None else self._newest_s - _CLOCK_JUMP_S
        )
        if not oldest_s < shifted_s < now_s + _CLOCK_JUMP_S:
            is_true_again = abs(now_s - stamp_s) < _CLOCK_JUMP_S
            self._shift_s = 0.0 if is_true_again else now_s - stamp_s
            if not is_true_again:
                self.connection.warnings.append(
                    f"The clock of stream {self.info.name!r} is off by {-self._shift_s:+.1f} s. "
                    "Its samples are timed by their arrival, so latency_ms lacks their transport."
                )
        self._newest_s = stamp_s + self._shift_s


class MarkerInlet:
    """Turns a marker or button stream into events."""

    def __init__(self, connection: Connection, language: str) -> None:
        self.connection = connection
        self._language = language
        self.is_button = is_button(connection.description)
        self._pressed = False
        self._waiting: deque[tuple[float, Event]] = deque()

    def take(self, until_s: float) -> list[Event]:
        values, times = self.connection.pull()
        now_s = time.perf_counter()
        for value, time_s in zip(values[:, 0], times, strict=True):
            if event := self._translate(value):
                # A marker stamped in the future would otherwise hold up all that follow.
                self._waiting.append((now_s if time_s > now_s + _CLOCK_JUMP_S else time_s, event))
        due = []
        while self._waiting and self._waiting[0][0] <= until_s:
            due.append(self._waiting.popleft()[1])
        return due

    def _translate(self, value: bytes | float) -> Event | None:
        label = value.decode(errors="replace").strip() if isinstance(value, bytes) else f"{value:g}"
        word = label.lower().replace(" ", "_")
        if word in _BUTTON_WORDS or (self.is_button and not word[:1].isalpha()):
            was, self._pressed = self._pressed, _BUTTON_WORDS.get(word, word not in ("0", "-0", ""))
            return Button(self._pressed) if self._pressed != was else None
        if word == "finish":
            return Finish()
        if marks_an_end(label):
            return StopTrial()
        # Digits are trigger codes, though "2" and "9" are also vowels in SAMPA.
        phoneme = None if label.isdigit() else normalise_labels([label], self._language).get(label)
        return StartTrial(phoneme) if phoneme else OtherMarker(label)


def _montage(description: pylsl.StreamInfo) -> tuple[object, ...]:
    if description.nominal_srate() == 0:
        return (description.channel_count(), description.channel_format())
    return (*describe_stream(description, InputSettings())[:2], description.channel_format())
