"""The line that tells the participant whether they can be heard, and whether they are recorded."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from bci_synth.console.backend.messages import Exposure
from bci_synth.console.participant.lettering import DIM, WHITE, part_of, write
from bci_synth.report.colours import ORANGE, SKY

# By (heard, recorded). None is for while the run does not answer, when anything may be true.
_WORDS: dict[str, dict[tuple[bool, bool] | None, str]] = {
    "en": {
        (True, True): "You can be heard, and you are recorded",
        (False, True): "You are not heard, but you are recorded",
        (False, False): "You are not heard, and not recorded",
        None: "No contact: you may be heard and recorded",
    },
    "fr": {
        (True, True): "On peut vous entendre, et on vous enregistre",
        (False, True): "On ne vous entend pas, mais on vous enregistre",
        (False, False): "On ne vous entend pas, on ne vous enregistre pas",
        None: "Sans liaison : on peut vous entendre et vous enregistrer",
    },
}
_LOUDSPEAKER = ((0.2, 0.36), (0.42, 0.36), (0.74, 0.12), (0.74, 0.88), (0.42, 0.64), (0.2, 0.64))


def words_for(exposure: Exposure | None, language: str) -> str:
    return _WORDS[language][(exposure.heard, exposure.recorded) if exposure else None]


def draw_exposure(
    painter: QPainter, place: QRectF, exposure: Exposure | None, language: str
) -> None:
    """The words, between a loudspeaker and a recorder's dot. What does not hold is crossed out."""
    heard, recorded = (exposure.heard, exposure.recorded) if exposure else (True, True)
    size = min(place.height(), 0.08 * place.width())
    words = write(painter, [(words_for(exposure, language), WHITE)], part_of(place, 0, 1, 0.1, 0.8))
    left, right = QRectF(0, 0, size, size), QRectF(0, 0, size, size)
    left.moveCenter(QPointF(words.left() - 0.8 * size, words.center().y()))
    right.moveCenter(QPointF(words.right() + 0.8 * size, words.center().y()))
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(SKY if heard else DIM))
    painter.drawPolygon([part_of(left, y, 0, x, 0).topLeft() for x, y in _LOUDSPEAKER])
    painter.setBrush(QColor(ORANGE if recorded else DIM))
    painter.drawEllipse(right.center(), 0.3 * size, 0.3 * size)
    painter.setPen(QPen(QColor(WHITE), size / 10))
    for holds, sign in ((heard, left), (recorded, right)):
        if not holds:
            inner = part_of(sign, 0.1, 0.8, 0.1, 0.8)
            painter.drawLine(inner.bottomLeft(), inner.topRight())
