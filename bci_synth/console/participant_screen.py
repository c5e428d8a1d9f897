"""What the participant sees (after Roussel 2021, figure 40)."""

import textwrap
import time

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QFont, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from bci_synth.console.charts import Portrait, vowel_places
from bci_synth.console.messages import Status
from bci_synth.console.widgets import PHONETIC_FAMILY
from bci_synth.report.figures import ORANGE, SKY
from bci_synth.settings import Settings
from calibration.protocols.base import Cue
from calibration.protocols.text_trials import HIGHLIGHT_AFTER_S, speaking_s
from corpora.phonemes import example_word

_TEXTS = {
    "en": {
        "baseline": "Relax and stay still",
        "paused": "Pause",
        "done": "Finished. Thank you!",
        "example": "as in “{}”",
        "ready": "Imagine saying it while the cross is shown",
        "paced": "Imagine saying each sound while it is lit",
        "text": "Read it, then try to say it when it turns white",
        "highlight": "Read it, then try to say each word as it lights up",
        "press": "Press the button when you are ready",
        "hold": "Hold the button down while you imagine saying it",
    },
    "fr": {
        "baseline": "Détendez-vous, sans bouger",
        "paused": "Pause",
        "done": "C’est terminé. Merci !",
        "example": "comme dans « {} »",
        "ready": "Imaginez ce son tant que la croix est affichée",
        "paced": "Imaginez chaque son tant qu’il est allumé",
        "text": "Lisez, puis essayez de le dire quand le texte devient blanc",
        "highlight": "Lisez, puis essayez de dire chaque mot quand il s’allume",
        "press": "Appuyez sur le bouton pour commencer",
        "hold": "Maintenez le bouton enfoncé en imaginant ce son",
    },
}
_LINE_LETTERS = 26
_WHITE, _DIM = "#f0f0f0", "#808890"


