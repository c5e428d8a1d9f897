"""After the session: its verdict, and the way to its evaluation."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from bci_synth.console import widgets
from bci_synth.console.task import Task
from bci_synth.console.widgets import button, column, label, panel, row
from bci_synth.loop.request import RunRequest
from bci_synth.loop.summary_types import RunSummary


class ResultPage(QWidget):
    another_requested = Signal(str)  # the decoder to start from, or nothing

    def __init__(self, folder: Path, summary: RunSummary) -> None:
        super().__init__()
        self._folder = folder
        self._report: Path | None = None
        verdict = summary["verdict"]
        if summary["response_ms"] is not None:
            verdict += f" It responds {summary['response_ms']:.0f} ms after a cue."
        self.verdict = label(verdict, "figure", wrap=True)
        self.evaluation = label("Compares targets, decoders and bands on this session.", wrap=True)
        self.evaluate = button("Evaluate and open the report", self._evaluate, "primary")
        self.another = button("Set up another session", lambda: self.another_requested.emit(""))
        self.go_on = button(
            "Go on with this decoder", lambda: self.another_requested.emit(str(folder))
        )
        self.go_on.setEnabled(summary["decoder"]["saved"])
        warnings = [f"{line['time_s']:.0f} s: {line['text']}" for line in summary["warnings"][-8:]]
        session = panel(
            "The session",
            self.verdict,
            label(f"Saved in {folder}", wrap=True),
            *(label(text, "alert", wrap=True) for text in warnings),
        )
        offline = panel("Offline evaluation", self.evaluation, row(self.evaluate, None))
        title = label(f"The session has ended: {summary['ended']}", "title")
        self.setLayout(column(title, session, offline, None, row(None, self.go_on, self.another)))

    def _evaluate(self) -> None:
        if self._report:
            widgets.open_report(self._report)
            return
        self.evaluate.setEnabled(False)
        self.evaluation.setText("Evaluating. This takes about a minute...")
        task = Task(self, "evaluate", RunRequest(recording=self._folder))
        task.done.connect(self._show_report)
        task.failed.connect(self._show_text)

    def _show_report(self, result: dict[str, Any]) -> None:
        self._show_text(f"{result['text']}\nThe report is {result['report'].resolve()}")
        self._report = result["report"]
        self.evaluate.setText("Open the report again")
        self._evaluate()

    def _show_text(self, text: str) -> None:
        self.evaluation.setText(text)
        self.evaluate.setEnabled(True)
