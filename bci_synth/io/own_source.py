"""An object of the user's own as a source."""

import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Protocol

from numpy.typing import ArrayLike
from typing_extensions import override

from bci_synth.core.frames import Tick
from bci_synth.core.framing import Framer
from bci_synth.core.source import Source
from bci_synth.core.streams import Samples, StreamInfo
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_WAIT_S = 0.0005  # after a read that brought no whole frame, so that polling does not fill a core
_FASTEST_CLOCK = 1.01  # a source's, against ours


class SampleReader(Protocol):
    """What `start_session` asks of a user's source."""

    streams: Sequence[StreamInfo]

    def read(self) -> Mapping[str, ArrayLike] | None: ...


class OwnSource(Source):
    """It sets its own pace, as an amplifier does, so no frame is ever waited for or skipped."""

    kind = "script"

    def __init__(self, reader: SampleReader, realtime: bool) -> None:
        streams = getattr(reader, "streams", None)
        is_listed = isinstance(streams, Sequence) and len(streams) > 0
        if not (is_listed and all(isinstance(info, StreamInfo) for info in streams or ())):
            raise InputError("A source needs `streams`: a list with a StreamInfo for each stream.")
        if not callable(getattr(reader, "read", None)):
            raise InputError("A source needs a method `read`, which gives its next samples.")
        self.streams = tuple(reader.streams)
        if len({info.name for info in self.streams}) < len(self.streams):
            raise InputError("Two of the source's streams have the same name. Rename one of them.")
        self.name, self.realtime, self.hears_feedback = type(reader).__name__, realtime, realtime
        self.simulated = bool(getattr(reader, "simulated", False))
        self._reader, self._framer = reader, Framer(self.streams)
        self._waiting: deque[dict[str, Samples]] = deque()
        self._delay_s = float(getattr(reader, "delay_s", 0.0))
        self._read_s, self._taken_s = 0.0, math.inf

    @override
    def read(self) -> Tick | None:
        while not self._waiting:
            try:
                if (chunks := self._reader.read()) is None:
                    return None
                self._read_s = time.perf_counter()
                self._waiting += self._framer.process(self._by_stream(chunks))
            except InputError:
                raise
            except Exception as error:  # whatever it is, the session must be saved
                raise InputError(f"{type(error).__name__}: {error}") from error
            if self.realtime and not self._waiting:
                time.sleep(_WAIT_S)
        samples = self._waiting.popleft()
        # A frame was taken before all that came with it, and 10 ms after the one before it, however
        # late it is read. The participant's switch relies on that to keep a backlog out.
        latest_s = self._read_s - self._delay_s - len(self._waiting) / FRAME_RATE_HZ
        self._taken_s = min(latest_s, self._taken_s + _FASTEST_CLOCK / FRAME_RATE_HZ)
        return Tick(samples, dict.fromkeys(samples, self._taken_s))

    def _by_stream(self, chunks: object) -> Mapping[str, Samples]:
        if not isinstance(chunks, Mapping):
            raise InputError(
                f"{self.name}.read gave a {type(chunks).__name__}. It must give a dict such as "
                f"{{{self.streams[0].name!r}: samples}}, or None at the end."
            )
        return chunks
