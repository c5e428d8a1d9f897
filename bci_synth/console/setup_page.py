"""Before the session: streams, sound, voice, protocol, and the checks."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QGridLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QSpinBox,
    QWidget,
)

from bci_synth.console.task import Task
from bci_synth.console.widgets import button, column, label, open_report, panel, row, toggle
from bci_synth.loop.request import RunRequest
from bci_synth.settings_file import load_settings, save_settings
from bci_synth.synthesis.voice import load_voice
from calibration.protocols.traits import traits_of
from calibration.settings import ProtocolKind
from corpora.errors import InputError
from corpora.phonemes import normalise_labels

_PROTOCOLS = {kind: traits_of(kind).title for kind in get_args(ProtocolKind)}
_PROFILES = {
    "responsive": "Responsive: quick and accurate (recommended)",
    "default": "Default: held sounds only, half a second late",
    "low-delay": "Low delay: no averaging",
    "thesis": "Thesis: the published method",
}
_NAME = Qt.ItemDataRole.UserRole


class SetupPage(QWidget):
    start_requested = Signal(object)

    def __init__(self, config: Path | None) -> None:
        super().__init__()
        self._config = config
        self._initial = settings = load_settings(config)
        self.message = label(wrap=True)
        self.start = button("Start the session", lambda: self._start(self.request()), "primary")
        self.test_sound = button("Test the sound", self._test_sound)
        self.check = button("Run the signal check", self._check)
        self.save = button("Save the settings...", self._save)
        self.resume = button("Resume a session...", self._resume)
        self.check_report = button("Open the check's report", lambda: open_report(self._report))
        self.check_report.hide()
        self._report = Path()

        self.streams = QListWidget()
        self._input = label(wrap=True)
        self.streams.itemChanged.connect(self._describe_input)
        self.look = button("Look for streams and devices", self.survey)
        self.audio = QComboBox()
        self._show_survey({"streams": [], "outputs": []}, settings.input.lsl, settings.audio.device)
        self.voice = QLineEdit(
            str(settings.voice or ""), placeholderText="built in; or english, french, a folder"
        )
        self.voice.editingFinished.connect(self._show_phonemes)
        self.decoder = QLineEdit(placeholderText="none: calibrate from nothing")
        self.profile = _choice(_PROFILES, settings.profile if config else "responsive")
        self.decoder.textChanged.connect(self._enable_what_applies)
        self.phonemes: dict[str, QPushButton] = {}
        self._phoneme_grid = QGridLayout()
        self._show_phonemes()

        protocol, screen = settings.protocol, settings.screen
        self.kind = _choice(_PROTOCOLS, protocol.kind)
        self.repetitions = QSpinBox(minimum=1, maximum=10_000, value=protocol.repetitions)
        self.trial_s = QDoubleSpinBox(minimum=0.1, maximum=60, value=protocol.trial_s, suffix=" s")
        self.button = QCheckBox("The participant starts each trial (space bar or LSL button)")
        self.button.setChecked(protocol.button)
        self.language = _choice({"fr": "Français", "en": "English"}, screen.language)
        self.vowel_point = QCheckBox("Show the decoded vowel as a moving point")
        self.vowel_point.setChecked(screen.vowel_point)
        self.texts = QLineEdit(
            str(protocol.text_list or ""), placeholderText="ours, or a file with one a line"
        )
        self.timing = _choice(
            {"own": "Their own pace", "highlight": "A moving highlight"}, protocol.timing
        )
        self.kind.currentIndexChanged.connect(self._suggest_repetitions)
        self.kind.currentIndexChanged.connect(self._enable_what_applies)
        self._lay_out()
        self._enable_what_applies()

    def request(self) -> RunRequest:
        """The settings file, with what the page shows on top of it."""
        changes: dict[str, Any] = {
            "voice": self.voice.text().strip() or None,
            "input": {"lsl": self._chosen_streams()},
            "audio": {"device": self.audio.currentData()},
            "protocol": {
                "kind": self.kind.currentData(),
                "phonemes": [phoneme for phoneme, key in self.phonemes.items() if key.isChecked()],
                "repetitions": self.repetitions.value(),
                "trial_s": self.trial_s.value(),
                "button": self.button.isChecked(),
                "text_list": self.texts.text().strip() or None,
                "timing": self.timing.currentData(),
            },
            "screen": {
                "language": self.language.currentData(),
                "vowel_point": self.vowel_point.isChecked(),
            },
        }
        if self.profile.isEnabled():
            changes["profile"] = self.profile.currentData()
        return RunRequest(
            self._config, changes, decoder=self.decoder.text().strip() or None, has_button=True
        )

    def survey(self) -> None:
        def show(found: dict[str, Any]) -> None:
            self._show_survey(found, self._chosen_streams(), self.audio.currentData())
            streams, outputs = len(found["streams"]), len(found["outputs"])
            counts = f"LSL streams found: {streams}. Audio outputs found: {outputs}."
            self.tell(f"{counts} {found.get('problem', '')}")

        self._ask("survey", self.look, "Looking for streams and devices...", show)

    def tell(self, text: str, alert: bool = False) -> None:
        self.message.setText(text)
        self.message.setObjectName("alert" if alert else "")
        self.message.style().polish(self.message)

    def _lay_out(self) -> None:
        def browsing(field: QLineEdit, then: Callable[[], None]) -> Any:
            def browse() -> None:
                if folder := QFileDialog.getExistingDirectory(self, "Choose a folder"):
                    field.setText(folder)
                    then()

            return row(field, button("Choose...", browse))

        checks = row(self.look, self.check, self.check_report, None)
        sound = {
            "Loudspeaker": row(self.audio, self.test_sound),
            "Voice": browsing(self.voice, self._show_phonemes),
            "Decoder": browsing(self.decoder, lambda: None),
            "Profile": self.profile,
        }
        left = column(
            panel("1. Signals", self._input, self.streams, checks), panel("2. Sound", _form(sound))
        )
        trials = {
            "Kind": self.kind,
            "Trials of each": self.repetitions,
            "Trial length": self.trial_s,
            "Texts": self.texts,
            "Timing": self.timing,
        }
        right = column(
            panel(
                "3. Protocol",
                _form(trials),
                self.button,
                label("Phonemes"),
                _boxed(self._phoneme_grid),
                None,
            ),
            panel(
                "4. The participant's screen", _form({"Language": self.language}), self.vowel_point
            ),
        )
        halves = row(left, right)
        halves.setStretch(0, 1)
        halves.setStretch(1, 1)
        notice = label("Research software. Not a medical device.")
        footer = row(self.message, self.resume, self.save, self.start)
        footer.setStretch(0, 1)
        self.setLayout(
            column(row(label("Set up a session", "title"), None, notice), halves, footer)
        )

    def _suggest_repetitions(self) -> None:
        usual = traits_of(self.kind.currentData()).repetitions
        self.repetitions.setValue(usual or self._initial.protocol.repetitions)

    def _enable_what_applies(self) -> None:
        traits = traits_of(self.kind.currentData())
        self.trial_s.setEnabled(traits.cued and not (traits.in_sequences or traits.text_list))
        for field in (self.texts, self.timing):
            if isinstance(form := (field.parentWidget() or self).layout(), QFormLayout):
                form.setRowVisible(field, bool(traits.text_list))
        for key in self.phonemes.values():
            key.setEnabled(not traits.text_list)
        # A settings file or a decoder brings its own.
        self.profile.setEnabled(not (self._config or self.decoder.text().strip()))
        self.repetitions.setEnabled(traits.cued)
        self.button.setEnabled(traits.cued)

    def _chosen_streams(self) -> list[str]:
        items = map(self.streams.item, range(self.streams.count()))
        return [item.data(_NAME) for item in items if item.checkState() == Qt.CheckState.Checked]

    def _describe_input(self) -> None:
        live = "The ticked LSL streams are the input."
        self._input.setText(
            live
            if self._chosen_streams()
            else "No stream is ticked, so the simulated participant takes part."
        )

    def _show_survey(self, found: dict[str, Any], chosen: Any, device: str) -> None:
        texts = {name: f"{name}  (from the settings)" for name in chosen}
        for stream in found["streams"]:
            signal = f"{stream['channels']} channels at {stream['rate_hz']:g} Hz"
            texts[stream["name"]] = (
                f"{stream['name']}  ({signal if stream['rate_hz'] else 'markers'})"
            )
        self.streams.clear()
        for name, text in texts.items():
            item = QListWidgetItem(text)
            item.setData(_NAME, name)
            item.setCheckState(Qt.CheckState.Checked if name in chosen else Qt.CheckState.Unchecked)
            self.streams.addItem(item)
        self._describe_input()
        devices = {"default": "The default device", "none": "None: only feedback.wav"}
        names = [output["name"] for output in found["outputs"]]
        for output in found["outputs"]:  # a name outlasts replugging, but need not be unique
            key = output["name"] if names.count(output["name"]) == 1 else str(output["index"])
            devices[key] = f"{output['name']} ({output['host']})"
        self.audio.clear()
        for name, text in ({device: device} | devices).items():
            self.audio.addItem(text, name)

    def _show_phonemes(self) -> None:
        try:
            voice = load_voice(self.voice.text().strip() or None)
        except InputError as error:
            self.tell(str(error), alert=True)
            return
        chosen = [phoneme for phoneme, key in self.phonemes.items() if key.isChecked()]
        spelled = normalise_labels(
            chosen or self._initial.protocol.phonemes, voice.language
        ).values()
        for key in self.phonemes.values():
            key.setParent(None)
        self.phonemes = {
            phoneme: toggle(phoneme, lambda _: None, "phoneme") for phoneme in voice.phonemes
        }
        for index, (phoneme, key) in enumerate(self.phonemes.items()):
            key.setChecked(phoneme in spelled)
            self._phoneme_grid.addWidget(key, *divmod(index, 8))

    def _ask(
        self, name: str, source: QPushButton, waiting: str, then: Callable[[Any], None]
    ) -> None:
        source.setEnabled(False)
        self.tell(waiting)
        task = Task(self, name, self.request())
        task.done.connect(then)
        task.failed.connect(lambda text: self.tell(text, alert=True))
        for ended in (task.done, task.failed):
            ended.connect(lambda _: source.setEnabled(True))

    def _test_sound(self) -> None:
        self._ask("test_sound", self.test_sound, "Playing...", self.tell)

    def _check(self) -> None:
        def show(result: dict[str, Any]) -> None:
            self._report = result["report"]
            self.check_report.show()
            self.tell(result["text"])

        self._ask("check", self.check, "Checking five seconds of signal...", show)

    def _save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, "Save the settings", "settings.toml", "*.toml")
        try:
            if path:
                save_settings(load_settings(self._config, self.request().changes), path)
                self.tell(f"Saved {path}.")
        except (InputError, OSError) as error:
            self.tell(str(error), alert=True)

    def _resume(self) -> None:
        folder = QFileDialog.getExistingDirectory(self, "Choose the interrupted session")
        if folder and self.start.isEnabled():
            self._start(RunRequest(resume=folder, has_button=True))

    def _start(self, request: RunRequest) -> None:
        self.start.setEnabled(False)
        self.tell("Starting...")
        self.start_requested.emit(request)


def _choice(texts: dict[str, str], current: str) -> QComboBox:
    box = QComboBox()
    for value, text in texts.items():
        box.addItem(text, value)
    box.setCurrentIndex(box.findData(current))
    return box


def _form(fields: dict[str, Any]) -> QWidget:
    form = QFormLayout()
    for name, field in fields.items():
        form.addRow(name, field)
    return _boxed(form)


def _boxed(layout: QFormLayout | QGridLayout) -> QWidget:
    layout.setContentsMargins(0, 0, 0, 0)
    box = QWidget()
    box.setLayout(layout)
    return box
