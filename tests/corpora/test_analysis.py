import numpy as np
import pytest
from scipy import signal

from corpora.acoustics import analysis
from corpora.acoustics.analysis import (
    alpha_for_rate,
    mel_cepstra,
    mel_cepstral_distortion,
    pitch_and_voicing,
)
from corpora.acoustics.targets import Frames, measure_targets
from corpora.extras import import_extra
from corpora.readers.labels import Segment

RATE_HZ = 16000
NOISE = np.random.default_rng(0).standard_normal(RATE_HZ)


def test_mels_describe_the_filter_that_shaped_unit_noise():
    resonance = [0.02], [1, -1.6, 0.85]
    mel = mel_cepstra(signal.lfilter(*resonance, NOISE), RATE_HZ)[5:-5].mean(axis=0)
    angles, response = signal.freqz(*resonance)
    delay, alpha = np.exp(-1j * angles), alpha_for_rate(RATE_HZ)
    log_amplitude = np.polyval(mel[::-1], (delay - alpha) / (1 - alpha * delay)).real
    assert np.abs(log_amplitude - np.log(np.abs(response))).max() < 0.25  # 2 dB


@pytest.mark.parametrize("rate_hz", [8000, 22050])
def test_frames_keep_to_100_hz_through_silence_and_tones(rate_hz):
    sound = np.zeros(rate_hz // 2)
    sound[round(0.29 * rate_hz) : round(0.31 * rate_hz)] = 0.5
    sound[: rate_hz // 10] = 1e-3 * np.sin(np.arange(rate_hz // 10))
    mel = mel_cepstra(sound, rate_hz)
    assert mel.shape == (50, 25)
    assert np.isfinite(mel).all()
    assert mel[:, 0].argmax() in (29, 30, 31)
    assert len(pitch_and_voicing(sound, rate_hz)[1]) == 50


def test_distortion_ignores_the_level():
    assert mel_cepstral_distortion(np.eye(25)[:2], np.zeros(25)) == pytest.approx(6.1419 / 2, 1e-4)


def test_voicing_tells_vowel_voiced_fricative_and_noise_apart():
    vowel = signal.lfilter([0.1], [1, -0.9], np.arange(RATE_HZ) % 128 == 0)
    hiss = 0.01 * signal.sosfilt(signal.butter(6, 2000, "high", fs=RATE_HZ, output="sos"), NOISE)
    hum = signal.sosfilt(signal.butter(6, 800, fs=RATE_HZ, output="sos"), vowel)
    found = [np.median(pitch_and_voicing(x, RATE_HZ), axis=1) for x in (vowel, hum + hiss, hiss)]
    np.testing.assert_allclose(found, [[125, 1], [125, 0.5], [0, 0]], rtol=0.02, atol=0.08)


def test_a_target_is_the_midpoint_of_the_time_normalised_mean():
    rng = np.random.default_rng(1)
    positions, mel, ones = rng.normal(size=(60, 2)), rng.normal(size=(60, 25)), np.ones(60)
    spans = [(0.02, 0.09), (0.20, 0.44)]
    segments = [*(Segment(*span, "a") for span in spans), Segment(0.5, 0.55, "s")]
    item = Frames("x", positions, mel, ones, ones, ones > 0, segments, ones)
    targets = measure_targets([item], ["s", "i", "a"])

    stretched = [np.interp(np.linspace(*s, 11) * 100, range(60), positions[:, 0]) for s in spans]
    assert (targets.phonemes, targets.counts.tolist()) == (("s", "a"), [1, 2])
    assert targets.positions[1, 0] == pytest.approx(np.mean(stretched, axis=0)[5])
    assert targets.position_spread[1, 0] == pytest.approx(np.std(stretched, axis=0)[5])
    assert targets.voicing.tolist() == [0, 1]


def test_mels_are_those_of_sptk():
    pysptk = import_extra("pysptk", "corpus")
    sound = signal.lfilter([0.1], [1, -1.6, 0.85], (np.arange(4000) % 90 == 0) + NOISE[:4000] / 50)
    window = np.blackman(800) / np.linalg.norm(np.blackman(800))
    frame = np.pad(sound[1200:2000] * window, (0, 224))
    expected = pysptk.mcep(frame, 24, 0.41, threshold=1e-6)
    np.testing.assert_allclose(mel_cepstra(sound, RATE_HZ)[10], expected, atol=0.01)


def test_pitch_has_no_seam_between_blocks(monkeypatch):
    monkeypatch.setattr(analysis, "_WORLD_FRAMES", 60)
    wanted_hz = np.linspace(100, 200, 2 * RATE_HZ)
    sound = signal.sawtooth(2 * np.pi * np.cumsum(wanted_hz) / RATE_HZ)
    found_hz = pitch_and_voicing(sound, RATE_HZ)[0]
    np.testing.assert_allclose(found_hz[5:-5], wanted_hz[::160][5:-5], rtol=0.01)
