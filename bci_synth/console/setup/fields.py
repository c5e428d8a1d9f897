"""The set-up's own kinds of field."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QStandardItemModel, QWheelEvent
from PySide6.QtWidgets import (
    QComboBox,
    QGridLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QPlainTextEdit,
    QPushButton,
    QWidget,
)
from typing_extensions import override

from bci_synth.console.participant.spellings import spelling_of
from bci_synth.console.widgets import toggle
from bci_synth.synthesis.voice import Voice
from bci_synth.tasks.draft import usual_phonemes
from corpora.phonetics.phonemes import normalise_labels

_NAME = Qt.ItemDataRole.UserRole
_KEYS_IN_A_ROW = 14
_SMALL = QSize(200, 60)  # lists and notes grow from this, and so never push the volume out of view


class Choice(QComboBox):
    """Set to a value that it does not offer, it offers that too."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.offer(texts)

    def offer(self, texts: Mapping[str, str]) -> None:
        chosen = self.currentData()
        self.clear()
        for value, text in texts.items():
            self.addItem(text, value)
        if chosen is not None:
            self.value = chosen

    def grey_out(self, values: Collection[str]) -> None:
        model = cast(QStandardItemModel, self.model())
        for index in range(self.count()):
            model.item(index).setEnabled(self.itemData(index) not in values)

    @override
    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling the page must not change the language or the loudspeaker

    @property
    def value(self) -> str:
        return str(self.currentData())

    @value.setter
    def value(self, value: str) -> None:
        if self.findData(value) < 0:
            self.addItem(value, value)
        self.setCurrentIndex(self.findData(value))


class StreamList(QListWidget):
    """The streams that were found, and those that the settings name. `value` is the ticked ones."""

    def __init__(self) -> None:
        super().__init__()
        self.found: list[dict[str, Any]] = []

    @override
    def sizeHint(self) -> QSize:
        return _SMALL

    def offer(self, found: list[dict[str, Any]]) -> None:
        self.found, self.value = found, self.value

    @property
    def value(self) -> list[str]:
        items = map(self.item, range(self.count()))
        return [item.data(_NAME) for item in items if item.checkState() == Qt.CheckState.Checked]

    @value.setter
    def value(self, ticked: Sequence[str]) -> None:
        kinds = dict.fromkeys(ticked, "from the settings")
        for stream in self.found:
            signal = f"{stream['channels']} channels at {stream['rate_hz']:g} Hz"
            kinds[stream["name"]] = signal if stream["rate_hz"] else "markers"
        self.clear()
        for name, kind in kinds.items():
            item = QListWidgetItem(f"{name}  ({kind})")
            item.setData(_NAME, name)
            item.setCheckState(Qt.CheckState.Checked if name in ticked else Qt.CheckState.Unchecked)
            self.addItem(item)


class Notes(QPlainTextEdit):
    @override
    def sizeHint(self) -> QSize:
        return _SMALL


class NameList(QLineEdit):
    """Names with commas between them. Until it is edited, a name may hold a comma itself."""

    _given: Sequence[str] = ()

    @property
    def value(self) -> list[str]:
        if self.text() == ", ".join(self._given):
            return list(self._given)
        return list(dict.fromkeys(filter(None, map(str.strip, re.split("[,;\t\n]", self.text())))))

    @value.setter
    def value(self, names: Sequence[str]) -> None:
        self._given = names
        self.setText(", ".join(names))


class PhonemeKeys(QWidget):
    """A key for each of a voice's phonemes. `value` is those that are down."""

    def __init__(self) -> None:
        super().__init__()
        self._keys: dict[str, QPushButton] = {}
        self._order: list[str] = []
        self._language = "fr"
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(3)

    def __getitem__(self, phoneme: str) -> QPushButton:
        return self._keys[phoneme]

    def offer(self, voice: Voice) -> None:
        """The choice stays if the voice has all of it. Otherwise its usual vowels are chosen."""
        if tuple(self._keys) == voice.phonemes:
            return
        chosen, self._language = self.value, voice.language
        for key in self._keys.values():
            key.setParent(None)
        self._keys = {p: toggle(p, lambda _: None, "phoneme") for p in voice.phonemes}
        for index, (phoneme, key) in enumerate(self._keys.items()):
            self._grid.addWidget(key, *divmod(index, _KEYS_IN_A_ROW))
            spelling = spelling_of(phoneme, voice.language)
            key.setToolTip(f"{spelling.letters}: {''.join(spelling.word)}")
        if not (chosen and set(chosen) <= set(voice.phonemes)):
            usual = usual_phonemes(voice)
            chosen = list(usual if len(usual) > 1 else voice.phonemes)
        self.value = chosen

    @property
    def value(self) -> list[str]:
        in_order = dict.fromkeys([*self._order, *self._keys])
        return [p for p in in_order if p in self._keys and self._keys[p].isChecked()]

    @value.setter
    def value(self, labels: Sequence[str]) -> None:
        spelled = normalise_labels(labels, self._language)
        self._order = [spelled.get(label, label) for label in labels]
        for phoneme, key in self._keys.items():
            key.setChecked(phoneme in self._order)
