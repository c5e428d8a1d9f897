"""After the session: its report, its sound, and the ways on."""

from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QFrame, QScrollArea, QWidget
from typing_extensions import override

from bci_synth.console import widgets
from bci_synth.console.backend.remedies import in_console_words
from bci_synth.console.backend_call import BackendCall
from bci_synth.console.result.report_view import Block, section_view, verdict_box
from bci_synth.console.widgets import button, column, label, row
from bci_synth.io.sessions.layout import raw_path
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.loop.reports.run_report import run_report
from bci_synth.loop.summary_types import RunSummary
from bci_synth.report.page import PAGE, Report

_STEPS = {"free": "free speech"}
_ON_THE_LEFT = ("Score", "Sound", "Trial by trial")


class ResultPage(QWidget):
    another_requested = Signal(str)  # the decoder to start from, or nothing
    next_requested = Signal(object)  # the session that the summary proposes

    def __init__(self, folder: Path, summary: RunSummary) -> None:
        super().__init__()
        self._folder, self._has_loudspeaker = folder, summary["audio_device"] is not None
        self._evaluated: Path | None = None
        self._player: BackendCall | None = None
        report = _report_of(folder, summary)
        self.verdict = label(report.verdict, "figure", wrap=True)
        self.evaluation = label(f"Saved in {folder}", wrap=True)
        self.playing = label(wrap=True)
        self.stop = button("Stop the sound", self._stop_playing)
        self.stop.hide()
        self.open = button("Open the report", lambda: widgets.open_report(folder / PAGE))
        self.open.setEnabled((folder / PAGE).is_file())
        self.evaluate = button("Evaluate offline", self._evaluate)
        self.evaluate.setToolTip("Compares targets, decoders and bands on this session.")
        self.evaluate.setEnabled(summary["trials"] > 0 and raw_path(folder, 0).exists())
        self.another = button("Set up another session", lambda: self.another_requested.emit(""))
        self.go_on = button(
            "Go on with this decoder", lambda: self.another_requested.emit(str(folder))
        )
        self.go_on.setEnabled(summary["decoder"]["saved"])
        proposed = summary.get("next_session")
        self.advice = label(f"Next: {summary.get('next_step')}", "figure", wrap=True)
        self.climb = button(
            f"Start the {_STEPS.get(proposed['step'], proposed['step'])}" if proposed else "",
            lambda: self.next_requested.emit(proposed),
            "primary",
        )
        title = label(f"The session has ended: {summary['ended']}", "title")
        ways_on = row(self.open, self.evaluate, self.stop, None, self.another, self.go_on)
        layout = column(row(title, None, label(report.subject)))
        layout.addWidget(self._body(report), stretch=1)
        next_step = row(self.advice, self.climb)
        next_step.setStretch(0, 1)
        layout.addLayout(column(next_step, row(self.evaluation, self.playing), ways_on))
        self.setLayout(layout)
        for widget in (self.advice, self.climb):
            widget.setVisible(bool(proposed))

    @override
    def hideEvent(self, event: QHideEvent) -> None:
        """Nothing may still sound when the next session begins."""
        if self._player and self._player.running:
            self._player.release(wait_s=1)
        self._tell_of_sound("")

    def _body(self, report: Report) -> QScrollArea:
        left, right = column(), column()
        for section in report.sections:
            side = left if section.title in _ON_THE_LEFT else right
            side.addWidget(section_view(section, self._play))
        sides = row()
        for side, share in ((left, 3), (right, 2)):
            side.addStretch(1)
            sides.addLayout(side, share)
        findings = [x for x in in_console_words(list(report.findings)) if x != self.advice.text()]
        content = QWidget()
        content.setObjectName("form")
        layout = column(verdict_box(report.level, self.verdict, findings), sides)
        content.setLayout(layout)
        layout.setContentsMargins(0, 0, 4, 0)
        area = QScrollArea(widgetResizable=True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setWidget(content)
        return area

    def _play(self, block: Block) -> None:
        if not self._has_loudspeaker:
            self._tell_of_sound("This session used no loudspeaker. Open the report to listen.")
            return
        if not (self._player and self._player.running):
            self._player = BackendCall(self, "play", RunRequest(recording=self._folder))
            self._player.told.connect(self._tell_of_sound)
            self._player.failed.connect(self._tell_of_sound)
        self._player.send(block["sound"].astype(np.float32))
        self._tell_of_sound(f"Playing on the participant's loudspeaker. {block['label']}")
        self.stop.show()

    def _stop_playing(self) -> None:
        if self._player and self._player.running:
            self._player.send(np.empty(0, np.float32))
        self._tell_of_sound("")

    def _tell_of_sound(self, text: str) -> None:
        self.playing.setText(text)
        self.stop.hide()

    def _evaluate(self) -> None:
        if self._evaluated:
            widgets.open_report(self._evaluated)
            return
        self.evaluate.setEnabled(False)
        self.evaluation.setText("Evaluating. This takes about a minute...")
        task = BackendCall(self, "evaluate", RunRequest(recording=self._folder))
        task.done.connect(self._show_evaluation)
        task.failed.connect(self._show_text)

    def _show_evaluation(self, result: dict[str, Any]) -> None:
        self._show_text(f"{result['text']}\nThe evaluation is in {result['report'].resolve()}")
        self._evaluated = result["report"]
        self.evaluate.setText("Open the evaluation")
        self._evaluate()

    def _show_text(self, text: str) -> None:
        self.evaluation.setText(text)
        self.evaluate.setEnabled(True)


def _report_of(folder: Path, summary: RunSummary) -> Report:
    try:
        return run_report(read_outcome(folder, summary))
    except Exception as error:  # as when the disk has gone: the verdict must still be shown
        warnings = [line["text"] for line in summary["warnings"][-8:]]
        findings = [f"The session cannot be read back: {error}", *warnings]
        return Report("", "warning", summary["verdict"], findings)
