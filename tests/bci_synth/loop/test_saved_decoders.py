import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bci_synth import (
    StreamInfo,
    calibrate_decoder,
    load_settings,
    open_session,
    replay_session,
    run_session,
    simulate_recording,
)
from bci_synth.core.recording import RecordedStream
from bci_synth.io.decoders import load_decoder
from calibration import Trial
from corpora.errors import InputError

TRIALS = [Trial(4 + 4 * index, 2.6, phoneme) for index, phoneme in enumerate("siuaaius" + "uisa")]
FROZEN = {"decoder": {"learn": False}, "audio": {"device": "none"}}


@pytest.fixture(scope="module")
def next_day(small):
    """The calibrated participant again, on another course of trials."""
    return simulate_recording(TRIALS, load_settings(None, small()).simulator)


def rewired(recording, change=lambda x: x, columns=slice(None), names=None, rate_hz=500):
    info = recording.streams[0].info
    channels = tuple(names or np.array(info.channels)[columns].tolist())
    info = StreamInfo(info.name, rate_hz, channels, info.kinds[: len(channels)])
    return replace(
        recording,
        streams=(
            RecordedStream.from_array(info, change(recording.streams[0].read().copy())[:, columns]),
        ),
    )


@pytest.fixture
def use(calibrated, tmp_path):
    def run(recording, changes=FROZEN, out="run", **options):
        return run_session(
            None,
            changes,
            recording=recording,
            decoder=calibrated["folder"],
            paced=False,
            out=tmp_path / out,
            **options,
        )

    return run


def test_channels_are_matched_by_name(use, next_day):
    six_trials = FROZEN | {"session": {"duration_s": 28}}
    straight, reversed_ = (
        use(next_day, six_trials),
        use(rewired(next_day, columns=slice(None, None, -1)), six_trials, out="reversed"),
    )
    assert straight["unassisted"]["accuracy"] > 0.85
    assert straight["assistance"] == 0
    a, b = (open_session(summary["folder"]).frames for summary in (straight, reversed_))
    np.testing.assert_allclose(a["decoded"], b["decoded"], atol=1e-2)
    assert set(a["model"]) == {1}


def test_a_new_baseline_slow_drift_a_missing_and_a_dying_channel_are_survived(use, next_day):
    def spoil(samples):
        gains = np.random.default_rng(0).uniform(0.7, 1.4, 16)
        samples = 3 * samples * gains * np.linspace(1, 1.2, len(samples))[:, None] + 5000
        samples[9000:, 4] = 0
        return samples

    summary = use(rewired(next_day, spoil, columns=slice(1, None)))
    assert summary["unassisted"]["accuracy"] > 0.75
    assert "goes without G01" in summary["warnings"][0]["text"]
    assert summary["bad_channels"] == ["G05"]


def test_a_decoder_can_go_on_learning(use, next_day):
    summary = use(next_day, {"audio": {"device": "none"}})
    assert len(load_decoder(summary["folder"]).examples) == 16 + 12
    assert summary["unassisted"]["accuracy"] > 0.85


def test_with_no_trials_and_no_button_the_speech_detector_gates_a_free_voice(use, next_day):
    summary = use(replace(next_day, markers=()))
    assert (summary["protocol"], summary["unassisted"]["accuracy"]) == ("free", None)
    assert "free speech has no cues" in summary["verdict"]
    heard = open_session(summary["folder"]).frames["gain"] > 0
    assert (
        np.mean([heard[round(100 * t.onset_s) + 100 : round(100 * t.end_s)] for t in TRIALS]) > 0.8
    )
    assert (
        np.mean([heard[round(100 * t.onset_s) - 40 : round(100 * t.onset_s)] for t in TRIALS])
        < 0.15
    )


def test_the_button_gates_a_free_voice(use, small):
    summary = use(None, small(protocol={"kind": "free", "repetitions": 1}))
    session = open_session(summary["folder"])
    presses = [event.frame for event in session.events if event.kind == "button"]
    assert len(presses) == 8
    assert (np.flatnonzero(np.diff(session.frames["gain"])) + 1).tolist() == presses


@pytest.mark.parametrize(
    ("wiring", "changes", "message"),
    [
        ({"names": [f"E{n}" for n in range(16)]}, {}, "does not match this montage"),
        ({"columns": slice(0, 5)}, {}, "lacks 11"),
        ({"rate_hz": 512}, {}, "at 500 Hz"),
        ({}, {"features": {"window_s": 0.2}}, "features.window_s = 0.256, not 0.2"),
        ({}, {"profile": "low-delay"}, "features.band_power"),
        ({}, {"decoder": {"targets": "mel"}}, "decoder.targets"),
        ({}, {"decoder": {"model": "kalman", "learn": False}}, "decoder.model = ridge"),
    ],
)
def test_what_a_decoder_does_not_fit_is_refused(use, next_day, wiring, changes, message):
    with pytest.raises(InputError, match=message):
        use(rewired(next_day, **wiring), changes)


def test_a_damaged_or_newer_decoder_is_refused(calibrated, tmp_path):
    folder = shutil.copytree(calibrated["folder"] / "decoder", tmp_path / "decoder")
    (folder / "decoder.npz").write_bytes((folder / "decoder.npz").read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        load_decoder(folder)
    (folder / "decoder.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        load_decoder(folder)


def test_calibrating_on_a_sessions_recording_gives_the_decoder_that_the_session_saved(
    cli, calibrated, tmp_path
):
    result = cli(
        "calibrate", calibrated["folder"], "--set", "protocol.margins_s=[0.6, 0]", "--out", "again"
    )
    assert "Fitted on 16 trials" in result.out
    again, live = (
        load_decoder(folder).fit.model for folder in (tmp_path / "again", calibrated["folder"])
    )
    np.testing.assert_allclose(
        again.weights @ again.readout, live.weights @ live.readout, atol=1e-9
    )


def test_calibration_lists_the_trials_that_it_cannot_use(next_day, tmp_path):
    table = [*TRIALS, Trial(0.5, 1, "a"), Trial(6.5, 0.3, "i"), Trial(900, 5, "u")]
    summary = calibrate_decoder(next_day, table, out=tmp_path)
    assert [(problem["onset_s"], problem["problem"]) for problem in summary["trial_problems"]] == [
        (4, "overlaps another trial: shortened"),
        (6.5, "overlaps another trial: shortened"),
        (900, "starts after the recording: left out"),
        (0.5, "too short for its margins"),
        (6.6, "too short for its margins"),
    ]
    assert summary["trials"] == 12
    with pytest.raises(InputError, match="too short for its margins"):
        calibrate_decoder(
            next_day, [Trial(1, 0.02, "a"), Trial(3, 0.02, "i")], out=tmp_path / "none"
        )


def test_a_score_on_the_decoders_own_training_data_is_no_evidence(calibrated, tmp_path):
    folder, opening = calibrated["folder"], {"session": {"duration_s": 14}}
    summary = run_session(
        None, opening, recording=folder, decoder=folder, paced=False, out=tmp_path / "again"
    )
    assert "was fitted on this recording" in summary["verdict"]
    assert summary["unassisted"]["working"] is None
    assert load_decoder(tmp_path / "again").fitted_on == load_decoder(folder).fitted_on
    for name, changes in {"same": None, "other": {"decoder": {"confine": False}}}.items():
        again = replay_session(tmp_path / "again", changes, out=tmp_path / name)
        assert again["unassisted"]["shows"] == "fitted on it"
