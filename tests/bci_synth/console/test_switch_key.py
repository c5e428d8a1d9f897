"""The participant's key, and what both screens say of being heard and recorded."""

from types import SimpleNamespace

import pytest
import tomli_w

from bci_synth import load_settings, load_voice, open_session, replay_session
from bci_synth.console.backend.messages import Exposure
from bci_synth.console.backend.relay import exposure_of
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.log import Log
from calibration.protocols.base import Cue

HEARD, MUTED, PRIVATE = Exposure(True, True), Exposure(False, True), Exposure(False, False, True)


@pytest.mark.parametrize(
    ("device", "failed", "audible", "phase", "private", "exposure"),
    [
        ("speaker", False, True, "rest", False, HEARD),
        ("speaker", False, False, "rest", False, MUTED),
        ("speaker", True, True, "rest", False, MUTED),
        (None, False, True, "rest", False, MUTED),
        ("speaker", False, False, "paused", False, MUTED),
        ("speaker", False, False, "paused", True, PRIVATE),
        ("speaker", False, False, "done", False, Exposure(False, False)),
    ],
)
def test_what_the_run_tells(device, failed, audible, phase, private, exposure):
    pipeline = SimpleNamespace(is_audible=audible)
    view = SimpleNamespace(device=device, log=Log(speaker_failed=failed), pipeline=pipeline)
    assert exposure_of(view, SimpleNamespace(cue=Cue(0, phase), private=private)) == exposure


@pytest.fixture
def screen(qt, qtbot):
    """Gives a participant's screen on which a session has begun."""
    from bci_synth.console.participant.screen import ParticipantScreen
    from bci_synth.console.running.charts import Portrait

    qtbot.addWidget(screen := ParticipantScreen())
    screen.resize(480, 270)

    def begin(**table):
        portrait = Portrait(TargetSpace(load_voice(), "mel"))
        screen.begin(load_settings(None, {"screen": table}), portrait)
        return screen

    yield begin
    screen.blank()


def test_each_state_has_its_own_line_whatever_the_cue(screen):
    def line(language, exposure, cue):
        shown = screen(language=language)
        shown.show_cue(cue)
        if exposure:
            shown.show_exposure(exposure)
        image = shown.grab().toImage().copy(0, 250, 480, 20)
        return bytes(image.constBits())

    cues = [Cue(0, "baseline"), Cue(0, "cue", ("a",)), Cue(0, "speak", ("Oui.",), is_text=True)]
    states = [
        (language, each) for language in ("fr", "en") for each in (HEARD, MUTED, PRIVATE, None)
    ]
    lines = [{line(*state, cue) for cue in cues} for state in states]
    assert all(len(each) == 1 for each in lines) and len(set().union(*lines)) == len(states)


def test_it_promises_nothing_once_the_run_falls_silent(screen, qtbot):
    (shown := screen()).show_exposure(PRIVATE)
    assert shown.exposure == PRIVATE
    qtbot.waitUntil(lambda: shown.exposure is None, timeout=60_000)
    shown.show_status(None)
    assert shown.exposure == PRIVATE


def test_a_press_counts_once_and_enter_still_ends_a_note(screen, qtbot, monkeypatch):
    from PySide6.QtCore import Qt
    from PySide6.QtWidgets import QLineEdit

    from bci_synth.console.participant import switch_key

    clock = SimpleNamespace(perf_counter=lambda: 0.0)
    monkeypatch.setattr(switch_key, "time", clock)
    shown, asked = screen(switch_key="Enter"), []
    shown.switched.connect(asked.append)
    qtbot.addWidget(note := QLineEdit("a note"))
    qtbot.keyClick(note, Qt.Key.Key_Return)
    assert not asked
    for key in (Qt.Key.Key_F8, Qt.Key.Key_Return, Qt.Key.Key_Enter):
        qtbot.keyClick(shown, key)
    shown.show_exposure(PRIVATE)
    clock.perf_counter = lambda: 1.0
    qtbot.keyClick(shown, Qt.Key.Key_Enter)
    assert asked == [False, True]


def test_the_key_switches_a_session_of_the_console(
    qt, qtbot, small, tmp_path, monkeypatch, warm_helpers
):
    from PySide6.QtCore import Qt

    from bci_synth.console.window import Console

    def until(condition):
        qtbot.waitUntil(condition, timeout=120_000)

    monkeypatch.chdir(tmp_path)
    settings = small(voice="english", protocol={"baseline_s": 0.5})
    (tmp_path / "small.toml").write_text(tomli_w.dumps(settings))
    qtbot.addWidget(console := Console(tmp_path / "small.toml", tmp_path / "run"))
    console.show()
    console.setup.start.click()
    until(lambda: console.running is not None and console.running.phase.text().startswith("Speak"))
    page = console.running
    assert page.controls.exposure.text() == "Not heard, but recorded"  # it has no loudspeaker
    qtbot.keyClick(console.participant, Qt.Key.Key_F8)
    until(lambda: console.participant.exposure == PRIVATE)
    for _ in range(2):
        page.controls.pause.click()
        page.controls.mute.click()
    qtbot.wait(600)
    assert page.phase.text() == "Switched off by the participant"
    assert page.controls.exposure.text() == "Not heard, not recorded"
    qtbot.keyClick(page.controls.note, Qt.Key.Key_F8)  # wherever the keyboard is
    until(lambda: console.participant.exposure == MUTED)
    page.controls.end.click()
    until(lambda: console.outcome is not None)

    session = open_session(tmp_path / "run")
    [(start_s, end_s)] = session.private_stretches_s
    assert not session.frames["counts"][round(100 * start_s) : round(100 * end_s)].any()
    assert session.settings.screen.language == "en"
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]
