import numpy as np
import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from bci_synth import load_voice
from bci_synth.synthesis.limiter import CEILING
from bci_synth.synthesis.mlsa import MlsaFilter
from bci_synth.synthesis.vocoder import Vocoder
from corpora.extras import import_extra

VOICE = load_voice()
A = VOICE.mel[VOICE.index("a")]


def test_the_filter_equals_pysptks():
    pysptk, synthesis = (import_extra(name, "corpus") for name in ("pysptk", "pysptk.synthesis"))
    random = np.random.default_rng(0)
    mel, noise = (
        0.8 * random.normal(size=(20, 25)) / np.arange(1, 26),
        random.normal(size=(20, 160)),
    )
    reference = synthesis.Synthesizer(synthesis.MLSADF(24, 0.42, pd=5), 160)
    expected = reference.synthesis(noise.ravel(), pysptk.mc2b(mel, 0.42))
    mlsa = MlsaFilter(25, 0.42)
    got = [
        mlsa.process(x.copy(), mlsa.stable_coefficients(m, 1e9))
        for x, m in zip(noise, mel, strict=True)
    ]
    np.testing.assert_allclose(np.ravel(got)[:-160], expected[:-160], atol=1e-10)


def test_the_impulse_response_has_the_spectrum_that_the_mels_describe():
    mlsa = MlsaFilter(25, VOICE.alpha)
    response = mlsa.process(signal.unit_impulse(4096), mlsa.stable_coefficients(A, 1e9))
    delay = np.exp(-1j * np.linspace(0, np.pi, 2049))
    expected = np.polyval(A[::-1], (delay - VOICE.alpha) / (1 - VOICE.alpha * delay)).real
    np.testing.assert_allclose(np.log(np.abs(np.fft.rfft(response))), expected, atol=0.06)


@given(
    arrays(float, (12, 25), elements=st.floats(-30, 30) | st.floats()),
    arrays(float, 12),
    arrays(float, 12, elements=st.floats(0, 2) | st.just(np.nan)),
)
def test_any_input_gives_finite_limited_sound_and_leaves_the_voice_intact(mel, voicing, gain):
    vocoder = Vocoder(16_000, VOICE.alpha, 120)
    assert np.abs(vocoder.process(mel, voicing, gain)).max() <= CEILING
    after = vocoder.process([A] * 60, 1.0)[-1600:]
    fresh = Vocoder(16_000, VOICE.alpha, 120).process([A] * 60, 1.0)[-1600:]
    assert after.std() == pytest.approx(fresh.std(), rel=0.1)


@pytest.mark.parametrize("size", [3, 30])
def test_a_held_wild_spectrum_is_stable_and_no_louder_than_loud_speech(size):
    mel = size * np.random.default_rng(size).normal(size=25)
    sound = Vocoder(16_000, VOICE.alpha, 120).process([mel] * 300, 0.0)
    assert 0.001 < sound[-16_000:].std() < 0.3


def test_sound_fades_in_and_out_within_20_ms():
    gain = np.repeat([0, 1, 0], 10)
    faded = Vocoder(16_000, VOICE.alpha, 120).process([A] * 30, 1.0, gain)
    steady = Vocoder(16_000, VOICE.alpha, 120).process([A] * 30, 1.0)
    envelope = np.interp(np.arange(1, 4801), [1600, 1920, 3200, 3520], [0, 1, 1, 0])
    np.testing.assert_allclose(faded[800:], (steady * envelope)[800:], atol=1e-3)


@pytest.mark.parametrize(
    ("voicing", "low", "high"), [(0, False, False), (0.5, True, False), (1, True, True)]
)
def test_voicing_makes_first_the_low_and_then_the_high_band_periodic(voicing, low, high):
    sound = Vocoder(16_000, 0.42, 125).process([np.r_[-4, np.zeros(24)]] * 100, voicing)
    assert sound.std() == pytest.approx(np.exp(-4), rel=0.05)
    for band, periodic in (((100, 600), low), ((5000, 7000), high)):
        x = signal.sosfilt(signal.butter(4, band, "bandpass", fs=16_000, output="sos"), sound)
        assert (np.corrcoef(x[128:], x[:-128])[0, 1] > 0.7) == periodic


