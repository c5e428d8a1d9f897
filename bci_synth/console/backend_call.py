"""A request to a process of its own, as Qt signals."""

import subprocess
import time
from pathlib import Path

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from bci_synth.console.backend.messages import Alive, Done, Order, Refused, TimedAlert
from bci_synth.console.backend.remedies import in_console_words
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.workers.link import Closed, start_process

_POLL_MS = 8
_HEARTBEAT_S = 0.25


class BackendCall(QObject):
    """Ends with exactly one of `done` and `failed`. `told` carries what comes before that.

    The heartbeat comes from the window's own thread, so it stops when the window freezes.
    """

    told = Signal(object)
    done = Signal(object)
    failed = Signal(str)

    def __init__(self, parent: QObject, name: str, request: RunRequest, out: Path | None = None):
        super().__init__(parent)
        self._process, self._link = start_process("bci_synth.console.backend.service")
        self._link.send(Order(name, request, out))
        self._beat_s = 0.0
        self._timer = QTimer(self, interval=_POLL_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    @property
    def running(self) -> bool:
        return self._timer.isActive()

    def send(self, message: object) -> None:
        self._link.send(message)

    def release(self, wait_s: float | None) -> None:
        """Close the pipes, which ends a session cleanly. After `wait_s` the process is killed."""
        self._timer.stop()
        self._link.close()
        try:
            self._process.wait(wait_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _poll(self) -> None:
        if time.perf_counter() - self._beat_s > _HEARTBEAT_S:
            self._beat_s = time.perf_counter()
            self.send(Alive())
        for message in self._link.receive():
            if isinstance(message, TimedAlert):
                message = TimedAlert(message.time_s, in_console_words(message.text))
            if not isinstance(message, Done | Refused | Closed):
                self.told.emit(message)
                continue
            self.release(wait_s=5)
            match message:
                case Done(result):
                    self.done.emit(in_console_words(result))
                case Refused(reason):
                    self.failed.emit(in_console_words(reason))
                case Closed():
                    self.failed.emit("The process ended unexpectedly; the terminal says why.")
            return
