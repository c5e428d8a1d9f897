"""What the participant sees (after Roussel 2021, figure 40)."""

import time

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QHideEvent, QPainter, QPaintEvent, QPen, QScreen, QShowEvent
from PySide6.QtWidgets import QWidget
from typing_extensions import override

from bci_synth.console.backend.messages import Exposure, Status
from bci_synth.console.participant.exposure import draw_exposure
from bci_synth.console.participant.lettering import (
    DIM,
    WHITE,
    card_places,
    draw_card,
    even_lines,
    fitting_px,
    part_of,
    write,
)
from bci_synth.console.participant.spellings import readable, spelling_of
from bci_synth.console.participant.switch_key import SwitchKey
from bci_synth.console.running.charts import Portrait, vowel_places
from bci_synth.report.colours import ORANGE, SKY
from bci_synth.settings import Settings
from calibration.protocols.base import Cue
from calibration.protocols.text_trials import HIGHLIGHT_AFTER_S, speaking_s

_TEXTS = {
    "en": {
        "baseline": "Relax and stay still",
        "paused": "Pause",
        "private": "You have switched off",
        "switch_on": "Press your switch to go on",
        "done": "Finished. Thank you!",
        "ready": "Imagine saying it while the cross is shown",
        "paced": "Imagine saying each sound while it is lit",
        "text": "Read it, then try to say it when it turns white",
        "highlight": "Read it, then try to say each word as it lights up",
        "press": "Press the button when you are ready",
        "hold": "Hold the button down while you imagine saying it",
        "hold_text": "Hold the button down while you try to say it",
        "free": "Try to speak whenever you like",
        "free_button": "Hold the button down while you try to speak",
    },
    "fr": {
        "baseline": "Détendez-vous, sans bouger",
        "paused": "Pause",
        "private": "Vous avez coupé votre voix",
        "switch_on": "Appuyez sur votre interrupteur pour reprendre",
        "done": "C’est terminé. Merci !",
        "ready": "Imaginez ce son tant que la croix est affichée",
        "paced": "Imaginez chaque son tant qu’il est allumé",
        "text": "Lisez, puis essayez de le dire quand le texte devient blanc",
        "highlight": "Lisez, puis essayez de dire chaque mot quand il s’allume",
        "press": "Appuyez sur le bouton pour commencer",
        "hold": "Maintenez le bouton enfoncé en imaginant ce son",
        "hold_text": "Maintenez le bouton enfoncé en essayant de le dire",
        "free": "Essayez de parler quand vous voulez",
        "free_button": "Maintenez le bouton enfoncé en essayant de parler",
    },
}
_LINE_LETTERS, _WIDE = 26, 16 / 9  # a narrower screen gets shorter lines
_MOST_CARDS, _MOST_CARDS_OVER_VOWELS = 20, 4  # at a time; a longer sequence turns the page
_NO_CONTACT_MS = 1000  # the run sends its status ten times a second


