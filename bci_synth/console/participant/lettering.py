"""Text that is as large as its place allows, whatever the window's size and shape."""

import math
import textwrap
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QFont, QFontMetricsF, QPainter

from bci_synth.console.participant.spellings import Spelling
from bci_synth.console.widgets import PHONETIC_FAMILY
from bci_synth.report.colours import SKY

WHITE, DIM = "#f0f0f0", "#889098"
_MEASURED_AT_PX = 100
_CARD_ASPECT = 0.85  # width over height, at which a card's letters and its word both fit


def part_of(area: QRectF, top: float, height: float, left: float = 0, width: float = 1) -> QRectF:
    """All four are shares of the area."""
    x, y = area.x() + left * area.width(), area.y() + top * area.height()
    return QRectF(x, y, width * area.width(), height * area.height())


def even_lines(text: str, most_letters: int) -> list[str]:
    """As few lines as will do, and as even as they can be."""
    widths = range(max(most_letters, 1), 0, -1)
    ways = [textwrap.wrap(text, width, break_long_words=False) or [text] for width in widths]
    return [lines for lines in ways if len(lines) == len(ways[0])][-1]


def fitting_px(texts: Sequence[str], place: QRectF) -> int:
    """The largest size at which each of the texts fits the place on one line."""
    metrics = QFontMetricsF(_font(_MEASURED_AT_PX))
    widest = max(1.0, *map(metrics.horizontalAdvance, texts))
    scale = min(0.92 * place.width() / widest, place.height() / metrics.height())
    return max(int(_MEASURED_AT_PX * scale), 1)


def write(
    painter: QPainter, runs: Sequence[tuple[str, str]], place: QRectF, size_px: int | None = None
) -> QRectF:
    """One centred line, of (text, colour) runs. Returns what it covers."""
    line = "".join(text for text, _ in runs)
    painter.setFont(_font(size_px or fitting_px([line], place)))
    metrics = QFontMetricsF(painter.font())
    covered = QRectF(0, 0, metrics.horizontalAdvance(line), metrics.height())
    covered.moveCenter(place.center())
    x = covered.left()
    for text, colour in runs:
        painter.setPen(colour)
        painter.drawText(QPointF(x, covered.top() + metrics.ascent()), text)
        x += metrics.horizontalAdvance(text)
    return covered


def card_places(area: QRectF, count: int) -> list[QRectF]:
    """In reading order, on as many rows as make the cards largest."""

    def height_with(columns: int) -> float:
        rows = math.ceil(count / columns)
        return min(area.width() / columns / _CARD_ASPECT, area.height() / rows)

    columns = max(range(count, 0, -1), key=height_with)
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width, height = area.width() / columns, height_with(columns)
    top = area.center().y() - rows * height / 2
    return [
        QRectF(area.x() + index % columns * width, top + index // columns * height, width, height)
        for index in range(count)
    ]


def draw_card(
    painter: QPainter, spelling: Spelling, place: QRectF, colour: str, among: Sequence[Spelling]
) -> None:
    """The letters, over their word with the sound marked. Cards `among` each other share sizes."""
    letters, word = part_of(place, 0, 0.56), part_of(place, 0.56, 0.26)
    size_px = fitting_px([other.letters for other in among], letters)
    write(painter, [(spelling.letters, colour)], letters, size_px)
    size_px = fitting_px(["".join(other.word) for other in among], word)
    before, sound, after = spelling.word
    plain, marked = (DIM, DIM) if colour == DIM else (WHITE, SKY if colour == WHITE else colour)
    covered = write(painter, [(before, plain), (sound, marked), (after, plain)], word, size_px)
    # Underlined too, for those who tell colours apart badly.
    metrics = QFontMetricsF(painter.font())
    left = covered.left() + metrics.horizontalAdvance(before)
    width = metrics.horizontalAdvance(sound)
    painter.fillRect(QRectF(left, covered.bottom(), width, max(size_px / 16, 1)), marked)
    hint = part_of(place, 0.85, 0.09)
    size_px = fitting_px([other.hint for other in among], hint)
    write(painter, [(spelling.hint, DIM)], hint, size_px)


def _font(size_px: int) -> QFont:
    font = QFont(PHONETIC_FAMILY)
    font.setPixelSize(size_px)
    return font
