import numpy as np
import pytest

from bci_synth import load_voice
from bci_synth.io.audio.playback_queue import PlaybackQueue, play
from bci_synth.synthesis.resampler import Resampler
from bci_synth.synthesis.vocoder import Vocoder

UNDERFLOW = 4  # PortAudio's paOutputUnderflow


def tone(count, rate_hz, hertz=440.0, delay_s=0.0):
    return 0.5 * np.sin(2 * np.pi * hertz * (np.arange(count) / rate_hz - delay_s)).astype(
        np.float32
    )


@pytest.mark.parametrize(
    ("from_hz", "to_hz"), [(16_000, 48_000), (16_000, 44_100), (22_050, 16_000), (16_000, 2000)]
)
def test_a_resampled_tone_is_the_same_tone_after_the_stated_delay(from_hz, to_hz):
    resampler = Resampler(from_hz, to_hz)
    out = np.concatenate([resampler.process(x) for x in np.array_split(tone(from_hz, from_hz), 97)])
    assert abs(len(out) - to_hz) <= 1
    np.testing.assert_allclose(
        out[200:], tone(len(out), to_hz, delay_s=resampler.delay_s)[200:], atol=1e-3
    )


def rehearse(
    arrivals_s,
    duration_s,
    card_pauses_at_s=np.inf,
    pause_s=0.0,
    sound=None,
    period_s=4 / 440,
    pitch_hz=None,
):
    """Frames of a sound arrive at those times, while a card takes 256 samples at a time."""
    queue = PlaybackQueue(16_000, 48_000, 1, margin_s=0.004, period_s=period_s)
    frames = (tone(160 * len(arrivals_s), 16_000) if sound is None else sound).reshape(-1, 160)
    out, waits_s = np.empty((int(duration_s * 48_000 / 256), 256, 1), np.float32), []
    zero_s, stands_still, played = 0.0, False, []
    for index, block in enumerate(out):
        now_s = index * 256 / 48_000
        while len(waits_s) < len(frames) and arrivals_s[len(waits_s)] <= now_s:
            wait_s = queue.push(frames[len(waits_s)], arrivals_s[len(waits_s)] - zero_s)
            if pitch_hz:
                queue.follow_pitch(pitch_hz)
            waits_s.append(np.nan if wait_s is None else wait_s)
        stood_still, stands_still = stands_still, 0 <= now_s - card_pauses_at_s < pause_s
        if not stands_still:
            zero_s = now_s - queue.samples_played / 48_000
            play(queue.shared, block, 0.0, UNDERFLOW * stood_still)
            played.append(block)
    return np.ravel(played), np.array(waits_s), queue


@pytest.mark.parametrize("ppm", [-1000, 1000])
def test_clock_drift_brings_neither_underrun_nor_creep(ppm):
    out, waits_s, queue = rehearse(np.arange(4000) * 0.01 * (1 + ppm / 1e6), 39)
    assert queue.underruns == queue.late_frames == 0
    assert (
        0.005 < waits_s[1000:].min() < waits_s[1000:].max() < 0.015
    )  # it would have crept by 39 ms
    assert np.abs(np.diff(out)).max() < 0.035


def test_a_hiccup_costs_one_underrun_without_a_click_or_a_lasting_delay():
    arrivals_s = np.arange(600) * 0.01
    arrivals_s[300:305] = 3.05
    out, waits_s, queue = rehearse(arrivals_s, 5.9)
    assert queue.underruns == 1
    assert np.abs(np.diff(out)).max() < 0.04
    assert np.nanmax(waits_s[310:]) < 0.015


@pytest.mark.parametrize("pitch_hz", [None, 160])  # the voice's own, or a decoded one
def test_a_frame_that_is_a_little_late_is_bridged_so_that_the_vowel_goes_on(pitch_hz):
    voice, outs = load_voice(), []
    row = voice.index("a")
    vowel = Vocoder(16_000, voice.alpha, 110).process([voice.mel[row]] * 200, 1.0, 1.0, pitch_hz)
    for late_s in (0, 0.013):
        arrivals_s = np.arange(200) * 0.01
        arrivals_s[150:] = np.maximum(arrivals_s[150:], 1.5 + late_s)
        out, _, queue = rehearse(
            arrivals_s, 1.6, sound=vowel, period_s=145 / 16_000, pitch_hz=pitch_hz
        )
        outs.append(out[round(1.5 * 48_000) : round(1.54 * 48_000)])
    assert (queue.late_frames, queue.underruns) == (1, 0)
    assert 0 < np.std(outs[1] - outs[0]) < 0.03 * np.std(outs[0])


@pytest.mark.parametrize("pause_s", [0.005, 0.011, 0.032])
@pytest.mark.parametrize("loop_stalls_too", [False, True])
def test_a_card_that_stood_still_is_caught_up_with_at_once(pause_s, loop_stalls_too):
    arrivals_s = np.arange(400) * 0.01
    if loop_stalls_too:
        arrivals_s[201:] = np.maximum(arrivals_s[201:], 2.001 + pause_s + 0.01)
    out, waits_s, queue = rehearse(arrivals_s, 3.9, 2.001, pause_s)
    assert np.abs(np.diff(out)).max() < 0.04
    assert np.nanmax(waits_s[209:]) < waits_s[150:200].max() + 0.001
    assert queue.underruns == 1


def test_a_stall_fades_to_silence_and_sound_comes_back_on_time():
    arrivals_s = np.arange(400) * 0.01 + 1.0 * (np.arange(400) >= 200)
    out, waits_s, _ = rehearse(arrivals_s, 4.9)
    assert not out[round(2.05 * 48_000) : round(2.99 * 48_000)].any()
    assert out[round(3.1 * 48_000) :].std() > 0.3
    assert np.nanmax(waits_s) < 0.015


def test_an_amplifier_that_sends_in_bursts_gets_a_queue_to_match():
    out, waits_s, _ = rehearse(np.arange(600) // 4 * 0.04, 5.9)
    windows = out[2 * 48_000 :][: 3 * 48_000].reshape(-1, 480)
    assert windows.std(axis=1).min() > 0.3
    assert np.nanmax(waits_s) < 0.06
