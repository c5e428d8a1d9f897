"""Keeps a user's model or synthesiser from taking the session down with it."""

from collections.abc import Callable
from typing import TypeVar

from bci_synth.core.deadline import Caller
from bci_synth.core.events import Alert, CodeFailed, Event
from bci_synth.core.frames import Tick
from bci_synth.core.own_code import is_own
from corpora.errors import InputError

Result = TypeVar("Result")

_SILENT_FRAMES = 100  # after a failure, before the next try
_WARN_AGAIN_FRAMES = 3000


class OwnGuard:
    """What raises, stalls or gives NaN is left silent for a second, and is then tried again.

    A stall depends on timing, so each failure is added to its tick. The session records it there,
    and a replay then fails in the same frame without being asked.
    """

    def __init__(self, part: str, name: str, tell: Callable[[Event], None]) -> None:
        self._part, self._name, self._tell = part, name, tell
        self._caller = Caller() if is_own(name) else None
        self._tick, self._frame = Tick({}, {}), -1
        self._try_at = self._warn_at = 0

    def begin(self, tick: Tick) -> None:
        """A frame begins."""
        self._tick, self._frame = tick, self._frame + 1

    @property
    def is_silenced(self) -> bool:
        return self._frame < self._try_at

    def attempt(self, action: Callable[[], Result]) -> Result | None:
        """None if it fails, or has lately. Our own code is simply called."""
        if self._caller is None:
            return action()
        if self.is_silenced:
            return None
        tick, frame = self._tick, self._frame
        recorded = (e for e in tick.events if isinstance(e, CodeFailed) and e.part == self._part)
        if (failure := next(recorded, None)) is None:
            try:
                return self._caller.call(action)
            except InputError as error:
                tick.events.append(failure := CodeFailed(self._part, str(error)))
        self._try_at = frame + _SILENT_FRAMES
        if frame >= self._warn_at:
            self._warn_at = frame + _WARN_AGAIN_FRAMES
            self._tell(
                Alert(
                    f"The {self._part} {self._name} has failed: {failure.cause} The voice is "
                    "silent until it works again."
                )
            )
        return None
