"""The set-up's fields, each under the name of its setting, and which of them apply."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPlainTextEdit,
    QSpinBox,
    QWidget,
)

from bci_synth.console.setup.fields import Choice, NameList, Notes, PhonemeKeys, StreamList
from bci_synth.console.widgets import VolumeSlider, button, column, label, panel, row
from bci_synth.settings import SessionSettings
from bci_synth.synthesis.voice import load_voice
from calibration.protocols.traits import traits_of
from calibration.settings import ProtocolKind
from corpora.errors import InputError

_PROTOCOLS = {kind: traits_of(kind).title for kind in get_args(ProtocolKind)}
_PROFILES = {
    "bedside": "Bedside: quick and accurate (recommended)",
    "responsive": "Responsive: the same, a little later",
    "default": "Default: held sounds only, half a second late",
    "low-delay": "Low delay: no averaging",
    "thesis": "Thesis: the published method",
}
_GATES = {
    "auto": "As suits the decoder",
    "button": "While the button is held",
    "detector": "When speech is detected",
    "open": "All the time",
}
_DEVICES = {"default": "The default device", "none": "None: only feedback.wav"}
_PATHS = ("voice", "protocol.text_list")


class SetupForm(QWidget):
    """`values` and `show_values` name each field as in "audio.volume"."""

    def __init__(self) -> None:
        super().__init__()
        self.participant = QLineEdit(placeholderText="such as P01", maxLength=32)
        self.language = Choice({"": "As the voice", "fr": "Français", "en": "English"})
        self.vowel_point = QCheckBox("Show them the decoded vowel as a moving point")
        self.streams = StreamList()
        self.excluded = NameList(placeholderText="none; or names with commas between them")
        self.audio = Choice(_DEVICES)
        self.volume = VolumeSlider(1.0)
        self.voice = QLineEdit(placeholderText="built in; or english, french, a folder")
        self.decoder = QLineEdit(placeholderText="none: calibrate from nothing")
        self.learn = QCheckBox("Go on learning")
        self.profile = Choice(_PROFILES)
        self.kind = Choice(_PROTOCOLS)
        self.repetitions = QSpinBox(minimum=1, maximum=10_000)
        self.trial_s = QDoubleSpinBox(minimum=0.1, maximum=60, suffix=" s")
        self.phonemes = PhonemeKeys()
        self.texts = QLineEdit()
        self.kind_with_texts = ""  # of the settings file, if that lists any
        self.timing = Choice(
            {"own": "At the participant's own pace", "highlight": "In time with a moving highlight"}
        )
        self.gate = Choice(_GATES)
        self.button = QCheckBox("The participant starts each trial (space bar or LSL button)")
        self.silent = QCheckBox("In silence, with no feedback")
        self.name = QLineEdit(placeholderText="such as: morning vowels", maxLength=200)
        self.notes = Notes(tabChangesFocus=True, placeholderText="kept with the session")
        self.folder = QLineEdit()
        self.save_raw = QCheckBox("Keep the raw samples, to evaluate and replay the session")
        # The voice comes before the phonemes, and the kind before the repetitions that it suggests.
        self.fields: dict[str, Any] = {
            "session.participant": self.participant,
            "screen.language": self.language,
            "screen.vowel_point": self.vowel_point,
            "input.lsl": self.streams,
            "features.exclude_channels": self.excluded,
            "audio.device": self.audio,
            "audio.volume": self.volume,
            "voice": self.voice,
            "decoder.learn": self.learn,
            "profile": self.profile,
            "protocol.kind": self.kind,
            "protocol.repetitions": self.repetitions,
            "protocol.trial_s": self.trial_s,
            "protocol.phonemes": self.phonemes,
            "protocol.text_list": self.texts,
            "protocol.timing": self.timing,
            "protocol.gate": self.gate,
            "protocol.button": self.button,
            "protocol.silent": self.silent,
            "session.name": self.name,
            "session.notes": self.notes,
            "session.save_raw": self.save_raw,
        }
        self._input = label(style="hint", wrap=True)
        self._rows: dict[QWidget, tuple[QFormLayout, int]] = {}
        self.voice.textChanged.connect(self._offer_phonemes)
        self.streams.itemChanged.connect(self._describe_input)
        self._offer_phonemes()

    @property
    def parent_folder(self) -> Path:
        """Where the sessions' folders are made."""
        return _path_in(self.folder)

    @property
    def decoder_folder(self) -> Path | None:
        return _path_in(self.decoder) if self.decoder.text().strip() else None

    def mistake(self) -> str:
        """In the page's words, where the settings' own checks would blame the file."""
        try:
            SessionSettings(participant=self.participant.text())
        except ValueError:
            return "“Code” takes a short code with no spaces, such as P01, and never a name."
        if len(self.phonemes.value) < 2 and self.phonemes.isEnabledTo(self):
            return "Under “Phonemes”, choose at least two."
        if not (traits_of(self.kind.value).cued or self.decoder_folder):
            return "Free speech needs a decoder: choose an earlier session under “Decoder”."
        return ""

    def values(self) -> dict[str, Any]:
        values = {name: _value_of(field) for name, field in self.fields.items()}
        return values | {name: values[name] or None for name in _PATHS}

    def show_values(self, values: Mapping[str, Any]) -> None:
        """Those that have a field."""
        for name, field in self.fields.items():
            if name in values:
                _set_value(field, values[name])
        self._describe_input()

    def show_survey(self, found: Mapping[str, Any]) -> None:
        self.streams.offer(found["streams"])
        devices, names = dict(_DEVICES), [output["name"] for output in found["outputs"]]
        for output in found["outputs"]:  # a name outlasts replugging, but need not be unique
            key = output["name"] if names.count(output["name"]) == 1 else str(output["index"])
            devices[key] = f"{output['name']} ({output['host']})"
        self.audio.offer(devices)

    def show_what_applies(self, whole_file: bool, of_speech: bool) -> None:
        """`whole_file` is whether a file names every setting; `of_speech` is of the decoder."""
        traits = traits_of(self.kind.value, self.silent.isChecked())
        has_decoder, of_texts = bool(self.decoder_folder), bool(traits.text_list)
        of_phonemes = traits.cued and not of_texts
        applies: dict[QWidget, bool] = {
            self.vowel_point: traits.feedback and not (of_texts or of_speech),
            self.audio: traits.feedback,
            self.volume: traits.feedback,
            self.learn: has_decoder and traits.cued,
            self.profile: of_phonemes and not (has_decoder or whole_file),  # they bring their own
            self.repetitions: traits.cued,
            self.trial_s: of_phonemes and not traits.in_sequences,
            self.phonemes: of_phonemes,
            self.texts: of_texts,
            self.timing: of_texts,
            self.gate: not traits.cued,
            self.button: traits.cued,
            self.silent: of_texts or traits.in_sequences or self.silent.isChecked(),
        }
        usual = "those of the settings" if self.kind.value == self.kind_with_texts else "built in"
        self.texts.setPlaceholderText(f"{usual}; or a file with one on each line")
        # A decoder of running speech cannot learn from trials of phonemes.
        of_sounds = [k for k in _PROTOCOLS if traits_of(k).cued and not traits_of(k).text_list]
        self.kind.grey_out(of_sounds if of_speech else ())
        for field, shown in applies.items():
            form, index = self._rows[field]
            form.setRowVisible(index, shown)
            field.setEnabled(shown)

    def lay_out(self, checks: QBoxLayout, test_sound: QWidget) -> QWidget:
        """The numbered panels, with the page's buttons among them."""

        def folder() -> str:
            return QFileDialog.getExistingDirectory(self, "Choose a folder", self.folder.text())

        def file() -> str:
            return QFileDialog.getOpenFileName(self, "Choose a file")[0]

        never_a_name = label("A code, never a person's name.", "hint")
        participant = self._form(
            ("Code", self.participant, never_a_name),
            ("Screen's language", self.language),
            ("", self.vowel_point),
        )
        sound = self._form(
            ("Loudspeaker", self.audio),
            ("Volume", self.volume, self.volume.figure, test_sound),
            ("Voice", self.voice, _chooser(self.voice, folder)),
        )
        protocol = self._form(
            ("Decoder", self.decoder, _chooser(self.decoder, folder)),
            ("", self.learn),
            ("Kind", self.kind),
            ("Profile", self.profile),
            ("Phonemes", self.phonemes),
            ("Texts", self.texts, _chooser(self.texts, file)),
            ("Timing", self.timing),
            ("Trials of each", self.repetitions),
            ("Trial length", self.trial_s),
            ("The voice is on", self.gate),
            ("", self.button),
            ("", self.silent),
        )
        session = self._form(
            ("Session's name", self.name),
            ("Notes", self.notes),
            ("Save in", self.folder, _chooser(self.folder, folder)),
            ("", self.save_raw),
        )
        excluded = self._form(("Excluded channels", self.excluded))
        left = column(
            panel("1. Participant", participant),
            panel("2. Signals", self._input, self.streams, excluded, checks),
            panel("3. Sound", sound),
        )
        right = column(panel("4. Protocol", protocol), panel("5. This session", session))
        halves = row(left, right)
        halves.setContentsMargins(0, 0, 0, 0)
        for layout, index in ((left, 1), (right, 1), (halves, 0), (halves, 1)):
            layout.setStretch(index, 1)
        box = QWidget()
        box.setObjectName("form")
        box.setLayout(halves)
        return box

    def _form(self, *rows: tuple[Any, ...]) -> QWidget:
        """Each row is a title, its field, and what stands beside that."""
        box = QWidget()
        form = QFormLayout(box)
        form.setContentsMargins(0, 0, 0, 0)
        for index, (title, field, *beside) in enumerate(rows):
            heading, line = label(title), row(field, *beside)
            heading.setMinimumWidth(125)
            line.setStretch(0, 1)
            form.addRow(heading, line)
            self._rows[field] = form, index
        return box

    def _describe_input(self) -> None:
        simulated = "No stream is ticked, so the simulated participant takes part."
        self._input.setText(
            "The ticked streams are the input." if self.streams.value else simulated
        )

    def _offer_phonemes(self) -> None:
        try:
            self.phonemes.offer(load_voice(self.voice.text().strip() or None))
        except InputError:
            return  # it may be half typed; if not, the page's forecast tells what is wrong


def _path_in(field: QLineEdit) -> Path:
    return Path(os.path.expanduser(field.text().strip()))  # noqa: PTH111 - this one never raises


def _chooser(field: QLineEdit, ask: Callable[[], str]) -> QWidget:
    def choose() -> None:
        if path := ask():
            field.setText(str(Path(path)))
            field.editingFinished.emit()

    return button("Choose...", choose)


def _value_of(field: Any) -> Any:
    match field:
        case Choice() | NameList() | PhonemeKeys() | StreamList():
            return field.value
        case VolumeSlider():
            return field.level
        case QCheckBox():
            return field.isChecked()
        case QLineEdit():
            return field.text().strip()
        case QPlainTextEdit():
            return field.toPlainText().strip()
    return field.value()


def _set_value(field: Any, value: Any) -> None:
    match field:
        case Choice() | NameList() | PhonemeKeys() | StreamList():
            field.value = value
        case VolumeSlider():
            field.set_level(value)
        case QCheckBox():
            field.setChecked(value)
        case QLineEdit():
            field.setText(str(value or ""))
        case QPlainTextEdit():
            field.setPlainText(value)
        case _:
            field.setValue(value)
