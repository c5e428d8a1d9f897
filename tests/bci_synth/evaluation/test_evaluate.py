"""From the input to the files, as a user gets them."""

import csv
import json
import shlex
import socket
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import savemat
from scipy.signal import lfilter

from bci_synth import evaluate_decoding, extract_features, load_settings, simulate_recording
from bci_synth.evaluation.inputs.band_sets import live_features
from bci_synth.evaluation.inputs.from_file import read_feature_file
from bci_synth.evaluation.inputs.from_recording import read_recordings
from bci_synth.evaluation.inputs.request import EvaluationRequest
from bci_synth.evaluation.inputs.tracks import read_ema_track
from bci_synth.loop.planning.parts import Part
from bci_synth.settings import Settings, SimulatorSettings
from bci_synth.simulation.simulator import Simulator
from bci_synth.synthesis.voice import load_voice
from bci_synth.voices.say import say_phonemes
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import no_progress

QUICK = {"permutations": 20, "jobs": 1}
ONE_BAND = {"features": {"bands_hz": [[70, 170]]}}
TWO_BANDS = {"features": {"bands_hz": [[15, 30], [70, 170]]}}


def vowel_trials(rounds):
    order = shuffled_blocks(("a", "i", "u"), rounds, 0)
    return [Trial(2 * i, 1.8, phoneme) for i, phoneme in enumerate(order)]


def small(**changes):
    return SimulatorSettings(ecog_channels=9, ecog_rate_hz=500, micro_channels=0, **changes)


def spoken(trials):
    return say_phonemes(load_voice(), [trial.phoneme for trial in trials], 1.8)


def moving_arrays(frames=600):
    random = np.random.default_rng(0)
    targets = lfilter([0.3], [1, -0.9], random.normal(size=(frames, 2)), axis=0)
    features = np.c_[targets, np.zeros((frames, 2))] + random.normal(0, 0.3, (frames, 4))
    return {"features": features, "targets": targets, "rate_hz": 50}