class ParticipantScreen(QWidget):
    """Black until a session begins, and again after it.

    `drawn` tells, once for each cue, when it was handed to the display. `shown` tells whether
    the screen is up, as it draws nothing otherwise. `switched` asks for the participant's switch
    to be on or off. The screen shows the new state only once the run has reached it.
    """

    drawn = Signal(int, float)
    shown = Signal(bool)
    switched = Signal(bool)

    def __init__(self) -> None:
        super().__init__(windowTitle="bci-synth: the participant's screen")
        self.setCursor(Qt.CursorShape.BlankCursor)
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        self._scene: _Scene | None = None
        self._pacing = QTimer(self, interval=33)
        self._pacing.timeout.connect(self.update)
        self._contact = QTimer(self, interval=_NO_CONTACT_MS, singleShot=True)
        self._contact.timeout.connect(self.update)
        self._key = SwitchKey(self)
        self._key.pressed.connect(self._press_switch)
        self._told: Exposure | None = None

    @property
    def exposure(self) -> Exposure | None:
        """What the run last told, or None if it has fallen silent before its end."""
        is_over = self._scene is not None and self._scene.cue.phase == "done"
        return self._told if self._contact.isActive() or is_over else None

    def show_on(self, display: QScreen | None) -> None:
        """Fill the display, or with None be a small window. Where it is already, it stays."""
        if display is None:
            if self.isFullScreen() or not self.isVisible():
                self.showNormal()
                self.resize(480, 270)
        elif not (self.isVisible() and self.isFullScreen() and self.screen() is display):
            self.hide()
            self.setScreen(display)
            self.setGeometry(display.geometry())
            self.showFullScreen()

    def begin(self, settings: Settings, portrait: Portrait) -> None:
        self._scene, self._told = _Scene(settings, portrait), None
        self._key.listen(settings.screen.switch_key)
        self.update()

    def blank(self) -> None:
        self._scene = None
        self._key.stop()
        self._pacing.stop()
        self.update()

    def show_cue(self, cue: Cue) -> None:
        if not (scene := self._scene):
            return
        scene.cue, scene.since_s = cue, time.perf_counter()
        if scene.moves:
            self._pacing.start()
        else:
            self._pacing.stop()
        if self.isVisible():
            self.repaint()
            scene.since_s = time.perf_counter()
            self.drawn.emit(cue.serial, scene.since_s)

    def show_exposure(self, exposure: Exposure) -> None:
        self._told = exposure
        self._contact.start()
        self.update()

    def show_status(self, status: Status) -> None:
        if not self._contact.isActive():
            self.update()
        self._contact.start()
        if self._scene and self._scene.vowels:
            self._scene.formants_hz = self._scene.portrait.formants_hz(status.decoded)
            self.update()

    def _press_switch(self) -> None:
        self.switched.emit(bool(self._told and self._told.private))

    @override
    def showEvent(self, _event: QShowEvent) -> None:
        self.shown.emit(True)

    @override
    def hideEvent(self, _event: QHideEvent) -> None:
        self.shown.emit(False)

    @override
    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(self.rect(), "black")
            if self._scene:
                self._scene.draw(painter, QRectF(self.rect()), self.exposure)


