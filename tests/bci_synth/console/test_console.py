import json
import os
import signal
import time

import numpy as np
import pytest
import tomli_w

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError as error:
    if os.environ.get("CI") == "true":
        raise
    pytest.skip(f"Qt cannot load (Debian: libegl1 libgl1): {error}", allow_module_level=True)

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QLabel

from bci_synth import load_settings, open_session, replay_session
from bci_synth.console import widgets
from bci_synth.console.backend.messages import Ready
from bci_synth.console.backend_call import BackendCall
from bci_synth.console.running.page import RunPage
from bci_synth.console.window import Console
from bci_synth.report.colours import ORANGE
from calibration.trials import to_frames

LONG = 120_000
QUICK = {"baseline_s": 0.5, "cue_s": 0.1, "rest_s": 0.1, "margins_s": [0.3, 0]}


@pytest.fixture
def console(qtbot, small, tmp_path, monkeypatch, warm_helpers):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(tomli_w.dumps(small(protocol=QUICK)))
    window = Console(tmp_path / "small.toml", tmp_path / "run")
    qtbot.addWidget(window)
    window.show()
    return window


def click(qtbot, widget):
    qtbot.mouseClick(widget, Qt.MouseButton.LeftButton)


def test_a_whole_session_through_the_widgets_replays_identically(
    qtbot, console, tmp_path, monkeypatch
):
    def until(label, start):
        qtbot.waitUntil(lambda: label.text().startswith(start), timeout=LONG)

    order, send = [], BackendCall.send
    monkeypatch.setattr(RunPage, "paintEvent", lambda *_: order.append("painted"))
    monkeypatch.setattr(
        BackendCall, "send", lambda task, said: (order.append(said), send(task, said))
    )
    setup = console.setup
    for phoneme in "us":
        click(qtbot, setup.phonemes[phoneme])
    setup.trial_s.setValue(1.2)
    click(qtbot, setup.start)
    qtbot.waitUntil(lambda: console.running is not None, timeout=LONG)
    ready = [isinstance(each, Ready) for each in order].index(True)
    assert "painted" in order[:ready]  # which takes long enough to miss the first cue
    page, controls = console.running, console.running.controls
    until(page.phase, "Speaking")
    click(qtbot, controls.pause)
    until(page.phase, "Paused")
    qtbot.keyClicks(controls.note, "<b>a sip</b> of water")
    qtbot.keyClick(controls.note, Qt.Key.Key_Return)
    controls.next.textActivated.emit("i")
    controls.assistance.setValue(40)
    controls.volume.setValue(50)
    page.channels.channel.setCurrentText("G07")
    click(qtbot, page.channels.switch_off)
    qtbot.keyClick(console, Qt.Key.Key_Space)
    click(qtbot, controls.pause)
    until(page.phase, "Speaking /i/")
    click(qtbot, controls.discard)
    until(page.progress, "6 of 8")
    qtbot.keyClick(console, Qt.Key.Key_Escape)
    click(qtbot, controls.freeze)
    assert "chance 50%" in page.score.text()
    assert any("<b>a sip</b>" in page.log.item(row).text() for row in range(page.log.count()))
    qtbot.waitUntil(lambda: console.outcome is not None, timeout=LONG)

    session = open_session(tmp_path / "run")
    commands = [
        (e.kind, e.value)
        for e in session.events
        if e.is_input and e.kind not in ("drawn", "await_drawing", "model", "warning")
    ]
    for command in [
        ("pause", True),
        ("note", "<b>a sip</b> of water"),
        ("next", "i"),
        ("assistance", 0.4),
        ("volume", 0.5),
        ("channel_off", "G07"),
        ("button", True),
        ("discard", None),
        ("mute", True),
        ("learn", False),
    ]:
        assert command in commands
    assert sorted(result.trial.phoneme for result in session.results if result.counts) == list(
        "aaaaiiii"
    )
    drawn = [
        (e.frame - e.value["frames_ago"], e.frame) for e in session.events if e.kind == "drawn"
    ]
    onsets = [to_frames(result.trial.onset_s) for result in session.results if result.counts]
    on_time = [any(shown <= onset <= told for shown, told in drawn) for onset in onsets]
    assert all(on_time)
    assert not session.sound()[-16_000:].any()
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]

    opened = []
    monkeypatch.setattr(widgets, "open_report", opened.append)
    assert "simulated" in console.outcome.verdict.text()
    click(qtbot, console.outcome.evaluate)
    qtbot.waitUntil(console.outcome.evaluate.isEnabled, timeout=LONG)
    assert opened, console.outcome.evaluation.text()
    assert "<html" in opened[0].read_text(encoding="utf-8")
    best = load_settings(next(tmp_path.glob("*_evaluate")) / "settings.toml")
    assert (best.audio.volume, best.features.exclude_channels) == (0.5, ("G07",))
    assert {label.textFormat() for label in console.outcome.findChildren(QLabel)} == {
        Qt.TextFormat.PlainText
    }

    click(qtbot, console.outcome.go_on)
    setup.kind.setCurrentIndex(setup.kind.findData("free"))
    click(qtbot, setup.start)
    qtbot.waitUntil(lambda: console.running is not None, timeout=LONG)
    assert console.running.progress.text() == "Free speech"
    assert console.running.controls.volume.level == 0.5
    click(qtbot, console.running.controls.end)
    qtbot.waitUntil(lambda: console.running is None, timeout=LONG)
    assert "free speech has no cues" in console.outcome.verdict.text()
    free = open_session(next(tmp_path.glob("*_run"))).settings
    assert free.features.exclude_channels == ("G07",)
    assert free.protocol.seed != session.settings.protocol.seed