def test_the_tuned_band_and_electrodes_are_named_and_names_stay_text(cli, tmp_path):
    simulator = small(
        tuning=4, tuned_share=2 / 9, tuned_bands=("high-gamma",), flat_channels=1, seed=1
    )
    truth = Simulator(simulator)
    recording = simulate_recording(vowel_trials(6), simulator)
    names = dict(zip(truth.tuned_channels, ("<script>", "=1+1"), strict=True))
    [stream] = recording.streams
    info = replace(stream.info, channels=tuple(names.get(c, c) for c in stream.info.channels))
    recording = replace(recording, streams=(replace(stream, info=info),))

    # The median of so few channels would spread the tuning to the others.
    changes = {"features": {**TWO_BANDS["features"], "reference": "none"}}
    summary = evaluate_decoding(recording, changes=changes, folds=2, out=tmp_path, **QUICK)
    assert summary["level"] == "good"
    assert summary["accuracy"] > 0.6 and summary["p_value"] == 1 / 21
    assert summary["tuned"]["bands"] == ["70-170 Hz"]
    assert sorted(summary["tuned"]["channels"]) == ["<script>", "=1+1"]
    assert summary["bad_channels"] == list(truth.bad_channels)
    assert summary["mcd_db"] < summary["targets"]["mel"]["mcd_db"]["mean_voice_db"]
    briefly = "--unpaced", "--audio", "none", "--set", "session.duration_s=0.1"
    assert cli("run", "settings.toml", *briefly).code == 0
    best = load_settings(tmp_path / "settings.toml")
    assert (70, 170) in best.features.bands_hz
    assert (best.decoder.targets, best.decoder.model) == (
        summary["winner"]["targets"],
        summary["winner"]["model"],
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    assert "Simulated data" in page and page.count("<audio") == 2
    for table in (tmp_path / "figures").glob("*.csv"):
        assert not any(
            c.startswith("=")
            for row in csv.reader(table.read_text("utf-8-sig").splitlines())
            for c in row
        )
    assert "'=1+1" in (tmp_path / "figures" / "tuning.csv").read_text("utf-8-sig")


@pytest.mark.parametrize("profile", ["default", "responsive"])
def test_each_band_sets_settings_give_the_loop_those_very_features(profile):
    simulator = SimulatorSettings(
        ecog_channels=3, ecog_rate_hz=400, micro_channels=2, micro_rate_hz=10_000
    )
    recording = simulate_recording([], simulator, duration_s=1)
    features = live_features(
        recording, load_settings(changes={"profile": profile}).features, (), no_progress
    )
    names = {each.name.removesuffix(" and the potential") for each in features.usable_sets}
    assert {"0-1 Hz", "spikes", "below 60 Hz" if profile == "default" else "15-30 Hz"} <= names
    for band_set in features.usable_sets:
        settings = load_settings(
            changes={"profile": profile, "features": {**band_set.settings, "mains_hz": 50}}
        )
        live = extract_features(recording, settings.features)
        assert live.values.shape[1] == band_set.columns.sum()
        if "100-200" in band_set.name:
            assert live.values == pytest.approx(features.values[:, band_set.columns], abs=0.01)


@pytest.mark.usefixtures("unpainted")
def test_a_leak_stands_above_the_scores_and_the_settings_leave_it_out(tmp_path):
    trials = vowel_trials(2)
    recording = simulate_recording(trials, small(tuning=0, leak_uv=10), sound=spoken(trials))
    options = {"changes": ONE_BAND, "targets": "mel", "model": "ridge", "permutations": 1}
    summary = evaluate_decoding(recording, out=tmp_path, **options)
    assert summary["contamination"]["found"] and summary["level"] == "bad"
    assert "no evidence of decoding" in summary["verdict"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Acoustic contamination</h2>") < page.index("Scores</h2>")
    excluded = load_settings(tmp_path / "settings.toml").features.exclude_frequencies
    assert set(summary["contamination"]["channels"]) <= set(excluded)


@pytest.mark.usefixtures("unpainted")
def test_the_settings_hold_any_changes_from_python_and_the_microphone(tmp_path):
    recording = simulate_recording(vowel_trials(2), small())
    changes = {**ONE_BAND, "decoder": {"penalty": None, "lags": np.int64(1)}}
    options = {"targets": "mel", "model": "ridge", "microphone": "G09", "permutations": 1}
    evaluate_decoding(recording, changes=changes, out=tmp_path, **options)
    best = load_settings(tmp_path / "settings.toml")
    assert (best.decoder.lags, best.input.kinds) == (1, {"G09": "microphone"})


@pytest.mark.usefixtures("unpainted")
def test_speech_from_the_microphone_is_decoded_and_gets_a_stoi(tmp_path):
    trials = vowel_trials(2)
    simulator = small(tuning=4, tuned_share=1, reaction_s=0)
    recording = replace(simulate_recording(trials, simulator, sound=spoken(trials)), markers=())
    summary = evaluate_decoding(
        recording, changes=ONE_BAND, model="ridge", folds=2, out=tmp_path, **QUICK
    )
    assert (summary["method"], summary["accuracy"]) == ("continuous", None)
    assert summary["r"] > 0.4 and summary["p_value"] < 0.05
    assert summary["contamination"]["found"] is False
    assert summary["stoi"]["ceiling"] > summary["stoi"]["decoded"] > summary["stoi"]["chance"]


def test_ema_is_delayed_like_the_features(tmp_path):
    rows = [f"{frame / 200},{1 + frame / 2},{5 + frame % 2}" for frame in range(600)]
    (tmp_path / "ema.csv").write_text("\n".join(["time,jaw_x,jaw_y", *rows]))
    recording = simulate_recording([], small(), duration_s=3)
    request = EvaluationRequest(Settings(), targets=tmp_path / "ema.csv")
    track = read_recordings([Part(recording, (), "", None)], request, no_progress).track
    assert track.names == ("jaw_x", "jaw_y")
    assert np.isnan(track.values[:13]).all()
    assert track.values[113, 0] == pytest.approx(101)


def test_a_by2014_file_is_a_track_too(tmp_path):
    np.savetxt(tmp_path / "a.ema", np.arange(27) + np.linspace(1, 2, 50)[:, None])
    track = read_ema_track(tmp_path / "a.ema")
    assert track.values.shape == (50, 14)
    assert track.values[0, track.names.index("jaw_x")] == 13


@pytest.mark.usefixtures("unpainted")
def test_the_thesis_profile_is_marked_and_writes_no_settings(tmp_path):
    recording = simulate_recording(vowel_trials(3), small(tuning=4))
    changes = {"profile": "thesis", "protocol": {"margins_s": [0.5, 0.1]}}
    summary = evaluate_decoding(recording, changes=changes, permutations=2, out=tmp_path)
    assert summary["causal"] is False and summary["optimistic"]
    assert "non-causal" in " ".join(summary["findings"])
    assert [len(summary["targets"][kind]["each"]["r"]) for kind in ("mel", "articulatory")] == [
        25,
        14,
    ]
    assert {c["bands"] for c in summary["candidates"]} == {"all bands", "0-1 Hz", "above 1 Hz"}
    assert not (tmp_path / "settings.toml").exists()


@pytest.mark.usefixtures("unpainted")
def test_the_responsive_profile_is_refitted_and_timed_beside_the_linear_decoders(tmp_path):
    recording = simulate_recording(vowel_trials(4), small(tuning=4))
    changes = {"profile": "responsive"}
    summary = evaluate_decoding(recording, changes=changes, targets="mel", folds=2, out=tmp_path)
    assert (summary["shows"], summary["winner"]["model"]) == ("decoding", "switching")
    slowest = max(c["response_ms"] or 0 for c in summary["candidates"] if c["model"] == "ridge")
    assert 100 < summary["response_ms"] < slowest
    assert "Response time" in " ".join(summary["findings"])
    assert (tmp_path / "figures" / "response.csv").exists()
    assert load_settings(tmp_path / "settings.toml").decoder.model == "switching"


def test_phones_of_100_ms_are_found_after_their_lag(tmp_path, no_page):
    random = np.random.default_rng(0)
    cues = random.choice(3, 150, p=[0.5, 0.3, 0.2])
    features = random.normal(size=(1600, 6))
    features[25:1525, :3] += 3 * np.eye(3)[cues.repeat(10)]
    np.savez(tmp_path / "a.npz", features=features, rate_hz=100)
    trials = [Trial(i / 10, 0.1, "aiu"[cue]) for i, cue in enumerate(cues)]
    options = {"changes": {"decoder": {"memory_s": 0}}, "targets": "mel", "folds": 3}
    summary = evaluate_decoding(tmp_path / "a.npz", trials, out=tmp_path / "out", **options)
    assert (summary["trials"], summary["shows"]) == (150, "decoding")
    assert summary["accuracy"] > 0.85 and summary["response_ms"] == pytest.approx(260, abs=10)
    assert sorted(summary["tuned"]["channels"]) == ["feature 0", "feature 1", "feature 2"]


def test_one_row_a_trial_does_as_well_as_lda_and_is_not_called_phonemes(cli, no_page, tmp_path):
    random = np.random.default_rng(0)
    classes = random.permutation(np.arange(60) % 4)
    features = random.normal(size=(60, 16)) + random.normal(0, 0.6, (4, 16))[classes]
    np.savez(tmp_path / "a.npz", features=features, targets=classes, trials=range(60), rate_hz=100)
    result = cli("evaluate", "a.npz", "--permutations", 20, "--out", "out")
    assert "nearest their own class" in result.out and "phoneme" not in result.out
    assert "Before any test against chance" in result.err
    baseline = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["baseline"]
    assert baseline["ours"] > baseline["value"] - 0.05 > 0.7


def test_the_baseline_is_a_fair_one_with_only_three_trials_a_class(no_page, tmp_path):
    random, classes = np.random.default_rng(0), np.arange(24) % 8
    features = random.normal(size=(24, 64)) + random.normal(size=(8, 64))[classes]
    np.savez(tmp_path / "a.npz", features=features, targets=classes, trials=range(24), rate_hz=100)
    summary = evaluate_decoding(tmp_path / "a.npz", permutations=1, out=tmp_path / "out")
    assert summary["baseline"]["value"] > 0.9


def test_phonemes_in_runs_are_not_called_decoding(tmp_path, no_page):
    drift = np.linspace(-3, 3, 1500)[:, None] + np.random.default_rng(0).normal(size=(1500, 2))
    np.savez(tmp_path / "drift.npz", features=np.c_[drift, drift**2], rate_hz=50)
    trials = [Trial(2 * i, 1.8, phoneme) for i, phoneme in enumerate("aaaaaiiiiiuuuuu")]
    summary = evaluate_decoding(
        tmp_path / "drift.npz", trials, targets="mel", out=tmp_path / "out", **QUICK
    )
    assert summary["p_value"] < 0.05
    assert summary["level"] == "bad" and "drift" in summary["verdict"]


def test_a_session_is_tested_against_its_feedback_and_said_to_be_heard(cli, no_page, tmp_path):
    (tmp_path / "short.toml").write_text(
        "[simulator]\necog_channels = 6\necog_rate_hz = 500\nmicro_channels = 0\n"
        '[protocol]\nphonemes = ["a", "i"]\nrepetitions = 2\n'
        "baseline_s = 1\ncue_s = 0\ntrial_s = 1.5\nrest_s = 0.2\n"
    )
    assert cli("run", "short.toml", "--unpaced", "--audio", "none", "--out", "session").code == 0
    result = cli("evaluate", "session", "--permutations", 1, "--model", "ridge", "--out", "out")
    assert result.out.startswith("Simulated data.") and "heard in closed loop" in result.out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert summary["contamination"]["microphone"] == "feedback.wav"


@pytest.mark.parametrize("level", ["good", "bad"])
def test_the_next_command_can_be_pasted_and_a_leaks_winner_is_not_offered(
    cli, monkeypatch, tmp_path, level
):
    summary = {"level": level, "verdict": "", "findings": [], "notes": [], "simulated": False}
    summary |= {"folder": tmp_path / "day 1", "settings": "settings.toml"}
    summary |= {"method": "causal", "accuracy": 0.9, "winner": {"model": "ridge"}}
    monkeypatch.setattr("bci_synth.evaluation.evaluate.evaluate_decoding", lambda *_, **__: summary)
    offered = shlex.split(cli("evaluate", "day1.vhdr").out.partition("settings with:")[2])
    command = ["bci-synth", "run", str(tmp_path / "day 1" / "settings.toml"), "--lsl", "NAME"]
    assert offered == (command if level == "good" else [])


def test_real_ecog_with_five_trials_proves_nothing(cli, no_page, outside_data):
    folder = outside_data / "ecog_grip"
    options = "--permutations", 20, "--folds", 2, "--targets", "mel", "--jobs", 1
    result = cli("evaluate", folder, "--events", folder / "events.tsv", *options)
    assert result.out.startswith("No evidence of decoding")
    assert "too few" in result.out and "implausible" in result.out


def test_npz_and_mat_files_are_read_alike(cli, no_page, tmp_path):
    content = moving_arrays() | {"channels": ["A", "Bb", "C", "D"]}
    np.savez(tmp_path / "a.npz", **content)
    savemat(tmp_path / "a.mat", content)
    npz, mat = (
        read_feature_file(tmp_path / name, EvaluationRequest(Settings()))
        for name in ("a.npz", "a.mat")
    )
    assert npz.features.values == pytest.approx(mat.features.values)
    assert npz.features.channels == mat.features.channels
    assert (
        cli("evaluate", "a.mat", "--model", "kalman", "--permutations", 1, "--out", "out").code == 0
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert summary["r"] > 0.85 and summary["winner"]["model"] == "kalman"


def test_targets_that_hold_still_and_repeat_are_trials(tmp_path):
    numbers = np.repeat(np.arange(6), 25)
    targets = np.array([0.0, 1, 1, 0, 1, 0])[numbers]
    features = np.random.default_rng(0).normal(size=(150, 2))
    np.savez(tmp_path / "a.npz", features=features, targets=targets, trials=numbers, rate_hz=25)
    trials = read_feature_file(tmp_path / "a.npz", EvaluationRequest(Settings())).trials
    assert trials.labels.tolist() == [0, 1, 1, 0, 1, 0]
    assert trials.rows[2].tolist() == list(range(200, 300))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"rate_hz": None}, (), "has no `rate_hz`"),
        ({"rate_hz": 0}, (), "must be one number"),
        ({"targets": np.zeros((2, 600))}, (), "one row a frame"),
        ({"targets": np.ones(600)}, (), "never vary"),
        ({"features": np.zeros((600, 2))}, (), "No feature varies"),
        ({"features": np.array([{}] * 600)}, (), "Save plain arrays"),
        ({"channels": ["one"]}, (), "needs 4 entries"),
        ({}, ("--folds", 40), "Give more data"),
        ({}, ("--profile", "thesis"), "holds out trials"),
        ({}, ("--targets", "speech"), "need the recording itself"),
        ({}, ("--permutations", 0), "must be from 1"),
        ({}, ("--out", "."), "never overwritten"),
    ],
)
def test_mistakes_are_explained(cli, tmp_path, change, options, message):
    content = {name: x for name, x in (moving_arrays() | change).items() if x is not None}
    np.savez(tmp_path / "a.npz", **content)
    result = cli("evaluate", "a.npz", *options)
    assert result.code == 2 and message in result.err


def test_a_scheduler_that_does_not_answer_is_explained(cli, monkeypatch):
    monkeypatch.setattr("bci_synth.evaluation.validation.executor._CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = cli("evaluate", "a.npz", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert result.code == 2 and "No Dask scheduler answers" in result.err


@given(
    features=arrays(float, st.tuples(st.just(6), st.integers(0, 3))), targets=arrays(np.float32, 6)
)
def test_any_numbers_are_read_as_finite_features_or_refused(tmp_path_factory, features, targets):
    path = tmp_path_factory.mktemp("features") / "a.npz"
    np.savez(path, features=features, targets=targets, rate_hz=100)
    try:
        inputs = read_feature_file(path, EvaluationRequest(Settings()))
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert np.isfinite(inputs.features.values).all()
