import numpy as np
import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_synth import load_voice
from bci_synth.voices.microphone import analyse_sound
from corpora import read_corpus
from corpora.acoustics.analysis import pitch_and_voicing
from corpora.acoustics.hum import without_hum

RATE_HZ = 16000
TIME_S = np.arange(3 * RATE_HZ) / RATE_HZ


def vowel(pitch_hz, held_s=1):
    """In the middle of three seconds, in a quiet room."""
    sound = sum(0.05 / k * np.sin(2 * np.pi * k * pitch_hz * TIME_S) for k in range(1, 50))
    room = np.random.default_rng(0).normal(0, 1e-4, len(sound))
    return sound * (np.abs(TIME_S - 1.5) <= held_s / 2) + room


def hum(mains_hz, harmonics=(1, 2, 3)):
    return sum(0.005 * np.sin(2 * np.pi * k * mains_hz * TIME_S + k) for k in harmonics)


@given(st.sampled_from([50, 60]), st.floats(-0.1, 0.1), st.sets(st.integers(1, 4), min_size=1))
def test_hum_and_its_harmonics_go_and_the_speech_stays(mains_hz, off_hz, harmonics):
    sound, inside = vowel(137), slice(RATE_HZ // 2, -RATE_HZ // 2)
    added = hum(mains_hz + off_hz, harmonics)
    left = without_hum(sound + added, RATE_HZ) - sound
    assert left[inside].std() < 0.3 * added.std()  # a notch near the pitch takes a little


@pytest.mark.parametrize("pitch_hz", [100, 120, 137])
def test_sound_without_hum_is_left_alone_whatever_its_pitch(pitch_hz):
    held = [vowel(pitch_hz, held_s) for held_s in (1, 2.7, 3)]
    for sound in (*held, np.zeros(100), np.zeros(2 * RATE_HZ)):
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
