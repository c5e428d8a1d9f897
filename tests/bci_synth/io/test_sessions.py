import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from bci_synth import load_settings, open_recording, open_session, replay_session, run_session
from bci_synth.io.decoders import load_decoder
from corpora.errors import InputError

SAMPLE = Path(__file__).parents[2] / "samples" / "session_v1"


@pytest.fixture
def copy(calibrated, tmp_path):
    return shutil.copytree(calibrated["folder"], tmp_path / "copy")


def test_a_session_replays_to_the_bit(cli, calibrated, tmp_path):
    assert "Identical" in cli("replay", calibrated["folder"], "--out", "again").out
    assert (tmp_path / "again" / "feedback.wav").read_bytes() == (
        calibrated["folder"] / "feedback.wav"
    ).read_bytes()


def test_replay_is_exact_however_many_threads_blas_has(small, tmp_path):
    wide = small(
        simulator={"ecog_channels": 128, "ecog_rate_hz": 2000},
        protocol={"cue_s": 0, "rest_s": 0.1, "baseline_s": 0.5},
        session={"duration_s": 5},
    )
    run_session(None, wide, paced=False, out=tmp_path / "run")
    with threadpool_limits(2):
        assert replay_session(tmp_path / "run", out=tmp_path / "replay")["identical"]


def test_replay_with_a_setting_as_it_was_is_identical(small, tmp_path):
    run_session(None, small(session={"duration_s": 10}), paced=False, out=tmp_path / "run")
    same = {"decoder": {"lags": 0}}
    assert replay_session(tmp_path / "run", same, out=tmp_path / "same")["identical"]


def test_replay_notices_one_changed_sample(cli, copy):
    raw = np.memmap(copy / "raw-0.f32", "<f4", "r+").reshape(-1, 16)
    raw[10_000, 3] += 1
    raw.flush()
    result = cli("replay", copy)
    assert result.code == 1
    assert "Not identical from 20" in result.out


def test_replay_tries_other_settings_on_the_same_trials(calibrated, tmp_path):
    other = replay_session(
        calibrated["folder"],
        {"decoder": {"targets": "mel"}, "features": {"window_s": 0.6}},
        out=tmp_path / "mel",
    )
    assert not other["identical"]
    assert other["unassisted"]["accuracy"] > 0.6
    trials = [
        [result.trial for result in open_session(s["folder"]).results] for s in (other, calibrated)
    ]
    assert trials[0] == trials[1]
    with pytest.raises(InputError, match="cannot change the protocol"):
        replay_session(calibrated["folder"], {"protocol": {"trial_s": 9}})


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["frames.bin", "raw-0.f32", "feedback.wav", "events.jsonl"]), st.floats(0, 1)
)
def test_a_file_that_was_cut_short_loses_only_its_end(copy, calibrated, name, share):
    whole = (calibrated["folder"] / name).read_bytes()
    (copy / name).write_bytes(whole[: int(share * len(whole))])
    session, original = open_session(copy), open_session(calibrated["folder"])
    assert len(session.frames) >= share * len(original.frames) - 2
    assert session.frames.tobytes() == original.frames[: len(session.frames)].tobytes()
    assert session.events == original.events[: len(session.events)]
    assert len(session.sound()) == 160 * len(session.frames)
    (copy / name).write_bytes(whole)


def test_a_session_is_a_recording_with_its_trials(calibrated):
    recording = open_recording(calibrated["folder"])
    raw = np.fromfile(calibrated["folder"] / "raw-0.f32", "<f4").reshape(-1, 16)
    np.testing.assert_array_equal(recording.streams[0].read(), raw)
    assert (len(recording.markers), recording.markers[0].onset_s, recording.simulated) == (
        16,
        2.3,
        True,
    )