def test_a_rate_with_no_whole_frame_carries_its_fraction():
    assert len(Vocoder(22_050, 0.45, 120).process([A] * 100, 1.0)) == 22_050


@pytest.mark.parametrize("rate_hz", [16_000, 22_050])
def test_praat_finds_a_pitch_glide(rate_hz):
    wanted_hz = np.geomspace(80, 400, 200)
    sound = Vocoder(rate_hz, VOICE.alpha, 80).process([A] * 200, 1.0, pitch_hz=wanted_hz)
    pitch = parselmouth.Sound(sound.astype(float), rate_hz).to_pitch()
    expected_hz = np.interp(pitch.xs(), np.arange(1, 201) / 100, wanted_hz)
    np.testing.assert_allclose(pitch.selected_array["frequency"], expected_hz, rtol=0.01)


def test_a_fractional_period_leaves_nothing_between_the_harmonics():
    flat = np.r_[-4, np.zeros(24)]
    sound = Vocoder(16_000, 0.42, 120).process([flat] * 110, 1.0, pitch_hz=237)[-16_000:]
    power = np.abs(np.fft.rfft(sound))[:5000] ** 2  # a bin for each hertz
    assert power[237::237].sum() > 0.999 * power.sum()


@pytest.mark.parametrize(("loudness", "rms"), [(1, 0.07), (0.6, 0.007), (50, 0.2), (0, 0), (-1, 0)])
def test_loudness_sets_the_level_whatever_the_mels_say(loudness, rms):
    for level in (-5, 5):
        mel = [A + np.r_[level, np.zeros(24)]] * 100
        sound = Vocoder(16_000, VOICE.alpha, 120).process(mel, 0.0, loudness=loudness)
        assert sound[1600:].std() == pytest.approx(rms, rel=0.1)


def test_jumps_of_pitch_and_loudness_do_not_click():
    pitch_hz, loudness = np.tile([80, 80, 400], 40), np.tile([1, 1, 1, 0, 0, 0.5], 20)
    dull = [np.r_[0, 3.0, np.zeros(23)]] * 120
    jumpy, steady = (
        Vocoder(16_000, 0.42, 80).process(dull, 1.0, 1.0, *tracks)
        for tracks in ((pitch_hz, loudness), (80, 1))
    )
    assert np.abs(np.diff(jumpy, 2)).max() < 1.2 * np.abs(np.diff(steady, 2)).max()


@given(
    arrays(float, 12, elements=st.floats(0, 1000) | st.floats()),
    arrays(float, 12, elements=st.floats(0, 2) | st.floats()),
)
def test_any_pitch_and_loudness_are_safe(pitch_hz, loudness):
    vocoder = Vocoder(16_000, VOICE.alpha, 120)
    assert np.abs(vocoder.process([A] * 12, 1.0, 1.0, pitch_hz, loudness)).max() <= CEILING
    after = vocoder.process([A] * 30, 1.0, 1.0, 120, 1.0)[-1600:]
    assert after.std() == pytest.approx(0.07, rel=0.2)


def test_a_short_glide_arrives_sooner_at_the_same_sound_and_adds_no_click():
    voice = load_voice()
    rows = np.repeat([voice.index(phoneme) for phoneme in "sasiuʃa"], 20)
    voicing = np.repeat([0, 1, 0, 1, 1, 0, 1], 20)
    usual, short = (
        Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz, glide_s=glide_s)
        .process(voice.mel[rows], voicing)
        .reshape(7, 20, -1)
        for glide_s in (0.01, 0.003)
    )
    np.testing.assert_allclose(short[:, -5:], usual[:, -5:], atol=1e-3)
    assert np.std(short[[1, 3, 6], 0]) > 1.2 * np.std(
        usual[[1, 3, 6], 0]
    )  # vowels after fricatives
    assert np.abs(short).max() < 1.2 * np.abs(usual).max()
