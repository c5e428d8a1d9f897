"""Before the session: the form, what it comes to, and what can be done with it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QFileDialog, QFrame, QLabel, QPushButton, QScrollArea

from bci_synth.console.backend.earlier import Values
from bci_synth.console.backend.forecast import Forecast, Found, forecast
from bci_synth.console.backend.remedies import in_console_words
from bci_synth.console.backend_call import BackendCall
from bci_synth.console.setup.choices import SetupChoices
from bci_synth.console.setup.form import SetupForm
from bci_synth.console.widgets import button, column, label, open_report, row
from bci_synth.core.outputs import RESULTS, dated_folder
from bci_synth.io.sessions.layout import HEADER
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.summary_types import NextSession
from bci_synth.settings_layers import dotted
from corpora.errors import InputError

_FORECAST_MS = 100


class SetupPage(SetupForm):
    """`out` is the first session's folder. Later ones get dated folders beside it."""

    start_requested = Signal(object, object)  # the request, and the folder for it

    def __init__(self, config: Path | None, out: Path | None, named: Values | None = None) -> None:
        super().__init__()
        if out and not (out / HEADER).is_file() and any(out.glob(f"*/{HEADER}")):
            self._first, parent = None, out  # it holds sessions already, so these join them
        else:
            self._first, parent = out and out.resolve(), out.resolve().parent if out else RESULTS
        self.folder.setText(str(parent))
        self.message, self.forecast = label(wrap=True), label(style="figure", wrap=True)
        self.start = button("Start the session", self._start, "primary")
        self.test_sound = button("Test the sound", self._test_sound)
        self.look = button("Look for streams and devices", self.survey)
        self.check = button("Run the signal check", self._check)
        self.check_report = button("Open its report", lambda: open_report(self._report))
        self.open = button("Open settings...", self._open)
        self.save = button("Save the settings...", self._save)
        self.resume = button("Resume a session...", self._resume)
        self._report, self._file = Path(), label(style="hint")
        self._assemble()

        self.choices = SetupChoices(self, named or {})
        self.kind.currentIndexChanged.connect(self.choices.suggest_repetitions)
        self.tell(self.choices.begin(config))
        self._entered = self._entries()
        for field in (self.decoder, self.participant, self.folder):
            field.editingFinished.connect(self.take_entries)
        for signal in (
            self.kind.currentIndexChanged,
            self.silent.toggled,
            self.decoder.textChanged,
        ):
            signal.connect(self._show_what_applies)
        self._show_what_applies()

        # Planning a session of texts takes a moment, during which the page must still answer.
        self._planner = ThreadPoolExecutor(max_workers=1)
        self._forecast: Future[Forecast] | None = None
        self._forecast_of: object = None
        self._watch = QTimer(self, interval=_FORECAST_MS)
        self._watch.timeout.connect(self._update_forecast)
        self._watch.start()

    def request(self) -> RunRequest:
        """The settings file, with what the page shows on top of it."""
        self.take_entries()
        return self.choices.request()

    def take_entries(self) -> None:
        """Take over what belongs to a decoder, a code or a folder that has been entered."""
        before, now = self._entered, self._entries()
        if now != before:
            self._attempt(
                self.choices.choose_decoder if now[0] != before[0] else self.choices.recall
            )
            self._entered = self._entries()

    def start_next(self, session: NextSession) -> None:
        """Fill in what the last session proposes, and start."""
        self.decoder.setText(str(session["decoder"] or ""))
        self.take_entries()
        if self.message.objectName() != "alert":
            self.choices.take_step(dotted(session["changes"]))
            self._start()

    def survey(self, after: str = "") -> None:
        """Look for streams and devices. `after` is a message that must not be lost meanwhile."""

        def show(found: dict[str, Any]) -> None:
            self.show_survey(found)
            streams, outputs = len(found["streams"]), len(found["outputs"])
            counts = f"LSL streams found: {streams}. Audio outputs found: {outputs}."
            self.tell(f"{after} {counts} {found.get('problem', '')}".strip())

        self._ask("survey", self.look, "Looking for streams and devices...", show)

    def tell(self, text: str, alert: bool = False) -> None:
        _restyle(self.message, text, "alert" if alert else "")

    def come_back(self, problem: str = "") -> None:
        """After a session, or the attempt at one."""
        self.tell(problem, alert=True)
        self.setEnabled(True)
        self._forecast_of = None  # the disk has less room now

    def _assemble(self) -> None:
        form = QScrollArea(widgetResizable=True)
        form.setFrameShape(QFrame.Shape.NoFrame)
        checks = row(self.look, self.check, self.check_report, None)
        form.setWidget(self.lay_out(checks, self.test_sound))
        self.check_report.hide()
        notice = label("Research software. Not a medical device.", "hint")
        title = label("Set up a session", "title")
        header = row(title, notice, None, self._file, self.open, self.save, self.resume)
        header.setSpacing(12)
        footer = row(column(self.forecast, self.message), self.start)
        footer.setStretch(0, 1)
        page = column(header, form, footer)
        page.setStretch(1, 1)
        self.setLayout(page)

    def _entries(self) -> list[str]:
        return [field.text().strip() for field in (self.decoder, self.participant, self.folder)]

    def _show_what_applies(self) -> None:
        self.show_what_applies(self.choices.file_is_whole, self.choices.decodes_speech)
        if config := self.choices.config:
            self._file.setText(f"On top of {config.name:.40}")

    def _next_folder(self) -> Path:
        first, parent = self._first, self.parent_folder
        if (
            first
            and first.parent == parent.resolve()
            and not (first.is_file() or any(first.glob("*")))
        ):
            return first
        return dated_folder(parent, "run")

    def _update_forecast(self) -> None:
        """A forecast is only ever shown beside the choices that it is of."""
        if not (self.isVisible() and self.isEnabled()):
            return
        if not any(field.hasFocus() for field in (self.decoder, self.participant, self.folder)):
            self.take_entries()
        if mistake := self.mistake():
            self._forecast_of = None
            _restyle(self.forecast, mistake, "alert")
        elif self._entries()[0] != self._entered[0]:  # the other fields have yet to follow it
            self._forecast_of = None
            _restyle(self.forecast, "Press Enter to take this decoder.", "figure")
        elif (asked := self._asked()) != self._forecast_of:
            if self._forecast:
                self._forecast.cancel()
            self._forecast_of, self._forecast = asked, self._planner.submit(forecast, *asked)
            _restyle(self.forecast, "", "figure")
        elif self._forecast and self._forecast.done():
            result, self._forecast = self._forecast, None
            text, is_problem, *_ = result.result()
            _restyle(self.forecast, text, "alert" if is_problem else "figure")

    def _asked(self) -> tuple[RunRequest, Found, Path]:
        return self.choices.request(), self.streams.found, self.parent_folder

    def _attempt(self, action: Callable[[], str]) -> None:
        try:
            self.tell(action())
        except (InputError, OSError) as error:
            self.tell(in_console_words(str(error)), alert=True)
        self._show_what_applies()

    def _ask(
        self,
        name: str,
        source: QPushButton,
        waiting: str,
        then: Callable[[Any], None],
        out: Path | None = None,
    ) -> None:
        task = BackendCall(self, name, self.request(), out)
        source.setEnabled(False)
        self.tell(waiting)
        task.done.connect(then)
        task.failed.connect(lambda text: self.tell(text, alert=True))
        for ended in (task.done, task.failed):
            ended.connect(lambda _: source.setEnabled(True))

    def _test_sound(self) -> None:
        self.choices.settle_volume()
        self._ask("test_sound", self.test_sound, "Playing...", self.tell)

    def _check(self) -> None:
        def show(result: dict[str, Any]) -> None:
            self._report = result["report"]
            self.check_report.show()
            self.tell(result["text"])

        out = dated_folder(self.parent_folder, "check")
        self._ask("check", self.check, "Checking five seconds of signal...", show, out)

    def _open(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "Open settings", self.folder.text(), "*.toml")
        if path:
            self._attempt(lambda: f"Opened {path}. {self.choices.open_file(Path(path))}")
            self._entered, self._forecast_of = self._entries(), None

    def _save(self) -> None:
        def save() -> str:
            self.choices.save(Path(path))
            return f"Saved {path}."

        self.take_entries()
        path, _ = QFileDialog.getSaveFileName(self, "Save the settings", "settings.toml", "*.toml")
        if path:
            self._attempt(save)

    def _resume(self) -> None:
        title = "Choose the interrupted session"
        if folder := QFileDialog.getExistingDirectory(self, title, self.folder.text()):
            self.take_entries()
            self._attempt(lambda: self._launch(self.choices.resuming(Path(folder))))

    def _start(self) -> None:
        request = self.request()
        if not self.mistake():  # which the line beside the button tells
            self.tell(self._launch(request))

    def _launch(self, request: RunRequest) -> str:
        self.setEnabled(False)  # a change made now would show, and not count
        self.start_requested.emit(request, self._next_folder())
        return "Starting..."


def _restyle(widget: QLabel, text: str, style: str) -> None:
    widget.setText(text)
    if widget.objectName() != style:
        widget.setObjectName(style)
        widget.style().polish(widget)
