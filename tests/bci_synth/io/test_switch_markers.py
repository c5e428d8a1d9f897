"""The participant's switch as a marker, as a stream of its own, and as a trigger code."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest

from bci_synth import StreamInfo, load_settings, open_session, replay_session
from bci_synth.core.events import Button, StartTrial, Switch
from bci_synth.io.lsl.cues import CueReader, MarkerSeries, TriggerChannel
from calibration import Trial, read_trials
from corpora.errors import InputError

PRESS, OFF, ON = Switch(), Switch(False), Switch(True)


@pytest.mark.parametrize(
    ("stream", "codes", "values", "events"),
    [
        (
            "markers",
            {},
            ["a", "Switch Off", "switch_on", "switch"],
            [StartTrial("a"), OFF, ON, PRESS],
        ),
        ("markers", {"7": "switch_off", "8": "switch on"}, [7.0, 8.0], [OFF, ON]),
        ("switch", {}, [0.0, 1.0, 0.0, 255.0, "1", "0", ""], [PRESS] * 3),
        (
            "switch",
            {},
            ["press", "release", "A pressed", "A released", "switch_on"],
            [PRESS, PRESS, ON],
        ),
        (
            "button",
            {"F8 pressed": "switch"},
            ["A pressed", "F8 pressed", "F8 released", "A released"],
            [Button(True), PRESS, Button(False)],
        ),
    ],
)
def test_markers(stream, codes, values, events):
    series = MarkerSeries(CueReader("fr", codes), stream, stream == "button", stream == "switch")
    for time_s, value in enumerate(values):
        series.add(value, time_s)
    assert series.take(np.inf) == events


def test_each_pulse_of_a_trigger_line_is_one_press():
    info = StreamInfo("amplifier", 1000, ("TRIG",), ("trigger",))
    channel = TriggerChannel(CueReader("fr", {"4": "switch"}), info, 0)
    line = np.repeat(np.array([0, 4, 0, 4, 0], np.float32), 300)[:, None]
    told = {at: channel.take({"amplifier": line[at : at + 10]}) for at in range(0, len(line), 10)}
    assert {at: events for at, events in told.items() if events} == {300: [PRESS], 900: [PRESS]}


def test_no_label_from_a_pause_is_quoted_in_a_warning():
    cues = CueReader("fr", {})
    series = MarkerSeries(cues, "notes", False)
    for time_s, label in enumerate(["secret"] * 4 + ["public"] * 4):
        cues.is_paused = label == "secret"
        series.add(label, time_s)
    [warning] = [event.text for event in series.take(np.inf) if event.kind == "warning"]
    assert "public" in warning and "secret" not in warning


def test_its_code_in_a_table_is_no_trial(tmp_path):
    (table := tmp_path / "events.csv").write_text("onset,duration,value\n1,2,1\n4,0,4\n")
    assert read_trials(table, codes={"1": "a", "4": "switch"}) == [Trial(1, 2, "a")]


def test_its_key_is_checked():
    assert load_settings(None, {"screen": {"switch_key": " enter"}}).screen.switch_key == "Enter"
    with pytest.raises(InputError, match="F1 to F24"):
        load_settings(None, {"screen": {"switch_key": "Space"}})


SWITCH_STREAM = """
import sys
import pylsl
from bci_synth.io.lsl.network import configure_lsl

configure_lsl()
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("pedal", "Switch", 1, 0, "int32", "pedal"))
print("publishing", flush=True)
for line in sys.stdin:
    for state in (1, 0):
        outlet.push_sample([state])
"""


def test_a_live_switch_keeps_a_stretch_out_of_a_session(lsl_namespace, tmp_path):
    host = lsl_namespace
    (tmp_path / "pedal.py").write_text(SWITCH_STREAM)
    pedal = host.python(tmp_path / "pedal.py")
    amplifier = host.python(Path(__file__).parents[1] / "loop" / "amplifier.py", "G")
    for process in (pedal, amplifier):
        host.read_until(process, "publishing")
    run = host.cli("run", "--out", "run", "--lsl", "G-grid", "--lsl", "pedal", "--audio", "none")
    host.read_until(run, "Running")
    for state in ("off", "on"):
        time.sleep(1)
        print("press", file=pedal.stdin, flush=True)
        host.read_until(run, f"the participant switched {state}")
    time.sleep(0.5)
    run.send_signal(signal.SIGINT)
    host.finish(run)

    session = open_session(tmp_path / "run")
    assert session.settings.protocol.cues == "schedule"  # a switch marks no trials
    [(start_s, end_s)] = session.private_stretches_s
    counter = session.recording().streams[0].read()[:, 0]  # it numbers the samples
    assert np.isnan(counter[round(500 * start_s) + 15 : round(500 * end_s) - 15]).all()
    assert np.nanmax(np.abs(counter - counter[0] - np.arange(len(counter)))) <= 15
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]
