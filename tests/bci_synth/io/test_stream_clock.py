"""How live streams keep time and mark trials, on a clock of the test's own."""

from collections import deque

import numpy as np
import pytest

from bci_synth.core.events import Alert, OtherMarker, StartText, StartTrial, StopTrial
from bci_synth.core.streams import StreamInfo
from bci_synth.io.lsl.clock import StreamClock
from bci_synth.io.lsl.cues import CueReader, MarkerSeries, TriggerChannel


def receive(stamp=lambda s: s, nominal_hz=500, burst=5, pulls=1, silent=(0, 0), lose_every=10**9):
    """20 s of a stream of 500 Hz, polled every 5 ms. A burst comes in `pulls` quick parts.

    Returns the clock, its warnings, how often it stalled, and each arrival's error in timing.
    """
    warnings, random = deque(), np.random.default_rng(0)
    clock, sent, stalls, was_stalled, errors_s = (
        StreamClock("amp", nominal_hz, warnings),
        0,
        0,
        False,
        [],
    )
    for tick in range(1, 4000):
        now_s = 100 + tick * 0.005 + random.uniform(0, 0.001)
        due = sent if silent[0] < now_s - 100 < silent[1] else tick * 5 // 2 // burst * burst
        numbers = np.arange(sent, due)
        for part in np.array_split(numbers[numbers % lose_every > 0], pulls) if due > sent else ():
            times_s = stamp(100 + part / 500) + 0.0 * part
            clock.take(times_s, 0.0, now_s)
            errors_s.append(times_s[-1] - (100 + part[-1] / 500))
        if due == sent:
            clock.found_nothing(now_s)
        sent, stalled = due, clock.count > 0 and clock.stalled(now_s)
        stalls, was_stalled = stalls + (stalled and not was_stalled), stalled
    return clock, list(warnings), stalls, np.array(errors_s)


def test_a_sound_stream_keeps_its_own_times_and_gets_no_warning():
    _, warnings, stalls, errors_s = receive()
    assert (warnings, stalls, np.abs(errors_s).max()) == ([], 0, 0)


@pytest.mark.parametrize("burst", [50, 100])
def test_bursts_are_not_stalls(burst):
    _, (warning,), stalls, _ = receive(burst=burst, pulls=10)
    assert stalls == 0 and "comes in bursts" in warning


def test_a_stall_is_one_and_is_no_fault_of_rate_or_clock():
    _, warnings, stalls, _ = receive(silent=(8, 9.5))
    assert (warnings, stalls) == ([], 1)


@pytest.mark.parametrize("nominal_hz", [1000, 250, 512])
def test_a_wrong_nominal_rate_is_told_once(nominal_hz):
    _, (warning,), stalls, _ = receive(nominal_hz=nominal_hz)
    assert f"about 500 samples a second, not its nominal {nominal_hz}" in warning and not stalls


@pytest.mark.parametrize(
    "stamp",
    [
        lambda s: 1000 * s,
        lambda s: 100.0,
        lambda s: s - 3000 * 0.95 ** (s // 5),
        lambda s: s + 50 * 0.95 ** (s // 5),
        lambda s: 50 + s / 2,
        lambda s: np.nan,
    ],
    ids=["milliseconds", "constant", "creeping up", "creeping down", "slow", "nan"],
)
def test_stamps_that_cannot_be_true_warn_once_and_give_way_to_arrival(stamp):
    _, (warning,), _, errors_s = receive(stamp)
    assert "timed by their arrival" in warning and np.abs(errors_s[150:]).max() < 0.01


def test_short_gaps_are_counted_but_jitter_is_not():
    clock, (warning,), _, _ = receive(lose_every=252)
    assert "bridged" in warning and "39 short gaps, 39 samples" in clock.totals()[0]
    random = np.random.default_rng(1)
    assert receive(lambda s: s + random.exponential(0.002))[1] == []


def events_of(values, step_s, codes=None):
    series = MarkerSeries(CueReader("fr", codes or {}), "cues", is_button=False)
    for index, value in enumerate(values):
        series.add(value, index * step_s)
    return series.take(np.inf)


def test_live_markers_of_text_and_codes():
    events = events_of(["text: bonjour", 1, 1, 7, "2", 9.0], 1, {"1": "a", "9": "end"})
    a, unlisted = StartTrial("a"), [OtherMarker("code 7"), OtherMarker("2")]
    assert events == [StartText("bonjour"), a, a, *unlisted, StopTrial()]


def test_a_live_state_is_one_trial_for_as_long_as_it_lasts():
    events = events_of([0] * 50 + [1] * 50 + [0] * 50, 0.01, {"1": "a"})
    assert [e for e in events if not isinstance(e, OtherMarker)] == [StartTrial("a"), StopTrial()]


@pytest.mark.parametrize(
    ("codes", "width", "stop"),
    [({"1": "a"}, 300, 40), ({"1": "a", "9": "end"}, 300, 90), ({"1": "a", "9": "end"}, 2, 90)],
)
def test_a_live_trigger_channel_marks_trials_as_a_files_does(codes, width, stop):
    cues = CueReader("fr", codes)
    channel = TriggerChannel(cues, StreamInfo("amp", 1000, ("TRIG",), ("trigger",)), 0)
    samples = np.repeat([0, 1, 0, 9, 0], [100, width, 800 - width, 5, 95]).reshape(100, 10, 1)
    events = {
        n: found for n, frame in enumerate(samples) if (found := channel.take({"amp": frame}))
    }
    assert events == {10: [StartTrial("a")], stop: [StopTrial()]}
    alert, other = cues.read("response 1")
    assert isinstance(alert, Alert) and other == OtherMarker("response 1")
