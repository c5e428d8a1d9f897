"""Three simulated days with one participant, through the console and the command line.

On Monday the experimenter chooses a voice and a language, excludes a channel, switches off another
and turns the volume down. Nobody names any of those again.
"""

from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from bci_synth import load_voice, open_session

VOLUME, LEFT_OUT = 0.16, {"G03", "G07"}


@pytest.fixture
def lab_file(small, tmp_path):
    """The lab's settings on a day. They say nothing of the participant."""

    def write(day):
        table = small(simulator={"day": day})
        table["protocol"] = {"baseline_s": 0.5, "cue_s": 0.1, "rest_s": 0.1, "margins_s": [0.3, 0]}
        table["protocol"] |= {"trial_s": 0.8, "repetitions": 6}
        (path := tmp_path / f"day{day}.toml").write_text(tomli_w.dumps(table))
        return path

    return write


def assert_as_on_monday(folder, day):
    session = open_session(folder)
    settings = session.settings
    assert settings.simulator.day == day
    assert (settings.audio.volume, settings.screen.language) == (VOLUME, "en")
    assert {*settings.features.exclude_channels, *session.switched_off} == LEFT_OUT
    assert np.array_equal(session.voice.mel, load_voice("french").mel)
    assert (settings.protocol.phonemes, settings.session.participant) == (("a", "i"), "P07")
    return session


@pytest.fixture
def attend(qt, monkeypatch):
    """Press a button that starts a session, and have `act` work its page until it ends.

    The widgets and the relay are the real ones. To be quick the loop runs in line, with no clock.
    """
    from PySide6.QtCore import QObject, Signal

    from bci_synth.console import window
    from bci_synth.console.backend import service
    from bci_synth.console.backend.messages import Alive, Status

    class InLine(QObject):
        told, done, failed = Signal(object), Signal(object), Signal(str)
        running = True

        def __init__(self, console, _name, request, out):
            super().__init__(console)
            self.inbox, self.order = SimpleQueue(), (replace(request, realtime=False), out)
            self.send = self.inbox.put

        def release(self, wait_s):
            pass

        def receive(self):
            return [Alive(), *(self.inbox.get() for _ in range(self.inbox.qsize()))]

    def attend(console, button, act=lambda page: page.controls.end.click()):
        button.click()
        task = console.findChildren(InLine)[-1]
        task.told.connect(lambda told: isinstance(told, Status) and act(console.running))
        link = SimpleNamespace(
            inbox=task.inbox, receive=task.receive, send=task.told.emit, backlog=0
        )
        task.done.emit(summary := service.run(*task.order, link))
        assert console.participant.isVisible()
        return summary["folder"]

    monkeypatch.setattr(window, "BackendCall", InLine)
    return attend


@pytest.mark.usefixtures("unpainted")
def test_what_was_set_on_monday_still_holds_on_wednesday(attend, qtbot, cli, lab_file, monkeypatch):
    from PySide6.QtWidgets import QFileDialog

    from bci_synth.console.window import Console

    def open_console(day, out):
        console = Console(lab_file(day), Path("week", out))
        qtbot.addWidget(console)
        console.show()
        return console

    def command(*arguments, out):
        result = cli(*arguments, "--out", folder := Path("week", out))
        assert result.code == 0, result.err
        return folder

    def adjust(page):
        if page.controls.volume.value() == 100:
            page.controls.volume.setValue(16)
            page.channels.channel.setCurrentText("G07")
            page.channels.switch_off.click()

    # Monday, at the console: a calibration, and then free speech with its decoder.
    console = open_console(1, "monday")
    setup = console.setup
    setup.participant.setText("P07")
    setup.voice.setText("french")
    setup.language.value, setup.phonemes.value, setup.excluded.value = "en", ["a", "i"], ["G03"]
    setup.repetitions.setValue(3)
    monday = attend(console, setup.start, adjust)
    console.outcome.go_on.click()
    setup.kind.value = "free"
    assert assert_as_on_monday(attend(console, setup.start), day=1).started_from == monday
    console.close()

    # Tuesday, on the command line.
    run = "run", "--unpaced"
    silent = command(
        *run, lab_file(2), "--decoder", monday, "--protocol", "open-loop", out="silent"
    )
    assert_as_on_monday(silent, day=2)
    brief = "--permutations", 20, "--jobs", 1, "--model", "ridge", "--targets", "articulatory"
    evaluated = command("evaluate", silent, *brief, "--folds", 2, out="evaluated")
    best = evaluated / "settings.toml"
    simulator = open_session(silent).settings.simulator.model_dump(exclude_defaults=True)
    same_day = [f"--set=simulator.{name}={value}" for name, value in simulator.items()]
    cut_short = command(*run, best, *same_day, "--duration-s", 0.5, out="cut_short")
    assert assert_as_on_monday(cut_short, day=2).settings.protocol.kind == "closed-loop"
    resumed = command(*run, "--resume", cut_short, "--duration-s", 0.5, out="resumed")
    assert_as_on_monday(resumed, day=2)
    calibrated = command("calibrate", silent, out="calibrated")

    # Wednesday: that decoder on the command line, and then in a console that was just opened.
    free = "--decoder", calibrated, "--free", "--gate", "open", "--duration-s", 1
    assert_as_on_monday(command(*run, lab_file(3), *free, out="free"), day=3)
    console = open_console(3, "wednesday")
    console.setup.decoder.setText(str(calibrated))
    wednesday = attend(console, console.setup.start)
    assert_as_on_monday(wednesday, day=3)
    console.outcome.another.click()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(wednesday))
    assert assert_as_on_monday(attend(console, console.setup.resume), day=3).resumes == wednesday