def test_set_up_checks_the_signal_saves_its_settings_and_shows_mistakes(
    qtbot, console, tmp_path, monkeypatch
):
    setup = console.setup
    setup.kind.setCurrentIndex(setup.kind.findData("paced"))
    assert (setup.trial_s.isEnabled(), setup.repetitions.isEnabled()) == (False, True)
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "saved.toml"), "")
    )
    click(qtbot, setup.save)
    saved = load_settings(tmp_path / "saved.toml")
    assert (saved.protocol.kind, saved.protocol.phonemes, saved.simulator.ecog_channels) == (
        "paced",
        tuple("aius"),
        16,
    )
    click(qtbot, setup.check)
    qtbot.waitUntil(setup.check.isEnabled, timeout=LONG)
    assert setup.message.text().startswith("Simulated data.")
    setup.decoder.setText("<i>nowhere")
    click(qtbot, setup.start)
    qtbot.waitUntil(setup.start.isEnabled, timeout=LONG)
    assert "<i>nowhere holds no decoder" in setup.message.text()


@pytest.mark.parametrize(
    ("fault", "cause"), [(signal.SIGSTOP, "has frozen"), (signal.SIGKILL, "has gone")]
)
def test_a_frozen_or_killed_console_leaves_a_muted_whole_session(
    lsl_namespace, small, tmp_path, fault, cause
):
    (tmp_path / "small.toml").write_text(tomli_w.dumps(small(protocol=QUICK | {"trial_s": 30})))
    program = """
from pathlib import Path
from PySide6.QtWidgets import QApplication
from bci_synth.console.window import Console
application = QApplication([])
console = Console(Path("small.toml"), Path("run"))
console.setup.start.click()
while not (console.running and console.running.phase.text().startswith("Speaking")):
    console.thread().msleep(5), application.processEvents()
print("speaking", flush=True)
application.exec()
"""
    window = lsl_namespace.python("-c", program)
    lsl_namespace.read_until(window, "speaking")
    time.sleep(0.2)
    window.send_signal(fault)
    deadline = time.monotonic() + 60
    while not (tmp_path / "run" / "summary.json").exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    window.kill()
    window.communicate(timeout=60)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text(encoding="utf-8"))
    assert cause in summary["warnings"][-1]["text"]
    session = open_session(tmp_path / "run")
    assert np.sum(session.frames["counts"]) == 500 * summary["duration_s"]
    assert session.sound().any()
    assert not session.sound()[-320:].any()
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]


def test_a_session_of_words_shows_each_to_the_participant_and_lists_it(qtbot, console, tmp_path):
    (tmp_path / "words.txt").write_text("<b>yes</b>\nno")
    setup = console.setup
    setup.voice.setText("english")
    setup.kind.setCurrentIndex(setup.kind.findData("words"))
    setup.texts.setText("words.txt")
    setup.timing.setCurrentIndex(setup.timing.findData("highlight"))
    setup.repetitions.setValue(1)
    click(qtbot, setup.start)
    qtbot.waitUntil(lambda: console.running is not None, timeout=LONG)
    page, screen = console.running, console.participant
    qtbot.waitUntil(lambda: page.phase.text().startswith('Speaking "'), timeout=LONG)

    def is_highlighted():
        image = screen.grab().toImage()
        return any(image.pixelColor(x, 122).name() == ORANGE for x in range(image.width()))

    qtbot.waitUntil(is_highlighted, timeout=LONG)
    qtbot.waitUntil(lambda: page.last_trials.count() == 1, timeout=LONG)
    assert page.last_trials.item(0).text() in ("Not scored: <b>yes</b>", "Not scored: no")
