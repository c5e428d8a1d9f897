"""The console's window: set-up, the running session, and its result."""

from pathlib import Path

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeyEvent, QShowEvent
from PySide6.QtWidgets import QApplication, QLineEdit, QMainWindow, QStackedWidget, QWidget
from typing_extensions import override

from bci_synth.console.backend.earlier import EXCLUDED, VOLUME, Values
from bci_synth.console.backend.messages import (
    Began,
    Exposure,
    Ready,
    Status,
    TimedAlert,
    Waiting,
    Watch,
)
from bci_synth.console.backend_call import BackendCall
from bci_synth.console.participant.screen import ParticipantScreen
from bci_synth.console.result.page import ResultPage
from bci_synth.console.running.charts import Portrait
from bci_synth.console.running.page import RunPage
from bci_synth.console.setup.page import SetupPage
from bci_synth.console.widgets import STYLE, install_phonetic_font
from bci_synth.core import events
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.summary_types import NextSession, RunSummary
from bci_synth.synthesis.voice import load_voice
from bci_synth.tasks.choice import task_of
from calibration.protocols.base import Cue
from calibration.trials import FRAME_RATE_HZ

_TITLE = "bci-synth"


class Console(QMainWindow):
    """`out` is the first session's folder; later ones get dated folders beside it.

    `named` holds the settings in which the user has named their own code.
    """

    def __init__(
        self, config: Path | None = None, out: Path | None = None, named: Values | None = None
    ) -> None:
        super().__init__()
        self.setWindowTitle(_TITLE)
        self.setStyleSheet(STYLE)
        install_phonetic_font()
        self._pages = QStackedWidget()
        self.setCentralWidget(self._pages)
        self.setup = SetupPage(config, out, named)
        self.setup.start_requested.connect(self._start)
        self._pages.addWidget(self.setup)
        self.running: RunPage | None = None
        self.outcome: ResultPage | None = None
        self.participant = ParticipantScreen()
        self.participant.drawn.connect(
            lambda serial, time_s: self._send(events.CueDrawn(serial, time_s))
        )
        self.participant.shown.connect(lambda shown: self._send(events.AwaitDrawing(shown)))
        self.participant.switched.connect(lambda on: self._send(events.Switch(on)))
        self._session: BackendCall | None = None
        self._folder, self._time_s = Path(), 0.0
        self._pressed = False
        self._last_set: Values = {}  # for the participant, as of the latest command
        self.resize(1366, 740)
        if isinstance(application := QApplication.instance(), QApplication):
            application.screenAdded.connect(self._displays_changed)
            application.screenRemoved.connect(self._displays_changed)

    @override
    def showEvent(self, event: QShowEvent) -> None:
        self._displays_changed()

    @override
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """In either window the space bar is the participant's button, and Esc mutes."""
        if event.type() == QEvent.Type.ApplicationDeactivate:
            self._press(False)  # the key's release will go to another program
        strokes = (QEvent.Type.KeyPress, QEvent.Type.KeyRelease)
        if event.type() not in strokes or not isinstance(event, QKeyEvent) or not self.running:
            return False
        down = event.type() == QEvent.Type.KeyPress
        if event.key() == Qt.Key.Key_Escape:
            if down and not self.running.controls.mute.isChecked():
                self.running.controls.mute.click()
            return True
        typing = isinstance(watched, QLineEdit) or isinstance(QApplication.focusWidget(), QLineEdit)
        if event.key() != Qt.Key.Key_Space:
            return False
        if not event.isAutoRepeat():
            self._press(down and not typing)
        return not typing

    @override
    def closeEvent(self, event: QCloseEvent) -> None:
        self._send(events.Finish())
        self._stop_showing()
        for task in self.findChildren(BackendCall):
            # A session may take its time to save; nothing else is worth waiting for.
            task.release(wait_s=None if task is self._session else 0)
        self.participant.close()
        event.accept()

    def _displays_changed(self) -> None:
        # Only afterwards has the system put the windows on the displays that there now are.
        QTimer.singleShot(0, self, self._place_participant)

    def _place_participant(self, needed: bool = False) -> None:
        """On a second display it is always up. On the only one, from the first session on."""
        others = [screen for screen in QApplication.screens() if screen is not self.screen()]
        if not (self.isVisible() or needed):
            return
        if others:
            present = self.participant.screen()
            self.participant.show_on(present if present in others else others[0])
        elif needed or self.participant.isVisible():
            self.participant.show_on(None)

    def _start(self, request: RunRequest, out: Path) -> None:
        self._session = BackendCall(self, "run", request, out)
        self._session.told.connect(self._hear)
        self._session.done.connect(self._finish)
        self._session.failed.connect(self._fail)

    def _send(self, message: events.Event | Watch | Ready) -> None:
        if self._session and self._session.running:
            self._session.send(message)
        if isinstance(message, events.Note) and self.running:
            self.running.add_line(self._time_s, f"Note: {message.text}")
        match message:
            case events.SetVolume(level):
                self._last_set[VOLUME] = level
            case events.ChannelOff(channel) if channel not in self._last_set[EXCLUDED]:
                self._last_set[EXCLUDED].append(channel)
            case events.ChannelOn(channel) if channel in self._last_set[EXCLUDED]:
                self._last_set[EXCLUDED].remove(channel)

    def _press(self, down: bool) -> None:
        if down != self._pressed:
            self._pressed = down
            self._send(events.Button(down))

    def _hear(self, message: object) -> None:
        if isinstance(message, Began):
            self._begin(message)
        if not self.running:
            if isinstance(message, Waiting):
                self.setup.tell(f"Starting. {message.step}: {message.share:.0%}")
            return
        match message:
            case Cue():
                self.participant.show_cue(message)
                self.running.show_cue(message)
            case Exposure():
                self.participant.show_exposure(message)
                self.running.show_exposure(message)
            case Status():
                self._time_s = message.frame / FRAME_RATE_HZ
                self.participant.show_status(message)
                self.running.show_status(message)
            case events.TrialJudged(result):
                self.running.add_result(result)
            case TimedAlert(time_s, text):
                self.running.add_line(time_s, text, alert=True)
            case Waiting(step, share):
                self.running.phase.setText(f"{step}: {share:.0%}")

    def _begin(self, began: Began) -> None:
        self._folder, self._time_s, self._pressed = began.folder, 0.0, False
        self._last_set = {VOLUME: began.settings.audio.volume, EXCLUDED: []}
        decoder, session = began.settings.decoder, began.settings.session
        self.setWindowTitle(" - ".join(filter(None, [session.participant, session.name, _TITLE])))
        voice = load_voice(began.folder / "voice")
        portrait = Portrait(task_of(began.settings).space(voice, decoder))
        self.running = RunPage(began, portrait, self._send)
        self._turn_to(self.running)
        self.participant.begin(began.settings, portrait)
        self._place_participant(needed=True)
        self._send(events.AwaitDrawing(self.participant.isVisible()))
        if application := QApplication.instance():
            application.installEventFilter(self)
        for window in (self, self.participant):
            window.repaint()  # the first painting is slow, and would hold up the first cue
        self._send(Ready())

    def _finish(self, summary: RunSummary) -> None:
        self._end_session()
        self.outcome = ResultPage(self._folder, summary)
        self.outcome.another_requested.connect(self._set_up_another)
        self.outcome.next_requested.connect(self._start_next)
        self._turn_to(self.outcome)

    def _start_next(self, session: NextSession) -> None:
        """Through the set-up, so that its choices hold, and any refusal shows there."""
        self._back_to_setup("")
        self.setup.start_next(session)

    def _set_up_another(self, decoder: str) -> None:
        self._back_to_setup("")
        if decoder:
            self.setup.decoder.setText(decoder)
            self.setup.take_entries()

    def _fail(self, text: str) -> None:
        saved = f" What was recorded is in {self._folder}." if self.running else ""
        self._end_session()
        self._back_to_setup(text + saved)

    def _back_to_setup(self, problem: str) -> None:
        self.setWindowTitle(_TITLE)
        self.setup.come_back(problem)
        self._pages.setCurrentWidget(self.setup)

    def _turn_to(self, page: QWidget) -> None:
        self._pages.addWidget(page)
        self._pages.setCurrentWidget(page)
        page.setFocus()

    def _end_session(self) -> None:
        if self.running:
            self.setup.choices.follow(self._folder, self._last_set)
        self._stop_showing()

    def _stop_showing(self) -> None:
        if application := QApplication.instance():
            application.removeEventFilter(self)
        self.participant.blank()
        if self.running:
            self.running.hide()
            self.running.deleteLater()
        self.running = None


def open_console(config: Path | None, out: Path | None, named: Values) -> int:
    """Show the window until it is closed."""
    application = QApplication(["bci-synth", "-style", "fusion"])
    console = Console(config, out, named)
    console.show()
    console.setup.survey(after=console.setup.message.text())
    return application.exec()