class ParticipantScreen(QWidget):
    """`drawn` tells, once for each cue, when it was handed to the display."""

    drawn = Signal(int, float)

    def __init__(self, settings: Settings, portrait: Portrait) -> None:
        super().__init__(windowTitle="bci-synth: the participant's screen")
        self.setCursor(Qt.CursorShape.BlankCursor)
        self._settings, self._portrait = settings, portrait
        self._texts = _TEXTS[settings.screen.language]
        self._cue, self._since_s = Cue(0, "baseline"), 0.0
        # Open loop means no feedback of any kind.
        shows_vowels = settings.screen.vowel_point and settings.protocol.traits.feedback
        shows_vowels &= not settings.decoder.running_speech
        self._highlights = settings.protocol.timing == "highlight"
        self._vowels = vowel_places(portrait, settings.protocol.phonemes) if shows_vowels else {}
        self._formants_hz: NDArray[np.float64] | None = None
        self._pacing = QTimer(self, interval=33)
        self._pacing.timeout.connect(self.update)

    def show_cue(self, cue: Cue) -> None:
        self._cue, self._since_s = cue, time.perf_counter()
        moves = len(cue.sequence) > 1 or (cue.text and self._highlights)
        if cue.phase == "speak" and moves:
            self._pacing.start()
        else:
            self._pacing.stop()
        if self.isVisible():
            self.repaint()
            self._since_s = time.perf_counter()
            self.drawn.emit(cue.serial, self._since_s)

    def show_status(self, status: Status) -> None:
        if len(self._vowels) > 1:
            self._formants_hz = self._portrait.formants_hz(status.decoded)
            self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(self.rect(), "black")
            cue = self._cue
            if cue.phase in self._texts:
                self._write(painter, self._texts[cue.phase], 0.5, 0.5, 0.06)
            elif cue.text:
                self._draw_text(painter, cue.text)
            elif len(cue.sequence) > 1:
                self._draw_sequence(painter)
            elif cue.phase == "cue":
                self._write(painter, cue.sequence[0], 0.5, 0.4, 0.3)
                self._write(painter, self._example(cue.sequence[0]), 0.5, 0.66, 0.06)
            elif cue.phase == "speak" and not self._vowels:
                self._draw_cross(painter)
            if cue.phase == "cue":
                self._write(painter, self._instruction(), 0.5, 0.88, 0.04, _DIM)
            if self._vowels and (cue.phase == "speak" or not self._settings.protocol.traits.cued):
                self._draw_feedback(painter)

    def _example(self, phoneme: str) -> str:
        word = example_word(phoneme, self._settings.screen.language)
        word = word or example_word(phoneme, self._portrait.voice.language)
        return self._texts["example"].format(word) if word else ""

    def _instruction(self) -> str:
        protocol = self._settings.protocol
        if protocol.button:
            return self._texts["hold" if protocol.traits.held_button else "press"]
        if self._cue.text:
            return self._texts["highlight" if self._highlights else "text"]
        return self._texts["paced" if protocol.traits.in_sequences else "ready"]

    def _draw_cross(self, painter: QPainter, y: float = 0.5, size: float = 0.05) -> None:
        painter.setPen(QPen(QColor(_WHITE), self.height() * size / 5))
        centre, arm = QPointF(self.width() / 2, y * self.height()), size * self.height()
        for reach in (QPointF(arm, 0), QPointF(0, arm)):
            painter.drawLine(centre - reach, centre + reach)

    def _draw_sequence(self, painter: QPainter) -> None:
        """The sounds in a row; under the lit one, a bar fills during its beat."""
        cue, step = self._cue, 0.8 / len(self._cue.sequence)
        y = 0.16 if self._vowels and cue.phase == "speak" else 0.42
        for beat, phoneme in enumerate(cue.sequence):
            lit, x = cue.phase == "speak" and beat == cue.beat, 0.1 + (beat + 0.5) * step
            colour = ORANGE if lit else _DIM if cue.phase == "speak" else _WHITE
            self._write(painter, phoneme, x, y, min(0.2, step), colour)
            if cue.phase == "cue":
                self._write(painter, self._example(phoneme), x, 0.6, min(0.028, step / 7))
            if lit:
                share = min(
                    (time.perf_counter() - self._since_s) / self._settings.protocol.beat_s, 1
                )
                left, top = (x - step / 2) * self.width(), (y + 0.14) * self.height()
                painter.fillRect(
                    QRectF(left, top, share * step * self.width(), 0.015 * self.height()), ORANGE
                )

    def _draw_text(self, painter: QPainter, text: str) -> None:
        """Grey while it is read, and white while it is said. A highlight may go through it."""
        lines = textwrap.wrap(text, max(_LINE_LETTERS, round(3 * len(text) ** 0.5)))
        size = min(
            0.12, 1.5 * self.width() / self.height() / max(map(len, lines)), 0.5 / len(lines)
        )
        speaking, lit = self._cue.phase == "speak", 0.0
        if speaking and self._highlights:
            shown_s = time.perf_counter() - self._since_s - HIGHLIGHT_AFTER_S
            lit = sum(map(len, lines)) * shown_s / speaking_s(text, self._settings.protocol)
        for index, line in enumerate(lines):
            y = 0.45 + 1.3 * size * (index - (len(lines) - 1) / 2)
            self._write(painter, line, 0.5, y, size, _WHITE if speaking else _DIM)
            if lit > 0:
                width = painter.fontMetrics().horizontalAdvance(line)
                left = (self.width() - width) / 2
                painter.setClipRect(QRectF(0, 0, left + width * lit / len(line), self.height()))
                self._write(painter, line, 0.5, y, size, ORANGE)
                painter.setClipping(False)
            lit -= len(line)

    def _draw_feedback(self, painter: QPainter) -> None:
        places = np.array(list(self._vowels.values()))
        low, span = places.min(axis=0), np.ptp(places, axis=0) + 1

        def place(formants_hz: NDArray[np.float64]) -> tuple[float, float]:
            down, front = np.clip((formants_hz - low) / span, -0.15, 1.15)
            return 0.75 - 0.5 * front, 0.42 + 0.45 * down

        if len(self._cue.sequence) <= 1 and self._cue.phase == "speak":
            self._draw_cross(painter, 0.18, 0.04)
        if self._formants_hz is not None and np.isfinite(self._formants_hz).all():
            x, y = place(self._formants_hz)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(f"#90{SKY[1:]}"))
            radius = 0.05 * self.height()
            painter.drawEllipse(QPointF(x * self.width(), y * self.height()), radius, radius)
        for phoneme, formants_hz in self._vowels.items():
            colour = ORANGE if phoneme == self._cue.phoneme else _DIM
            self._write(painter, phoneme, *place(formants_hz), 0.07, colour)

    def _write(
        self, painter: QPainter, text: str, x: float, y: float, size: float, colour: str = _WHITE
    ) -> None:
        """Centred on (x, y). Places and sizes are shares of the screen."""
        font = QFont(PHONETIC_FAMILY)
        font.setPixelSize(max(round(size * self.height()), 1))
        painter.setFont(font)
        painter.setPen(colour)
        area = QRectF(self.rect()).translated((x - 0.5) * self.width(), (y - 0.5) * self.height())
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
