"""One LSL stream as we receive it: on our clock, and back by itself after a break."""

import ctypes
import threading
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.events import Event
from bci_synth.core.streams import Samples, StreamInfo
from bci_synth.io.formats.description import Description, parse_description
from bci_synth.io.lsl.clock import CLOCK_JUMP_S, StreamClock
from bci_synth.io.lsl.cues import CueReader, MarkerSeries
from bci_synth.io.lsl.library import pylsl
from bci_synth.io.lsl.network import clock_offset_s
from corpora.errors import InputError

_CONNECT_S = 5.0
_BUFFER_S = 60
_LARGEST_PULL_S = 0.05
_MOST_MARKERS = 512
_NO_ANSWER = (pylsl.util.LostError, pylsl.util.TimeoutError)


class Connection:
    """liblsl's own recovery tells of nothing, so this does without it and looks out by itself."""

    def __init__(self, stream: pylsl.StreamInfo) -> None:
        self.name: str = stream.name()
        self.warnings: deque[str] = deque()
        self.description: Description
        self.offset_s = 0.0  # from the stream's clock to `time.perf_counter`
        self._source_id, self._uid = stream.source_id(), ""
        self.lost = False
        self.wanted_back = False
        self._closed = threading.Event()
        self._local_offset_s = clock_offset_s()
        try:
            self._connect(stream)
        except ValueError as error:
            raise InputError(f"Cannot use the LSL stream {self.name!r}: {error}.") from error
        except _NO_ANSWER as error:
            raise InputError(
                f"The LSL stream {self.name!r} was found but does not answer. Check that it still "
                "runs, and that no firewall blocks ports 16571-16604."
            ) from error

    def open(self) -> None:
        """Start receiving."""
        try:
            self._inlet.open_stream(_CONNECT_S)
        except _NO_ANSWER:
            self.lost = True
        threading.Thread(target=self._look_after, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._inlet.close_stream()

    def pull(
        self, into: NDArray | None = None, wait_s: float = 0.0, fewest: int = 1
    ) -> tuple[NDArray, NDArray]:
        """What has come, with its timestamps. Waits up to `wait_s` for `fewest`.

        liblsl checks neither the dtype nor the order of `into`: it must be `dtype`, in rows.
        """
        most = _MOST_MARKERS if into is None else len(into)
        try:
            if not self.lost:
                waiting = min(fewest, most) if wait_s else None
                return self._inlet.pull_chunk(wait_s, most, into, waiting, as_numpy=True)
        except pylsl.util.LostError:
            self.lost = True
        time.sleep(wait_s)
        return np.empty((0, 1)), np.empty(0)

    def _connect(self, stream: pylsl.StreamInfo) -> None:
        inlet = pylsl.StreamInlet(stream, max_buflen=_BUFFER_S, recover=False)
        if stream.channel_format() == pylsl.cf_int64:
            # pylsl cannot pull int64 on Windows, but liblsl converts whatever it is asked to.
            inlet.do_pull_chunk = pylsl.lib.fmt2pull_chunk[pylsl.cf_double64]
            inlet.value_type, inlet.np_dtype = ctypes.c_double, np.float64
        description = parse_description(inlet.info(_CONNECT_S).as_xml())
        if self._uid:
            if _montage(description) != _montage(self.description):
                self._refused = stream.uid()
                self.warnings.append(
                    f"Stream {self.name!r} is back with other channels, and is ignored."
                )
                return
            inlet.open_stream(_CONNECT_S)
        self.offset_s = inlet.time_correction(_CONNECT_S) + self._local_offset_s
        self._inlet, self.description, self._refused = inlet, description, ""
        self._uid, self.dtype = stream.uid(), inlet.np_dtype
        self.lost = False

    def _look_after(self) -> None:
        while not self._closed.wait(0.2):
            try:
                if self.lost or self.wanted_back:
                    self._reconnect()
                else:
                    self.offset_s = self._inlet.time_correction(1.0) + self._local_offset_s
            except (*_NO_ANSWER, ValueError):
                continue  # the next pull finds out, or the next turn succeeds

    def _reconnect(self) -> None:
        namesakes = [s for s in pylsl.resolve_streams(0.2) if s.name() == self.name]
        same = [s for s in namesakes if s.source_id() == self._source_id]
        ignored = (self._refused, "" if self.lost else self._uid)
        if len(same) == 1 and same[0].uid() not in ignored:
            self._connect(same[0])


class SignalInlet:
    """Holds a regular stream's samples until a frame takes them. `factors` bring them to µV."""

    def __init__(self, connection: Connection, info: StreamInfo, factors: list[float]) -> None:
        self.connection, self.info = connection, info
        self.clock = StreamClock(info.name, info.rate_hz, connection.warnings)
        self._factors = None if set(factors) == {1.0} else np.array(factors, np.float32)
        self._most = max(round(_LARGEST_PULL_S * self.info.rate_hz), 64)
        # Samples land in one buffer that is used again and again; `held` of them from `_first` on.
        self._values = np.empty((2 * self._most, len(self.info.channels)), connection.dtype)
        self._times_s = np.empty(len(self._values))
        self._first = 0
        self.held = 0

    def poll(self, wait_s: float = 0.0, fewest: int = 1) -> None:
        before = self.held
        while self._pull(wait_s, fewest) == self._most:
            wait_s = 0.0
        if self.held > before:
            new = self._times_s[self._first + before : self._first + self.held]
            self.clock.take(new, self.connection.offset_s, time.perf_counter())
        else:
            self.clock.found_nothing(time.perf_counter())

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


class MarkerInlet:
    """Turns a marker or button stream into events."""

    def __init__(self, connection: Connection, cues: CueReader) -> None:
        self.connection = connection
        kind = connection.description
        self._series = MarkerSeries(cues, connection.name, kind.is_button, kind.is_switch)

    def take(self, until_s: float) -> list[Event]:
        rows, stamps_s = self.connection.pull()
        values = self.connection.description.marker_values(rows) if len(rows) else []
        now_s = time.perf_counter()
        for value, stamp_s in zip(values, stamps_s.tolist(), strict=True):
            time_s = stamp_s + self.connection.offset_s
            # A marker stamped in the future would otherwise hold up all that follow.
            is_true = now_s - _BUFFER_S < time_s < now_s + CLOCK_JUMP_S
            self._series.add(value, time_s if is_true else now_s)
        return self._series.take(until_s)


def _montage(description: Description) -> tuple[object, ...]:
    if description.holds_markers:
        return description.n_channels, description.value_format
    channels = [(c.name, c.type, c.unit) for c in description.signal().channels]
    return description.rate_hz, description.value_format, channels
