"""The console's look, and the few widgets that every page uses."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import matplotlib
from PySide6.QtCore import QSignalBlocker, Qt, QUrl
from PySide6.QtGui import QDesktopServices, QFontDatabase, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QGroupBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSlider,
    QVBoxLayout,
    QWidget,
)
from typing_extensions import override

from bci_synth.report.colours import BLUE, INK, RED

Widget = TypeVar("Widget", bound=QWidget)

# Qt misplaces the tilde of /ɔ̃/ and /ɛ̃/ in common sans fonts, and so shows another vowel.
PHONETIC_FAMILY = "DejaVu Serif"

STYLE = f"""
QWidget {{ color: {INK}; font-size: 13px; }}
QMainWindow, QStackedWidget, #form {{ background: #f3f5f7; }}
QGroupBox {{ background: white; border: 1px solid #d9dee3; border-radius: 6px;
    padding-top: 20px; font-weight: bold; }}
QGroupBox::title {{ subcontrol-origin: padding; left: 9px; top: 5px; }}
QPushButton, QComboBox, QLineEdit, QAbstractSpinBox, QListWidget {{ background: white; }}
QPushButton {{ border: 1px solid #b8c1ca; border-radius: 4px; padding: 5px 10px; }}
QPushButton:checked {{ background: #d6e9f5; border-color: {BLUE}; }}
QPushButton:disabled, QAbstractSpinBox:disabled, QCheckBox:disabled, QLineEdit:disabled,
    QComboBox:disabled {{ color: #9aa5b1; }}
#primary {{ background: {BLUE}; color: white; border: none; font-size: 16px; padding: 10px 24px; }}
#primary:disabled {{ background: #9aa5b1; }}
#mute {{ border: 3px solid {RED}; color: {RED}; font-size: 24px; font-weight: bold;
    padding: 16px; }}
#mute:checked {{ background: {RED}; color: white; }}
#title {{ font-size: 22px; font-weight: bold; }}
#figure {{ font-size: 17px; }}
#cue, #phoneme, #log {{ font-family: "{PHONETIC_FAMILY}"; }}
#cue {{ font-size: 22px; }}
#phoneme {{ font-size: 17px; }}
QPushButton#phoneme {{ padding: 3px 0; }}
#hint {{ color: #616e7c; }}
#alert {{ color: {RED}; font-weight: bold; }}
"""


def install_phonetic_font() -> None:
    """From Matplotlib, which ships it everywhere."""
    font = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSerif.ttf")
    QFontDatabase.addApplicationFont(str(font))


def label(text: str = "", style: str = "", wrap: bool = False) -> QLabel:
    """Always plain text: channel names and paths are not ours to interpret."""
    widget = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    widget.setObjectName(style)
    return widget


def unfocused(widget: Widget, style: str = "") -> Widget:
    """The widget, taking no keyboard focus, because the space bar is the participant's button."""
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setObjectName(style)
    return widget


def button(text: str, action: Callable[[], object], style: str = "") -> QPushButton:
    widget = unfocused(QPushButton(text), style)
    widget.clicked.connect(lambda: action())
    return widget


def toggle(text: str, action: Callable[[bool], object], style: str = "") -> QPushButton:
    widget = unfocused(QPushButton(text), style)
    widget.setCheckable(True)
    widget.clicked.connect(lambda: action(widget.isChecked()))
    return widget


class VolumeSlider(QSlider):
    """In percent, which `figure` shows. `level` is exactly what was given, until it is moved."""

    def __init__(self, level: float) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setMaximum(200)
        self.setPageStep(2)  # a click beside the handle must make no jump
        unfocused(self)
        self.figure = label()
        self.figure.setMinimumWidth(42)
        self.valueChanged.connect(lambda percent: self.set_level(percent / 100))
        self.set_level(level)

    def set_level(self, level: float) -> None:
        """Emits nothing."""
        self.level = level
        self.figure.setText(f"{100 * level:.3g}%")
        with QSignalBlocker(self):
            self.setValue(round(100 * level))

    @override
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling past it must not change what the participant hears


Part = QWidget | QBoxLayout | None  # None is a stretch


def row(*parts: Part) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts)


def column(*parts: Part) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts)


def panel(title: str, *parts: Part) -> QGroupBox:
    box = QGroupBox(title)
    box.setLayout(column(*parts))
    return box


def open_report(path: Path) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.resolve())))


def _filled(layout: QBoxLayout, parts: tuple[Part, ...]) -> QBoxLayout:
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part)
        else:
            layout.addLayout(part)
    return layout
