import json

import numpy as np
import parselmouth
import pytest
import soundfile
from scipy import signal, stats
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression

from bci_synth import studies
from bci_synth.studies.formants.acoustics import RATE_HZ, measure_formants
from bci_synth.studies.formants.regression import fit_and_predict
from corpora.acoustics.analysis import resample
from corpora.readers.labels import read_labels


@pytest.mark.parametrize("formants_hz", [(730, 1090, 2440, 3400), (300, 2290, 3010, 3700)])
def test_it_measures_known_resonators(formants_hz):
    poles = np.exp((-np.pi * 80 + 2j * np.pi * np.array(formants_hz)) / RATE_HZ)
    pulses = np.arange(3000) % 91 == 0
    sound = signal.lfilter([1], np.poly([*poles, *poles.conj(), 0.95]).real, pulses)
    np.testing.assert_allclose(measure_formants(sound, 0, 0.3), formants_hz, atol=35)
    assert np.isnan(measure_formants(np.zeros(3000), 0, 0.3)).all()


def test_it_agrees_with_praat_on_real_vowels(outside_data):
    errors = []
    for path in sorted((outside_data / "french_read").glob("*.wav")):
        samples, rate_hz = soundfile.read(path, frames=10 * 44100)
        sound = resample(samples, rate_hz, RATE_HZ)
        track = parselmouth.Sound(sound, RATE_HZ).to_formant_burg(0.01, maximum_formant=5000)
        for start_s, end_s, label in read_labels(path.with_suffix(".phones.tsv")):
            if label[0] in "aAiueEoO" and end_s < 10:
                praat = [track.get_value_at_time(n, (start_s + end_s) / 2) for n in (1, 2)]
                errors.append(np.abs(measure_formants(sound, start_s, end_s)[:2] / praat - 1))
    assert len(errors) > 50
    assert (np.nanmedian(errors, axis=0) < 0.05).all()


def test_selection_and_refit_match_least_squares_on_the_kept_components():
    random = np.random.default_rng(0)
    activity = (random.normal(size=(150, 12)) @ random.normal(size=(12, 12))).astype(np.float32)
    scaled = (activity - activity[:120].mean(axis=0)) / activity[:120].std(axis=0)
    scores = PCA().fit(scaled[:120]).transform(scaled)
    target = (
        stats.zscore(scores[:120, 1]) + stats.zscore(scores[:120, 4]) + random.normal(5, 0.3, 120)
    )
    paired = np.column_stack([target, *(random.permutation(target) for _ in range(200))])
    fit = fit_and_predict(activity[:120], paired[:, :, None].astype(np.float32), activity[120:])
    assert np.flatnonzero(fit.selected).tolist() == [1, 4]
    refit = LinearRegression().fit(scores[:120, [1, 4]], target).predict(scores[120:, [1, 4]])
    np.testing.assert_allclose(fit.predicted[:, 0, 0], refit, atol=1e-3)


def test_the_example_runs_from_its_files_and_finds_the_motor_lead(cli, tmp_path):
    made = cli(
        "study", "example", "formants", "--duration-s", 80, "--channels", 16, "--strength", 3
    )
    result = cli(*made.out.splitlines()[-1].split()[1:], "--resamples", 3, "--out", "out")
    assert result.code == 0 and result.out.startswith("Simulated data. F2/F1 is predicted above")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["source"], summary["level"]) == ("recording.nwb", "good")
    assert summary["bad_channels"] == []
    assert summary["simulated"] and summary["peak"]["F2/F1"]["r_squared"] > 0.4
    # Only what leads the sound can know a vowel before its onset, and nothing does 0.4 s before.
    r2 = json.loads((tmp_path / "out" / "figures" / "r_squared.json").read_text())
    early, leading = np.interp([-0.4, -0.03], r2["time_s"], r2["F2/F1"])
    assert early < 0.1 < 0.25 < leading
    assert "never overwritten" in cli(*made.out.splitlines()[-1].split()[1:], "--out", "out").err


def test_it_is_at_chance_with_nothing_planted(example):
    made = example("formants", 60, 8, 0)
    summary = studies.decode_formants(made.recording, phones=made.phones, resamples=3).summary
    assert summary["p_value"] > 0.05 and "no better than chance" in summary["verdict"]
