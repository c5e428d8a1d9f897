import numpy as np
import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_synth import load_voice
from bci_synth.voices.microphone import analyse_sound
from corpora import read_corpus
from corpora.analysis import pitch_and_voicing
from corpora.hum import without_hum

RATE_HZ = 16000
TIME_S = np.arange(3 * RATE_HZ) / RATE_HZ


def vowel(pitch_hz):
    """The middle second of three, in a quiet room."""
    pulses = np.diff(np.floor(pitch_hz * TIME_S), prepend=0) * (np.abs(TIME_S - 1.5) < 0.5)
    sound = signal.lfilter([1, -1], np.convolve([1, -0.99], [1, -0.9]), pulses)
    return 0.1 * sound + np.random.default_rng(0).normal(0, 1e-4, len(sound))


def hum(mains_hz):
    return sum(0.02 / k * np.sin(2 * np.pi * k * mains_hz * TIME_S + k) for k in (1, 2, 3))


@given(st.sampled_from([50, 60]), st.floats(-0.2, 0.2))
def test_hum_and_its_harmonics_go_and_the_speech_stays(mains_hz, off_hz):
    sound, inside = vowel(137), slice(RATE_HZ // 2, -RATE_HZ // 2)
    left = without_hum(sound + hum(mains_hz + off_hz), RATE_HZ) - sound
    assert left[inside].std() < 0.1 * hum(mains_hz).std()


@pytest.mark.parametrize("pitch_hz", [100, 120, 137])
def test_sound_without_hum_is_left_alone_whatever_its_pitch(pitch_hz):
    for sound in (vowel(pitch_hz), vowel(pitch_hz)[RATE_HZ : 2 * RATE_HZ], np.zeros(100)):
        np.testing.assert_array_equal(without_hum(sound, RATE_HZ), sound)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_humming_microphone_gives_the_speakers_pitch_and_silent_pauses(mains_hz):
    heard = analyse_sound(vowel(137) + hum(mains_hz), RATE_HZ, load_voice("english"))
    np.testing.assert_allclose(heard.pitch_hz[120:180], 137, rtol=0.03)
    assert heard.voicing[120:180].min() > 0.4
    assert heard.loudness[40:80].max() < 0.2


def test_a_real_recording_with_hum_has_the_pitch_that_praat_finds(outside_data):
    corpus = read_corpus(outside_data / "ema_haskins")
    [sound] = (item.audio for item in corpus.items if item.name.startswith("M01"))
    ours = pitch_and_voicing(without_hum(sound, corpus.rate_hz), corpus.rate_hz)[0]
    praats = parselmouth.Sound(sound, corpus.rate_hz).to_pitch().selected_array["frequency"]
    assert np.median(ours[ours > 0]) == pytest.approx(np.median(praats[praats > 0]), rel=0.05)
