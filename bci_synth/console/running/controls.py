"""The experimenter's controls. Each one sends a command, which the session records."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QLineEdit, QSlider, QWidget

from bci_synth.console.backend.messages import Began, Exposure, Status, Watch
from bci_synth.console.widgets import (
    VolumeSlider,
    button,
    column,
    label,
    panel,
    row,
    toggle,
    unfocused,
)
from bci_synth.core import events
from bci_synth.tasks.choice import task_of

_EXPOSURES = {
    (True, True): "Heard and recorded",
    (False, True): "Not heard, but recorded",
    (False, False): "Not heard, not recorded",
}

Send = Callable[[events.Event | Watch], None]


class Controls(QWidget):
    def __init__(self, began: Began, send: Send) -> None:
        super().__init__()
        self._send = send
        settings = began.settings
        self.mute = toggle("Mute (Esc)", self._mute, "mute")
        self.mute.setToolTip("Silences the loudspeaker. What is decoded is still recorded.")
        self.exposure = label(style="figure")
        switch = label(f"Their switch is the key {settings.screen.switch_key}.", "hint")
        self.pause = toggle("Pause", self._pause)
        self.skip = button("Skip", lambda: send(events.Skip()))
        self.discard = button("Discard", lambda: send(events.Discard()))
        self.skip.setToolTip("Give up this trial, and do not ask for it again.")
        self.discard.setToolTip(
            "Strike out this trial, or at rest the last one, and ask for it again."
        )
        self.next = unfocused(QComboBox(placeholderText="as shuffled"), "phoneme")
        self.next.addItems(settings.protocol.labels)
        self.next.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.next.setMinimumContentsLength(10)
        self.next.textActivated.connect(self._choose)

        self.assistance = unfocused(QSlider(Qt.Orientation.Horizontal))
        self.assistance.setMaximum(100)
        self.assistance.setValue(round(100 * settings.assistance.level))
        self.assistance.valueChanged.connect(self._assist)
        self.automatic = toggle(settings.assistance.mode.capitalize(), self._follow_schedule)
        self.automatic.setChecked(True)
        self._assistance = label()
        self.volume = VolumeSlider(settings.audio.volume)
        self.volume.valueChanged.connect(lambda _: send(events.SetVolume(self.volume.level)))
        self.freeze = toggle("Freeze learning", lambda frozen: send(events.SetLearning(not frozen)))
        self.freeze.setChecked(not settings.decoder.learn)
        self.note = QLineEdit(placeholderText="A note, then Enter")
        self.note.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.note.returnPressed.connect(self._add_note)
        self.end = button("End the session", lambda: send(events.Finish()))

        protocol, choice = settings.protocol, label("Next")
        trial = panel(
            "Trial" if protocol.traits.cued else "Free speech",
            row(self.pause, self.skip, self.discard),
            row(choice, self.next),
            self.freeze,
        )
        feedback = panel(
            "Feedback",
            row(self._assistance, None, self.automatic),
            self.assistance,
            row(label("Volume"), self.volume.figure, None),
            self.volume,
        )
        participant = panel("The participant", self.exposure, switch)
        notes = panel("Notes", self.note)
        layout = column(self.mute, participant, trial, feedback, notes, None, self.end)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)
        self.setFixedWidth(260)
        assisted = protocol.traits.feedback and task_of(settings).knows_targets(protocol)
        for applies, widgets in (
            (protocol.traits.feedback, (self.mute, feedback)),
            (protocol.traits.cued, (self.skip, self.discard, self.freeze)),
            (protocol.scheduled, (choice, self.next)),
            (assisted, (self._assistance, self.automatic, self.assistance)),
        ):
            for widget in widgets:
                widget.setVisible(applies)

    def show_status(self, status: Status) -> None:
        self._assistance.setText(f"Assistance {status.assistance:.0%}")
        if self.automatic.isChecked():
            self.assistance.blockSignals(True)
            self.assistance.setValue(round(100 * status.assistance))
            self.assistance.blockSignals(False)

    def show_exposure(self, exposure: Exposure) -> None:
        self.exposure.setText(_EXPOSURES[exposure.heard, exposure.recorded])

    def _mute(self, muted: bool) -> None:
        self.mute.setText("Muted" if muted else "Mute (Esc)")
        self._send(events.Mute(muted))

    def _pause(self, paused: bool) -> None:
        self.pause.setText("Resume" if paused else "Pause")
        self._send(events.Pause(paused))

    def _choose(self, phoneme: str) -> None:
        self._send(events.ChooseNext(phoneme))

    def _assist(self, percent: int) -> None:
        self.automatic.setChecked(False)
        self._send(events.SetAssistance(percent / 100))

    def _follow_schedule(self, follow: bool) -> None:
        self._send(events.SetAssistance(None if follow else self.assistance.value() / 100))

    def _add_note(self) -> None:
        if self.note.text().strip():
            self._send(events.Note(self.note.text()))
        self.note.clear()
        self.note.clearFocus()