def test_an_interrupted_calibration_is_resumed_where_it_was(small, tmp_path):
    changes = small(protocol={"cue_s": 0.1, "rest_s": 0.3}, session={"duration_s": 19})
    first = run_session(None, changes, paced=False, out=tmp_path / "first")
    shutil.rmtree(tmp_path / "first" / "decoder")  # as after kill -9
    assert (first["trials"], first["trial_problems"][0]["problem"]) == (8, "aborted")
    second = run_session(
        None,
        {"session": {"duration_s": None}},
        resume=tmp_path / "first",
        paced=False,
        out=tmp_path / "second",
    )
    results = open_session(tmp_path / "second").results
    assert (second["trials"], len(results), results[0].assistance) == (16, 8, 0.5)
    assert second["unassisted"]["accuracy"] > 0.8
    assert sorted(
        example.trials[0].phoneme for example in load_decoder(tmp_path / "second").examples
    ) == sorted("aius" * 4)
    assert replay_session(tmp_path / "second", out=tmp_path / "replay")["identical"]


def test_a_resumed_session_keeps_the_experimenters_changes_and_a_leak(copy, tmp_path):
    with (copy / "events.jsonl").open("a") as file:
        for kind, value in (("volume", 0.3), ("contamination", {"found": True, "p_value": 1e-5})):
            print(json.dumps({"frame": 9, "input": kind, "value": value}), file=file)
    summary = run_session(
        None,
        {"protocol": {"phonemes": ["a", "E"], "repetitions": 1}},
        resume=copy,
        paced=False,
        out=tmp_path / "more",
    )
    session = open_session(tmp_path / "more")
    assert ([result.trial.phoneme for result in session.results], session.frames["gain"].max()) == (
        ["ɛ"],
        0.3,
    )
    assert summary["unassisted"]["working"] is False
    assert (
        replay_session(tmp_path / "more", out=tmp_path / "replay")["unassisted"]["working"] is False
    )


def test_what_is_asked_for_on_resuming_overrules_the_old_controls(copy, tmp_path):
    with (copy / "events.jsonl").open("a") as file:
        for kind, value in (("volume", 2.0), ("assistance", 0.9)):
            print(json.dumps({"frame": 9, "input": kind, "value": value}), file=file)
    changes = {"protocol": {"phonemes": ["a", "E"], "repetitions": 1}, "audio": {"volume": 0.2}}
    run_session(None, changes, resume=copy, paced=False, out=tmp_path / "more")
    frames = open_session(tmp_path / "more").frames
    assert (frames["gain"].max(), frames["assistance"].max()) == (0.2, 0.9)


def test_a_model_that_a_power_cut_emptied_ends_the_session_there(copy):
    (copy / "models" / "000003.npz").write_bytes(b"")
    assert open_session(copy).frames["model"].max() == 2


def test_without_raw_samples_replay_says_why_it_cannot(small, tmp_path):
    run_session(
        None, small(session={"duration_s": 1, "save_raw": False}), paced=False, out=tmp_path
    )
    with pytest.raises(InputError, match="save_raw"):
        replay_session(tmp_path)


def test_format_1_of_sessions_decoders_and_settings_opens_whole(tmp_path):
    session, decoder = open_session(SAMPLE), load_decoder(SAMPLE)
    assert [result.trial.phoneme for result in session.results] == ["a", "i", "a", "i"]
    assert (
        load_settings(SAMPLE / "settings.toml").features
        == session.settings.features
        == decoder.feature_settings
    )
    assert (len(decoder.examples), decoder.fit.phonemes, len(decoder.features)) == (
        3,
        ("a", "i"),
        4,
    )
    # Another processor rounds differently, so this is close where a replay at home is exact.
    again = run_session(
        SAMPLE / "settings.toml", recording=SAMPLE, paced=False, out=tmp_path / "again"
    )
    np.testing.assert_allclose(
        open_session(again["folder"]).frames["decoded"][:350],
        session.frames["decoded"][:350],
        atol=0.01,
    )
    assert (
        replay_session(SAMPLE, out=tmp_path / "replay")["duration_s"] == len(session.frames) / 100
    )
    used = run_session(recording=SAMPLE, decoder=SAMPLE, paced=False, out=tmp_path / "used")
    assert open_session(used["folder"]).frames["model"][0] == 1