class _Scene:
    """One session's pictures."""

    def __init__(self, settings: Settings, portrait: Portrait) -> None:
        self._protocol, self._language = settings.protocol, settings.screen.language
        self._texts = _TEXTS[self._language]
        self._highlights = self._protocol.timing == "highlight"
        self.portrait = portrait
        self.cue, self.since_s = Cue(0, "baseline"), 0.0
        # Open loop means no feedback of any kind.
        shows_vowels = settings.screen.vowel_point and self._protocol.traits.feedback
        shows_vowels &= not portrait.space.has_prosody
        vowels = vowel_places(portrait, self._protocol.phonemes) if shows_vowels else {}
        self.vowels = vowels if len(vowels) > 1 else {}
        self.formants_hz: NDArray[np.float64] | None = None

    @property
    def moves(self) -> bool:
        paced = self._highlights if self.cue.text else self._protocol.traits.in_sequences
        return paced and self.cue.phase == "speak"

    def draw(self, painter: QPainter, screen: QRectF, exposure: Exposure | None) -> None:
        draw_exposure(painter, part_of(screen, 0.925, 0.06), exposure, self._language)
        above = part_of(screen, 0, 0.92)
        if exposure and exposure.private and self.cue.phase != "done":
            write(painter, [(self._texts["private"], WHITE)], part_of(above, 0.45, 0.1))
            write(painter, [(self._texts["switch_on"], DIM)], part_of(above, 0.6, 0.06))
        else:
            self._draw_cue(painter, above)

    def _draw_cue(self, painter: QPainter, screen: QRectF) -> None:
        cue, traits = self.cue, self._protocol.traits
        if cue.phase in ("baseline", "paused", "done"):
            write(painter, [(self._texts[cue.phase], WHITE)], part_of(screen, 0.45, 0.1))
            return
        feedback = self.vowels and (cue.phase == "speak" or not traits.cued)
        if cue.text:
            self._draw_text(painter, screen, cue.text)
        elif cue.sequence and traits.in_sequences:
            # If they can, the cards are read where they will be while they are said.
            if feedback or (self.vowels and len(cue.sequence) <= _MOST_CARDS_OVER_VOWELS):
                self._draw_sequence(painter, part_of(screen, 0.02, 0.34), _MOST_CARDS_OVER_VOWELS)
            else:
                self._draw_sequence(painter, part_of(screen, 0.04, 0.82), _MOST_CARDS)
        elif cue.phase == "cue":
            spelling = spelling_of(cue.sequence[0], self._language)
            draw_card(painter, spelling, part_of(screen, 0.14, 0.68), WHITE, [spelling])
        elif cue.phase == "speak":
            _draw_cross(painter, part_of(screen, 0.13 if feedback else 0.45, 0.1))
        if feedback:
            self._draw_feedback(painter, part_of(screen, 0.48, 0.32, 0.25, 0.5))
        if cue.phase == "cue" or not traits.cued:
            footnote = self._texts[self._instruction()]
        elif cue.phoneme and traits.in_sequences:  # on its card, the hint can be small
            footnote = spelling_of(cue.phoneme, self._language).hint
        else:
            return
        write(painter, [(footnote, DIM)], part_of(screen, 0.91, 0.06))

    def _instruction(self) -> str:
        protocol = self._protocol
        if not protocol.traits.cued:
            return "free_button" if protocol.gate == "button" else "free"
        if protocol.button and not protocol.traits.held_button:
            return "press"
        if protocol.button:
            return "hold_text" if self.cue.text else "hold"
        if self.cue.text:
            return "highlight" if self._highlights else "text"
        return "paced" if protocol.traits.in_sequences else "ready"

    def _draw_sequence(self, painter: QPainter, area: QRectF, most: int) -> None:
        """The sounds in reading order; under the lit one, a bar fills during its beat."""
        cue, speaking = self.cue, self.cue.phase == "speak"
        first = cue.beat // most * most
        spellings = [spelling_of(p, self._language) for p in cue.sequence[first : first + most]]
        for index, place in enumerate(card_places(area, len(spellings))):
            lit = speaking and first + index == cue.beat
            colour = ORANGE if lit else DIM if speaking else WHITE
            draw_card(painter, spellings[index], place, colour, spellings)
            if lit:
                share = min((time.perf_counter() - self.since_s) / self._protocol.beat_s, 1)
                painter.fillRect(part_of(place, 0.96, 0.04, 0.1, 0.8 * share), ORANGE)

    def _draw_text(self, painter: QPainter, screen: QRectF, text: str) -> None:
        """Grey while it is read, and white while it is said. A highlight may go through it."""
        letters = max(_LINE_LETTERS, 3 * len(text) ** 0.5)
        letters *= min(screen.width() / screen.height() / _WIDE, 1) ** 0.5
        lines = even_lines(readable(text, self._language), round(letters))
        height = min(0.156, 0.8 / len(lines))
        size_px = fitting_px(lines, part_of(screen, 0, 0.9 * height))
        height = min(height, 1.3 * size_px / screen.height())
        speaking, lit = self.cue.phase == "speak", 0.0
        if speaking and self._highlights:
            shown_s = time.perf_counter() - self.since_s - HIGHLIGHT_AFTER_S
            lit = sum(map(len, lines)) * shown_s / speaking_s(text, self._protocol)
        for index, line in enumerate(lines):
            place = part_of(screen, 0.45 + height * (index - len(lines) / 2), height)
            covered = write(painter, [(line, WHITE if speaking else DIM)], place, size_px)
            if lit > 0:
                edge = covered.left() + covered.width() * lit / len(line)
                painter.setClipRect(QRectF(0, 0, edge, screen.height()))
                write(painter, [(line, ORANGE)], place, size_px)
                painter.setClipping(False)
            lit -= len(line)

    def _draw_feedback(self, painter: QPainter, area: QRectF) -> None:
        places = np.array(list(self.vowels.values()))
        low, span = places.min(axis=0), np.ptp(places, axis=0) + 1
        size = min(area.height(), area.width()) / 4

        def place(formants_hz: NDArray[np.float64]) -> QRectF:
            down, front = np.clip((formants_hz - low) / span, -0.15, 1.15)
            box = QRectF(0, 0, 2 * size, size)
            box.moveCenter(part_of(area, down, 0, 1 - front, 0).topLeft())
            return box

        if self.formants_hz is not None and np.isfinite(self.formants_hz).all():
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(f"#90{SKY[1:]}"))
            painter.drawEllipse(place(self.formants_hz).center(), 0.6 * size, 0.6 * size)
        for phoneme, formants_hz in self.vowels.items():
            colour = ORANGE if phoneme == self.cue.phoneme else DIM
            letters = spelling_of(phoneme, self._language).letters
            write(painter, [(letters, colour)], place(formants_hz))


def _draw_cross(painter: QPainter, place: QRectF) -> None:
    arm = place.height() / 2
    painter.setPen(QPen(QColor(WHITE), arm / 5))
    for reach in (QPointF(arm, 0), QPointF(0, arm)):
        painter.drawLine(place.center() - reach, place.center() + reach)
