"""The sections of a report as Qt's widgets, so that the console shows what the page does."""

from collections.abc import Callable, Sequence
from typing import Any

from PySide6 import QtWidgets
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QColor, QFont, QResizeEvent
from PySide6.QtSvgWidgets import QSvgWidget
from typing_extensions import override

from bci_synth.console.backend.remedies import in_console_words
from bci_synth.console.widgets import PHONETIC_FAMILY, Part, button, column, label, panel, row
from bci_synth.report.colours import BLUE
from bci_synth.report.page import Level, Link, Section

Block = dict[str, Any]
_HIGHEST_TABLE = 330
_EDGE_AND_TINT = {
    "neutral": ("#5b6875", "#e4e9ee"),
    "good": ("#1b7f5c", "#e9f6f0"),
    "warning": ("#9a6700", "#fdf5e1"),
    "bad": ("#c0392b", "#fcecea"),
}


def verdict_box(
    level: Level, verdict: QtWidgets.QLabel, findings: Sequence[str]
) -> QtWidgets.QFrame:
    box, (edge, tint) = QtWidgets.QFrame(), _EDGE_AND_TINT[level]
    box.setObjectName("verdict")
    box.setStyleSheet(f"#verdict {{ background: {tint}; border-left: 5px solid {edge}; }}")
    box.setLayout(column(verdict, *(_text(f"• {finding}") for finding in findings)))
    return box


def section_view(section: Section, play: Callable[[Block], object]) -> QtWidgets.QGroupBox:
    """`play` is given the block of the sound that was asked for."""
    parts: list[Part] = []
    players = None
    for block in section.blocks:
        if block["kind"] == "audio":
            if players is None:
                parts.append(holder := QtWidgets.QWidget())
                players = _Players(holder)
            players.add(block, play)
        else:
            parts += _parts_of(block)
        if caption := block.get("caption"):
            parts.append(_text(caption, "hint"))
    return panel(section.title, *parts)


def _parts_of(block: Block) -> list[Part]:
    match block:
        case {"kind": "text", "text": Link()}:
            return []  # the console does not hand a whole session to another program's volume
        case {"kind": "text", "text": text}:
            return [_text(text)]
        case {"kind": "facts", "facts": facts}:
            return [row(*(column(label(k, "hint"), label(v, "figure")) for k, v in facts.items()))]
        case {"kind": "details", "details": details}:
            lines = QtWidgets.QFormLayout(holder := QtWidgets.QWidget())
            lines.setContentsMargins(0, 0, 0, 0)
            for name, text in details.items():
                lines.addRow(heading := label(name, "hint"), _text(str(text)))
                heading.setAlignment(Qt.AlignmentFlag.AlignTop)
            return [holder]
        case {"kind": "chart", "svg": svg}:
            return [_Picture(svg)]
        case {"kind": "table"}:
            return [_Table(block["header"], block["rows"])]
        case {"kind": "guesses"}:
            table, switch = _Table(block["header"], block["rows"]), QtWidgets.QCheckBox()
            table.hide()
            switch.setText(f"Show: {block['title']}")
            switch.toggled.connect(table.setVisible)
            return [switch, table]
        case {"kind": "shares"}:
            return [_shares(block)]
    raise ValueError(f"The console cannot show a block of the kind {block['kind']!r}.")


def _text(text: str, style: str = "") -> QtWidgets.QLabel:
    widget = label(text, style, wrap=True)
    widget.setMinimumWidth(1)  # or a long path would widen the window
    return widget


class _Players(QtWidgets.QGridLayout):
    """Two to a row."""

    def add(self, block: Block, play: Callable[[Block], object]) -> None:
        line, side = divmod(self.count() // 2, 2)
        name = _text(block["label"])
        name.setFont(QFont(PHONETIC_FAMILY))
        self.setContentsMargins(0, 0, 0, 0)
        self.addWidget(button("Play", lambda: play(block)), line, 2 * side)
        self.addWidget(name, line, 2 * side + 1)
        self.setColumnStretch(2 * side + 1, 1)


class _Picture(QSvgWidget):
    """As wide as there is room for, and in proportion."""

    def __init__(self, svg: str) -> None:
        super().__init__()
        self.load(svg.encode())
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed)

    @override
    def resizeEvent(self, event: QResizeEvent) -> None:
        size = self.renderer().defaultSize()
        self.setFixedHeight(round(self.width() * size.height() / size.width()))


class _Table(QtWidgets.QTableWidget):
    """As high as its rows, up to where it scrolls. The widest columns share the room."""

    def __init__(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        super().__init__(len(rows), len(header))
        self.setHorizontalHeaderLabels(header)
        self.setEditTriggers(QtWidgets.QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QtWidgets.QTableWidget.SelectionMode.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setFrameShape(QtWidgets.QTableWidget.Shape.NoFrame)
        self.setShowGrid(False)
        self.setStyleSheet(f'* {{ font-family: "{PHONETIC_FAMILY}"; }}')  # the header's too
        self.verticalHeader().hide()
        for line, cells in enumerate(rows):
            for place, cell in enumerate(cells):
                self.setItem(line, place, QtWidgets.QTableWidgetItem(in_console_words(cell)))
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.resizeColumnsToContents()
        widths = [self.columnWidth(place) for place in range(len(header))]
        for place, width in enumerate(widths):
            self.setColumnWidth(place, width + 14)
            if width > 0.7 * max(widths):
                stretch = QtWidgets.QHeaderView.ResizeMode.Stretch
                self.horizontalHeader().setSectionResizeMode(place, stretch)
        # The columns only get their widths after the table has got its own.
        self._refit = QTimer(self, singleShot=True, interval=0)
        self._refit.timeout.connect(self._fit_rows)
        self.horizontalHeader().sectionResized.connect(lambda *_: self._refit.start())
        self._refit.start()

    def _fit_rows(self) -> None:
        self.resizeRowsToContents()
        height = self.horizontalHeader().height() + self.verticalHeader().length()
        if self.horizontalHeader().length() > self.viewport().width():
            height += self.horizontalScrollBar().sizeHint().height()
        self.setFixedHeight(min(height, _HIGHEST_TABLE))


def _shares(block: Block) -> QtWidgets.QTableWidget:
    rows = [
        [name, *(f"{100 * share:.0f}" if share else "·" for share in shares)]
        for name, shares in block["rows"].items()
    ]
    table = _Table([block["corner"], *block["names"]], rows)
    table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignCenter)
    table.horizontalHeader().setMinimumSectionSize(34)  # "100" fits; a larger table scrolls
    table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
    for line, shares in enumerate(block["rows"].values()):
        for place, share in enumerate([0.0, *shares]):
            item, colour = table.item(line, place), QColor(BLUE)
            assert item
            colour.setAlphaF(share)
            item.setBackground(colour)
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            if share > 0.7:
                item.setForeground(QColor("white"))
    return table
