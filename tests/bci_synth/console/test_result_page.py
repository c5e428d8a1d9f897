"""The page after a session, and its player."""

import queue
from types import SimpleNamespace

import numpy as np
import pytest

from bci_synth.console.backend import player
from bci_synth.console.backend.messages import Alive
from bci_synth.loop.planning.request import RunRequest
from bci_synth.loop.reports.outcome import read_outcome
from bci_synth.loop.reports.run_report import run_report
from bci_synth.loop.workers.link import Closed


@pytest.fixture
def show(qt, qtbot):
    from bci_synth.console.result.page import ResultPage

    def show(folder, summary):
        qtbot.addWidget(page := ResultPage(folder, summary))
        page.show()
        return page

    return show


def texts_of(page):
    from PySide6.QtCore import Qt
    from PySide6.QtWidgets import QGroupBox, QLabel, QTableWidget

    labels = page.findChildren(QLabel)
    assert {label.textFormat() for label in labels} == {Qt.TextFormat.PlainText}
    texts = [label.text() for label in labels] + [b.title() for b in page.findChildren(QGroupBox)]
    for table in page.findChildren(QTableWidget):
        texts += [item.text() for item in table.findItems("", Qt.MatchFlag.MatchContains)]
    return texts


def play_buttons(page):
    from PySide6.QtWidgets import QPushButton

    return [button for button in page.findChildren(QPushButton) if button.text() == "Play"]


def test_it_shows_the_report_without_flags_and_opens_it(show, calibrated, monkeypatch):
    from bci_synth.console import widgets

    folder, warning = calibrated["folder"], "<b>Full.</b> Make room, then continue with --resume."
    page = show(folder, calibrated | {"warnings": [{"time_s": 61.0, "text": warning}]})
    texts = texts_of(page)
    assert page.verdict.text() == calibrated["verdict"]
    assert {section.title for section in run_report(read_outcome(folder)).sections} < set(texts)
    assert {f"{calibrated['response_ms']:.0f} ms", "1:01", "16"} < set(texts)
    assert sum("<b>Full.</b>" in text for text in texts) == 2
    assert not any("--resume" in text for text in texts)
    monkeypatch.setattr(widgets, "open_report", (opened := []).append)
    page.open.click()
    assert opened == [folder / "report.html"]
    play_buttons(page)[0].click()
    assert "no loudspeaker" in page.playing.text()


def test_it_plays_the_reports_sound_and_falls_silent_when_left(show, calibrated, monkeypatch):
    from bci_synth.console.result import page as result_page

    sent, signal = [], SimpleNamespace(connect=lambda _: None)
    task = SimpleNamespace(running=True, told=signal, failed=signal, send=sent.append)
    task.release = lambda wait_s: sent.append("released")
    monkeypatch.setattr(result_page, "BackendCall", lambda *_: task)
    page = show(calibrated["folder"], calibrated | {"audio_device": "system"})
    play_buttons(page)[-1].click()
    page.stop.click()
    page.hide()
    blocks = [b for s in run_report(read_outcome(calibrated["folder"])).sections for b in s.blocks]
    np.testing.assert_allclose(sent[0], [b["sound"] for b in blocks if "sound" in b][-1], atol=1e-7)
    assert len(sent[1]) == 0 and sent[2] == "released"


def test_the_verdict_is_shown_though_the_session_is_gone(show, calibrated, tmp_path):
    page = show(tmp_path, calibrated)
    assert page.verdict.text() == calibrated["verdict"] and not page.open.isEnabled()
    assert any("cannot be read back" in text for text in texts_of(page))


def test_the_player_adds_no_gain_and_a_new_sound_takes_over(calibrated, monkeypatch):
    rate_hz = read_outcome(calibrated["folder"]).last.voice.rate_hz
    first, second = np.full(rate_hz, 0.5), np.linspace(-0.1, 0.1, rate_hz // 10)
    inbox, played, meanwhile = queue.Queue(), [], iter([[Alive()], [second, Alive()]])
    for message in (Alive(), first, Closed()):
        inbox.put(message)
    link = SimpleNamespace(inbox=inbox, receive=lambda: next(meanwhile, []), send=lambda _: None)
    speaker = SimpleNamespace(name="system", failed=False, close=lambda: None)
    speaker.play = lambda frame, _: played.append(frame)
    monkeypatch.setattr(player, "Speaker", lambda *_: speaker)
    player.play(RunRequest(recording=calibrated["folder"]), None, link)
    np.testing.assert_array_equal(np.concatenate(played), np.r_[first[: rate_hz // 100], second])
