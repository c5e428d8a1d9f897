import numpy as np
import pytest
import soundfile

from bci_synth import studies
from bci_synth.evaluation.validation.metrics import correlation
from bci_synth.studies.reconstruct import auditory, lagged
from bci_synth.studies.reconstruct.words import warped_similarity
from corpora.errors import InputError


def test_a_tone_peaks_in_its_channel_at_its_level_and_comes_back_as_sound():
    time_s = np.arange(auditory.RATE_HZ, dtype=np.float32) / auditory.RATE_HZ
    fine = auditory.auditory_spectrogram(0.125 * np.sin(2 * np.pi * 1000 * time_s))
    assert fine.shape == (100, 128) and fine[50].max() == pytest.approx(0.5, abs=0.02)
    coarse = auditory.coarsen(fine)
    assert auditory.CHANNELS_HZ[coarse[50].argmax()] == pytest.approx(1000, rel=0.07)
    peak_hz = np.abs(np.fft.rfft(auditory.to_sound(coarse))).argmax()
    assert peak_hz == pytest.approx(1000, rel=0.1)


@pytest.mark.parametrize(("rate_hz", "scale"), [(4, 1), (-16, 4), (2, 8)])
def test_a_moving_ripple_peaks_at_its_rate_scale_and_direction(rate_hz, scale):
    time_s, octaves = np.arange(400)[:, None] / 100, np.linspace(0, np.log2(7000 / 180), 128)
    ripple = np.cos(2 * np.pi * (scale * octaves - rate_hz * time_s)).astype(np.float32)
    row, column = divmod(auditory.rate_scale(ripple).mean(axis=0).argmax(), 5)
    assert (auditory.RATES_HZ[row], auditory.SCALES_PER_OCTAVE[column]) == (rate_hz, scale)


def test_the_products_are_those_of_the_lagged_matrix():
    x, y = (a - a.mean(axis=0) for a in np.random.default_rng(0).normal(size=(2, 30, 3)))
    padded = np.pad(x, ((4, 4), (0, 0)))
    matrix = np.stack([padded[lag : lag + 34] for lag in range(5)], axis=1)
    ours = lagged.products(x, y, lags=5)
    np.testing.assert_allclose(ours.xy, np.einsum("tk,tli->kli", y, matrix[4:]), atol=1e-4)
    gram = np.einsum("tj,tli->jli", matrix[:, 1], matrix)
    np.testing.assert_allclose(ours.xx[:, 3:8], gram, atol=1e-4)


@pytest.mark.parametrize("sparse", [True, False])
def test_descent_recovers_a_filter_and_stops_at_once_on_noise(sparse):
    random = np.random.default_rng(0)
    x = random.normal(size=(10, 500, 4)).astype(np.float32) * np.float32([1, 5, 1, 1])
    true = np.zeros((2, 20, 4), np.float32)
    true[0, 3, 1], true[0, 12, 2] = 0.2, -0.7
    ys = [lagged.predict(part, true) + random.normal(size=(500, 2)) for part in x]
    parts = [lagged.products(part, y, 20) for part, y in zip(x, ys, strict=True)]
    (weights,) = lagged.fit_folds(parts, [0], sparse)
    np.testing.assert_allclose(weights, true, atol=0.12)
    assert correlation(lagged.predict(x[0], weights), ys[0])[0] > 0.7
    assert not sparse or np.mean(weights == 0) > 0.6


def test_warping_forgives_a_change_of_pace():
    word = np.random.default_rng(0).normal(size=(10, 8))
    slow_start = word.repeat([3, 3, 3, 3, 3, 2, 2, 2, 2, 2], axis=0)
    slow_end = word.repeat([2, 2, 2, 2, 2, 3, 3, 3, 3, 3], axis=0)
    assert warped_similarity(slow_start, slow_end) == pytest.approx(1)
    assert warped_similarity(slow_start, slow_end[::-1]) < 0.6


def test_it_reconstructs_what_was_heard_from_the_auditory_channels(example, tmp_path):
    made = example("reconstruct", 36, 20, 5)
    result = studies.reconstruct_speech(made.recording, events=made.events)
    summary = result.summary
    assert summary["p_value"] < 0.05 and summary["spectrogram_r_in_speech"] > 0.2
    assert summary["modulation_r"] > 0.3 and summary["identification"]["p_value"] < 0.05
    motor, hearing = np.reshape(list(summary["receptive_field_r"].values()), (2, -1))
    assert hearing.mean() > motor.mean() + 0.15 and hearing.max() > 0.5
    assert result.write(tmp_path).read_text().count("<audio") == 3
    assert soundfile.read(tmp_path / "reconstructed.wav")[0].std() > 0.01
    with np.load(tmp_path / "receptive_fields.npz") as fields:
        best = fields["weights"][len(motor) + hearing.argmax()]
    assert 3 <= np.sum(best**2, axis=1).argmax() <= 27  # the planted latency, in frames


def test_it_is_at_chance_with_nothing_planted(example):
    made = example("reconstruct", 32, 4, 0)
    summary = studies.reconstruct_speech(made.recording, phones=made.phones).summary
    assert summary["p_value"] > 0.05 and abs(summary["spectrogram_r"]) < 0.1
    assert summary["identification"]["p_value"] > 0.05


def test_sound_that_ends_early_is_refused(example, tmp_path):
    made = example("reconstruct", 32, 4, 0)
    soundfile.write(tmp_path / "short.wav", np.ones(16000), 16000)
    with pytest.raises(InputError, match="whole recording"):
        studies.reconstruct_speech(
            made.recording, microphone=tmp_path / "short.wav", events=made.events
        )
