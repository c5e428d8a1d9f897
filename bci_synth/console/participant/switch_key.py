"""The key that is the participant's switch. A USB switch is a keyboard with one key."""

import math
import time

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication, QLineEdit
from typing_extensions import override

from bci_synth.loop.switch import BOUNCE_S

_ENTER_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


class SwitchKey(QObject):
    """Listens in every window, since a key goes to whichever one has the keyboard."""

    pressed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._keys: tuple[Qt.Key, ...] = ()
        self._pressed_s = -math.inf

    def listen(self, name: str) -> None:
        """`name` is the setting `screen.switch_key`."""
        self._keys = _ENTER_KEYS if name == "Enter" else (Qt.Key[f"Key_{name}"],)
        if application := QApplication.instance():
            application.installEventFilter(self)

    def stop(self) -> None:
        if application := QApplication.instance():
            application.removeEventFilter(self)

    @override
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.KeyPress or not isinstance(event, QKeyEvent):
            return False
        if event.key() not in self._keys:
            return False
        fields = (watched, QApplication.focusWidget())
        if self._keys == _ENTER_KEYS and any(isinstance(f, QLineEdit) and f.text() for f in fields):
            return False  # it ends the experimenter's note
        before_s, self._pressed_s = self._pressed_s, time.perf_counter()
        if not event.isAutoRepeat() and self._pressed_s - before_s >= BOUNCE_S:
            self.pressed.emit()
        return True
