"""Units, markers and buttons as LSL's connectors describe and send them."""

import numpy as np
import pytest

from bci_synth import open_recording
from bci_synth.core.events import Alert, Button, StartTrial
from bci_synth.core.streams import StreamInfo
from bci_synth.io.formats.description import parse_description
from bci_synth.io.formats.kinds import microvolts_per
from bci_synth.io.lsl.cues import CueReader, MarkerSeries, TriggerChannel
from tests.bci_synth.io.writers import RAMP, describe, write_xdf


@pytest.mark.parametrize(
    ("of_channel", "of_stream", "microvolts"),
    [
        ("<unit>microvolts</unit><scaling_factor>0.100000</scaling_factor>", "", 0.1),
        ("<unit>mV</unit><scaling_factor>-5e-1</scaling_factor>", "", -500),
        ("<unit>uV</unit><scaling_factor>none</scaling_factor>", "", 1),
        ("", "<unit>V</unit>", 1e6),
        ("<unit>uV</unit>", "<unit>V</unit>", 1),
        ("<unit>bpm</unit><scaling_factor>2</scaling_factor>", "", None),
    ],
)
def test_the_scale(of_channel, of_stream, microvolts):
    details = f"{of_stream}<channels><channel>{of_channel}</channel>"
    xml = describe("amp", "EEG", 500, 1).replace("<channels>", details)
    (channel,) = parse_description(xml).signal().channels
    assert microvolts_per(channel.unit) == microvolts


def events_of(name, labels, rows, codes=None):
    value_format = "string" if isinstance(rows[0][0], bytes) else "int32"
    channels = [(label, "", "") for label in labels]
    description = parse_description(
        describe(name, "Markers", 0, len(labels), value_format, channels)
    )
    series = MarkerSeries(CueReader("fr", codes or {}), name, description.is_button)
    for second, value in enumerate(description.marker_values(np.array(rows, object))):
        series.add(value, second)
    return series.take(np.inf)


def test_of_a_markers_channels_the_value_counts_and_not_the_time(tmp_path):
    labels, codes = ("marker_sample", "marker_value"), {"1": "a", "2": "i"}
    assert events_of("codes", labels, [[2, 1]], codes) == [StartTrial("a")]
    assert events_of("notes", labels, [[b"1234", b"i"]]) == [StartTrial("i")]
    pytest.importorskip("pyxdf")
    streams = [
        ("amp", "EEG", 1000, np.arange(300) / 1000, RAMP),
        ("codes", "Markers", 0, [0.1], np.int16([[2, 1]]), [(x, "", "") for x in labels]),
    ]
    (marker,) = open_recording(write_xdf(tmp_path / "r.xdf", streams), codes=codes).markers
    assert marker.label == "a"


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("MouseButtons", [[b"MouseButtonLeft pressed"], [b"MouseButtonLeft released"]]),
        ("Keyboard", [[b"A pressed"], [b"B pressed"], [b"A released"], [b"B released"]]),
        ("Gamepad Events", [[0, 1], [0, 0]]),
    ],
)
def test_lsls_input_devices_are_the_button(name, rows):
    events = events_of(name, [""] * len(rows[0]), rows, {"1": "a"})
    assert events == [Button(True), Button(False)]


def test_a_key_can_stand_for_a_trial():
    assert events_of("Keyboard", [""], [[b"A pressed"]], {"A pressed": "a"}) == [StartTrial("a")]


def test_a_source_that_changes_and_marks_no_trial_is_told_of_once():
    def alerts(events):
        return [event.text for event in events if isinstance(event, Alert)]

    (told,) = alerts(events_of("cues", [""], [[7], [8]] * 6))
    assert "'cues' has sent 'code 7', 'code 8'" in told
    assert not alerts(events_of("cues", [""], [[1]] + [[7], [8]] * 6, {"1": "a"}))
    channel = TriggerChannel(
        CueReader("fr", {}), StreamInfo("amp", 100, ("TRIG",), ("trigger",)), 0
    )
    pulse = {"amp": np.float32([[0], [7], [7], [0]])}
    (told,) = alerts([event for _ in range(9) for event in channel.take(pulse)])
    assert "'TRIG 7'" in told
