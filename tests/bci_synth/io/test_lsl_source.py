"""How a live source counts out frames around a stall, on a connection and a clock of the test's."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from bci_synth.io.formats.description import parse_description
from bci_synth.settings import InputSettings
from corpora.errors import InputError

RATE_HZ, START_S, STALLS_AT_S = 500, 100.0, (2, 5, 8, 11)
XML = f"""<info><name>amp</name><type>EEG</type><channel_count>1</channel_count>
<nominal_srate>{RATE_HZ}</nominal_srate><channel_format>float32</channel_format></info>"""


class Wire:
    """Both the connection and the time. Sample `numbers[i]` holds that number."""

    name, dtype, offset_s, lost = "amp", np.float32, 0.0, False
    description = parse_description(XML)

    def __init__(self, numbers, arrivals_s):
        self.numbers, self.arrivals_s = numbers, START_S + arrivals_s
        self.warnings, self.now_s, self.sent = deque(), START_S, 0

    def open(self):
        pass

    def pull(self, into, wait_s, fewest):
        enough_s = self.arrivals_s[self.sent + max(fewest, 1) - 1]
        self.now_s = 1e-5 + np.clip(enough_s, self.now_s, self.now_s + wait_s)
        come = np.searchsorted(self.arrivals_s, self.now_s, side="right")
        numbers = self.numbers[self.sent : come][: len(into)]
        into[: len(numbers), 0], self.sent = numbers, self.sent + len(numbers)
        return into, START_S + numbers / RATE_HZ


@pytest.fixture
def source_on(monkeypatch, missing_system_package):
    try:
        from bci_synth.io.lsl import inlets, source
    except InputError as error:
        missing_system_package(str(error))

    def start(wire):
        for module in (source, inlets):
            monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: wire.now_s))
        monkeypatch.setattr(source, "configure_lsl", lambda peers: None)
        monkeypatch.setattr(source, "find_streams", lambda names, wait_s: [wire])
        monkeypatch.setattr(source, "Connection", lambda found: found)
        live = source.LslSource(InputSettings(lsl=("amp",)))
        live.start()
        return live

    return start


def decoded_frames(source_on, numbers, arrivals_s):
    """Of 14 s, each decoded frame's end and its last sample's time; and the longest wait."""
    live = source_on(wire := Wire(numbers, arrivals_s))
    ticks, times_s = zip(*[(live.read(), wire.now_s) for _ in range(1400)], strict=True)
    taken = np.concatenate([tick.samples["amp"][:, 0] for tick in ticks])
    np.testing.assert_array_equal(taken, numbers[: len(taken)])
    ends_s, sampled_s = np.transpose([
        ((frame + 1) / 100, (tick.samples["amp"][-1, 0] + 1) / RATE_HZ)
        for frame, tick in enumerate(ticks)
        if not tick.skipped
    ])  # fmt: skip
    return ends_s, sampled_s, np.diff(times_s).max()


@pytest.mark.parametrize(
    ("stall_s", "speed", "transport_s"),
    [(0.1, 1000, 0.03), (0.4, 10, 0.001), (0.7, 1000, 1.0), (1.2, 2.5, 0.03)],
)
def test_samples_that_a_stall_held_up_keep_their_time_however_they_trickle_in(
    source_on, stall_s, speed, transport_s
):
    numbers = np.arange(20 * RATE_HZ)
    arrivals_s = numbers / RATE_HZ
    for at_s in STALLS_AT_S:
        drained_s = at_s + stall_s + (numbers / RATE_HZ - at_s) / speed
        arrivals_s = np.maximum(arrivals_s, np.where(numbers >= at_s * RATE_HZ, drained_s, 0))
    ends_s, sampled_s, longest_wait_s = decoded_frames(source_on, numbers, arrivals_s + transport_s)
    np.testing.assert_allclose(ends_s, sampled_s, atol=0.011)
    assert len(ends_s) > 1400 - 400 * (stall_s * speed / (speed - 1) + 0.05)
    assert longest_wait_s < 0.26  # the loop goes on, so that Stop is heard


def test_samples_that_a_stall_lost_leave_a_gap_of_their_length(source_on):
    numbers = np.arange(20 * RATE_HZ)
    numbers = numbers[~np.isin(numbers // RATE_HZ, STALLS_AT_S)]
    ends_s, sampled_s, _ = decoded_frames(source_on, numbers, numbers / RATE_HZ + 0.03)
    np.testing.assert_allclose(ends_s, sampled_s, atol=0.011)
    assert len(ends_s) > 980
