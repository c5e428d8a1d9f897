from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import StreamInfo
from bci_synth.evaluation.thesis.least_squares import ThesisAnalysis, pose_thesis
from bci_synth.evaluation.thesis.morse import FREQUENCIES_HZ, morse_features, morse_power
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from calibration.cue_order import relabellings


def plain_reference(data, labels, size):
    """The thesis's text, step by step. Returns each target's r and the accuracy."""
    trial_of = np.repeat(np.arange(len(labels)), [len(rows) for rows in data.trials.rows])
    x = data.features.values[np.concatenate(data.trials.rows)]
    table = (
        StandardScaler()
        .fit(data.space.table[data.trials.labels[trial_of]])
        .transform(data.space.table)
    )
    y = table[labels[trial_of]]
    decoded = np.empty_like(y)
    for trial in range(len(labels)):
        training = trial_of != trial
        z = StandardScaler().fit(x[training]).transform(x)
        weights = LinearRegression().fit(z[training], y[training]).coef_
        z = z[:, np.argsort(-np.linalg.norm(weights, axis=0))[:size]]
        decoded[~training] = LinearRegression().fit(z[training], y[training]).predict(z[~training])
    accuracy = np.mean(cdist(decoded, table).argmin(axis=1) == labels[trial_of])
    return stats.pearsonr(decoded, y).statistic, accuracy


def test_the_fast_analysis_equals_a_plain_one_and_so_does_its_chance(make_trials):
    data = make_trials(phonemes=3, rounds=3, features=24)
    features = replace(data.features, band_sets=data.features.band_sets[:1])
    problem = pose_thesis(features, data.trials, [data.space])
    analysis = ThesisAnalysis(features, problem, Options(permutations=1), Executor())
    result = analysis.with_chance(analysis.decode())
    true, shuffled = relabellings(data.trials.labels, data.trials.stretches, 1)

    plain = {f"N_s = {size}": plain_reference(data, true, size) for size in (10, 20, 24)}
    assert len(result.ranking) == len(plain)
    for candidate, r, accuracy, _ in result.ranking:
        assert (r, accuracy) == pytest.approx(
            (plain[candidate.model][0].mean(), plain[candidate.model][1]), abs=1e-5
        )
    assert result.main_outcome.r_each == pytest.approx(plain[result.winner.model][0], abs=1e-5)

    by_chance = [plain_reference(data, shuffled, size) for size in (10, 20, 24)]
    best_r, its_accuracy = max((r.mean(), accuracy) for r, accuracy in by_chance)
    assert [score.chance[0] for score in result.headline] == pytest.approx(
        [best_r, its_accuracy], abs=1e-5
    )


def test_flat_and_duplicated_features_do_no_harm(make_trials):
    data = make_trials(depth=1)
    data.features.values[:, 7] = 3.0
    data.features.values[:, 8] = data.features.values[:, 0]
    problem = pose_thesis(data.features, data.trials, [data.space])
    result = ThesisAnalysis(data.features, problem, Options(), Executor()).decode()
    assert result.scores[0] > 0.6
    assert result.contribution[7] == 0


def test_morse_power_equals_the_transform_at_the_full_rate():
    signal = np.random.default_rng(0).normal(size=600 * 30).astype(np.float32)
    chosen = FREQUENCIES_HZ[[30, 55, 80]]
    ratio = np.fft.fftfreq(len(signal), 1 / 600).clip(0) / chosen[:, None]
    wavelets = 2 * ratio**20 * np.exp(20 / 3 * (1 - ratio**3))
    plain = np.abs(np.fft.ifft(np.fft.fft(signal) * wavelets))[:, ::6] ** 2
    middle = np.s_[:, 500:-500]
    error = np.abs(morse_power(signal, chosen) - plain)[middle].max(axis=1)
    assert (error < 0.01 * plain.mean(axis=1)).all()


def test_a_burst_shows_in_its_band_channel_and_time_and_a_common_one_in_none():
    rate_hz = 1017.25
    time_s = np.arange(round(30 * rate_hz)) / rate_hz
    samples = np.random.default_rng(0).normal(1000, 1, (len(time_s), 5))
    samples[:, 2] += 3 * np.sin(2 * np.pi * 25 * time_s) * (np.abs(time_s - 22) < 1)
    samples += (30 * np.sin(2 * np.pi * 60 * time_s) * (np.abs(time_s - 26) < 1))[:, None]
    samples[round(28 * rate_hz) : round(29 * rate_hz)] = np.nan
    info = StreamInfo("grid", rate_hz, tuple("ABCDE"), ("ecog",) * 5)
    recording = Recording("burst", (RecordedStream.from_array(info, samples),))
    features = morse_features(recording, np.arange(2000), leave_out={"E"})
    assert features.values.shape == (3000, 4 * 9)
    assert features.values[:2000].mean(axis=0) == pytest.approx(0, abs=0.05)
    peak = features.values[2200].argmax()
    assert (features.channels[peak], features.bands[peak]) == ("C", "20-30 Hz")
    high = np.flatnonzero(features.values[:, peak] > features.values[2200, peak] / 2)
    assert high.mean() == pytest.approx(2200, abs=3)
    assert features.values[2600, np.array(features.bands) == "40-90 Hz"].max() < 3
    assert np.flatnonzero(~features.clean)[[0, -1]] == pytest.approx([2800, 2899], abs=1)
