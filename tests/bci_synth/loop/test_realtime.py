"""Who runs above other programs, and for how long."""

import os
import sys

import pytest

from bci_synth.io.lsl import outlets
from bci_synth.loop.realtime import keeping_time
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.talker import Talker


@pytest.fixture(autouse=True)
def _may_have_priority():
    with keeping_time(priority=True) as raised:
        if not raised:
            pytest.skip("this user may not have real-time priority (ulimit -r)")


@pytest.mark.parametrize("priority", [True, False])
def test_the_process_is_left_as_it_was_after_an_error(priority):
    interval_s = sys.getswitchinterval()
    with pytest.raises(ZeroDivisionError), keeping_time(priority) as raised:
        assert raised == priority == (os.sched_getscheduler(0) == os.SCHED_FIFO)
        assert sys.getswitchinterval() < interval_s
        raise ZeroDivisionError
    assert os.sched_getscheduler(0) == os.SCHED_OTHER
    assert sys.getswitchinterval() == pytest.approx(interval_s, abs=2e-6)


def test_the_next_text_is_synthesised_below_the_frames(monkeypatch):
    policies, say = [], Talker._say
    monkeypatch.setattr(
        Talker, "_say", lambda *given: policies.append(os.sched_getscheduler(0)) or say(*given)
    )
    talker = Talker(SimulatorSettings(ecog_channels=4, micro_channels=0), "en")
    with keeping_time(priority=True):
        talker.read("yes")
        talker.process(["yes"])
        assert os.sched_getscheduler(0) == os.SCHED_FIFO
    assert policies == [os.SCHED_OTHER]


@pytest.mark.parametrize("priority", ["true", "false"])
def test_stream_publishes_with_the_priority_of_its_settings(cli, monkeypatch, priority):
    class Publisher:  # no LSL in pytest's own process
        names, sent_s, had_priority = ("sim",), 0, None

        def __init__(self, *_):
            pass

        def run(self, _):
            Publisher.had_priority = os.sched_getscheduler(0) == os.SCHED_FIFO

    monkeypatch.setattr(outlets, "Publisher", Publisher)
    setting = f"session.realtime_priority={priority}"
    assert cli("stream", "--simulate", "--no-wait", "--set", setting).code == 0
    assert Publisher.had_priority == (priority == "true")
