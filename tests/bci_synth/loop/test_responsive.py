"""The responsive profile, short trials and the response time, through whole sessions."""

import json

import numpy as np
import pytest

from bci_synth import (
    calibrate_decoder,
    load_settings,
    open_session,
    replay_session,
    run_session,
    simulate_recording,
)
from calibration import Trial
from calibration.protocols.scheduled import shuffled_blocks
from calibration.response import response_time_s


def quick_speech(small, trial_s, gap_s, repetitions, reaction_s):
    changes = small(profile="responsive", simulator={"reaction_s": reaction_s, "rise_s": 0})
    order = shuffled_blocks("aius", repetitions, seed=repetitions)
    trials = [Trial(round(2 + k * (trial_s + gap_s), 2), trial_s, p) for k, p in enumerate(order)]
    return changes, simulate_recording(trials, load_settings(None, changes).simulator)


def test_a_session_learns_replays_and_times_its_response(small, tmp_path):
    changes = small(
        profile="responsive",
        simulator={"rise_s": 0, "reaction_s": 0.2},
        protocol={"cue_s": 0.1, "trial_s": 1, "rest_s": 0.4},
    )
    summary = run_session(None, changes, paced=False, out=tmp_path / "run")
    assert summary["unassisted"]["accuracy"] > 0.9
    assert 150 <= summary["response_ms"] <= 280
    assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]


def test_the_default_profile_responds_later(calibrated):
    assert calibrated["response_ms"] > 450


@pytest.mark.parametrize(("trial_s", "gap_s", "reaction_s"), [(0.1, 0, 0.05), (0.4, 0.3, 0.35)])
def test_short_trials_are_learnt_and_scored_at_their_lag(
    small, tmp_path, trial_s, gap_s, reaction_s
):
    changes, recording = quick_speech(small, trial_s, gap_s, 12, reaction_s)
    fitted = calibrate_decoder(recording, None, None, changes, out=tmp_path / "decoder")
    assert fitted["trials"] == 48
    assert fitted["decoder"]["cue_lag_s"] == pytest.approx(reaction_s, abs=0.06)
    _, recording = quick_speech(small, trial_s, gap_s, 7, reaction_s)
    summary = run_session(
        None, {"decoder": {"learn": False}}, recording=recording, decoder=tmp_path / "decoder",
        paced=False, out=tmp_path / "run",
    )  # fmt: skip
    assert summary["unassisted"]["accuracy"] > 0.6
    assert summary["response_ms"] == pytest.approx(1000 * reaction_s + 20, abs=60)


@pytest.mark.parametrize("short_trials", [True, False])
def test_beats_of_a_second_have_a_score_unless_that_is_turned_off(small, tmp_path, short_trials):
    protocol = {"kind": "paced", "beat_s": 1.0, "rest_s": 0.3, "short_trials": short_trials}
    summary = run_session(
        None, small(profile="responsive", protocol=protocol), paced=False, out=tmp_path
    )
    assert summary["trials"] == 16
    assert (summary["unassisted"]["accuracy"] or 0) > 0.6 or not short_trials
    assert (summary["unassisted"]["accuracy"] is not None) == short_trials


def test_one_short_trial_among_long_ones_is_a_problem(small, tmp_path):
    trials = [Trial(2 + 4 * k, 0.5 if k == 3 else 3, p) for k, p in enumerate("aiaiai")]
    recording = simulate_recording(trials, load_settings(None, small()).simulator)
    [problem] = calibrate_decoder(recording, out=tmp_path)["trial_problems"]
    assert (problem["onset_s"], problem["problem"]) == (14, "too short for its margins")


def test_the_response_time_is_when_half_of_the_rise_has_come():
    late = [np.arange(100) >= start for start in (10, 20, 30, 40, 50, 60, 70, 80)]
    assert response_time_s(late, chance=0.125) == 0.51  # the fifth of eight passes 56%
    assert response_time_s(np.random.default_rng(0).random((30, 100)) < 0.25, chance=0.25) is None


@pytest.mark.usefixtures("warm_helpers")
def test_the_demo_is_bedside_and_a_slow_live_run_names_that_profile(cli, tmp_path):
    cli("run", "--unpaced", "--duration-s", 0.1, "--out", "demo")
    assert open_session(tmp_path / "demo").settings.decoder.model == "switching"
    live = ["run", "--audio", "none", "--duration-s", 0.1, "--set", "simulator.micro_channels=0"]
    assert "`bedside`" in cli(*live, "--out", "slow").out.partition("Running")[0]
    assert json.loads((tmp_path / "slow" / "summary.json").read_text())["profile"] == "default"
    assert "`bedside`" not in cli(*live, "--profile", "bedside").out
