from dataclasses import replace

import pytest

from bci_synth import extract_features, load_settings, simulate_recording
from bci_synth.core.recording import RecordedStream
from bci_synth.loop.seen_data import Excerpts
from bci_synth.settings import SimulatorSettings
from calibration.pairing import Example
from calibration.trials import Trial


@pytest.fixture(scope="module")
def recording():
    """Its two halves have the same cues, and a strong response to them."""
    trials = [Trial(0.5 + 1.5 * i, 1, "aiu"[i % 3]) for i in range(24)]
    simulator = SimulatorSettings(ecog_channels=8, ecog_rate_hz=500, micro_channels=0, tuning=4)
    return simulate_recording(trials, simulator, duration_s=36)


def features(recording, profile, start, stop, gain=1):
    [stream] = recording.streams

    def read(first, last):
        return (gain * stream.read(start + first, start + last)).round()

    part = replace(recording, streams=(RecordedStream(stream.info, stop - start, read),))
    return extract_features(part, load_settings(changes={"profile": profile}).features).values


@pytest.mark.parametrize("profile", ["default", "low-delay", "thesis"])
def test_a_rescaled_crop_is_recognised_and_the_same_cues_later_are_not(recording, profile):
    learnt = features(recording, profile, 0, 9000)
    examples = [Example(0, learnt[at : at + 420], None, ()) for at in range(0, 1800, 450)]

    def is_found(*crop):
        excerpts = Excerpts()
        for row in features(recording, profile, *crop):
            excerpts.add(row)
        return excerpts.found_in(examples)

    assert is_found(3002, 12_000, 3)  # its frames fall between the first ones
    assert not is_found(9000, 18_000)
