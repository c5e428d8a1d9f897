import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from bci_synth import load_settings, load_voice, open_session, run_session, simulate_recording
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.trainer import Trainer
from bci_synth.settings_layers import merge
from calibration import Trial
from calibration.trials import to_frames
from tests.bci_synth import scripted


@pytest.fixture
def run(small, tmp_path):
    def run(**changes):
        brisk = small(**merge({"protocol": {"cue_s": 0.1, "rest_s": 0.2}}, changes))
        return run_session(None, brisk, paced=False, out=tmp_path / "run")

    return run


def test_a_session_reaches_an_unassisted_voice_and_leaves_its_files(calibrated):
    folder = calibrated["folder"]
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert summary["unassisted"]["accuracy"] > 0.85
    assert (summary["unassisted"]["chance"], summary["assistance"]) == (0.25, 0)
    assert "is working" in summary["verdict"]
    assert "simulated" in summary["verdict"]
    assert summary["latency_ms"]["p99"] is None
    assert 0 < summary["compute_ms"]["p50"] <= summary["compute_ms"]["p99"]

    sound, rate_hz = soundfile.read(folder / "feedback.wav")
    speaking = np.zeros(len(sound), bool)
    for result in open_session(folder).results:
        start, stop = (
            round(rate_hz * time_s) for time_s in (result.trial.onset_s, result.trial.end_s + 0.021)
        )
        speaking[start:stop] = True
        assert sound[start : start + 800].any()
    assert not sound[~speaking].any()


def test_the_score_follows_from_the_recorded_frames_and_no_model_changes_within_a_trial(calibrated):
    session, space = open_session(calibrated["folder"]), TargetSpace(load_voice(), "articulatory")
    phonemes, hits = session.settings.protocol.phonemes, []
    for number, result in list(enumerate(session.results))[8:]:
        frames = session.frames[to_frames(result.trial.onset_s) : to_frames(result.trial.end_s)]
        assert set(frames["model"]) == {number - 1}  # the first trial alone gives no model
        distances = np.linalg.norm(
            (frames["decoded"][100:, None] - space.table(phonemes)) / space.scale, axis=2
        )
        hits += list(distances.argmin(axis=1) == phonemes.index(result.trial.phoneme))
        share = result.assistance
        mixed = share * space.by_phoneme[result.trial.phoneme] + (1 - share) * frames["decoded"]
        np.testing.assert_allclose(frames["output"], mixed)
    assert np.mean(hits) == pytest.approx(calibrated["unassisted"]["accuracy"])


def test_the_kalman_decoder_with_mel_targets_and_lags_works_as_well(run):
    kalman = {"model": "kalman", "targets": "mel", "lags": 1, "pull": 0.3}
    summary = run(decoder=kalman, protocol={"trial_s": 1.3})
    assert summary["unassisted"]["accuracy"] > 0.85
    assert "pull of 0.3" in summary["verdict"]


def test_with_no_tuning_and_strong_drift_the_run_says_that_the_decoder_does_not_work(run):
    summary = run(simulator={"tuning": 0, "drift": 10}, protocol={"repetitions": 6})
    assert summary["unassisted"]["accuracy"] < 0.45
    assert "not working" in summary["verdict"]


def test_the_published_method_refits_every_second_but_is_not_scored_by_those_fits(run):
    summary = run(
        profile="thesis",
        simulator={"tuning": 0, "drift": 20},
        protocol={"trial_s": 3, "repetitions": 3},
    )
    session, space = open_session(summary["folder"]), TargetSpace(load_voice(), "articulatory")
    last = session.results[-1].trial
    frames = session.frames[to_frames(last.onset_s) : to_frames(last.end_s)]
    assert np.flatnonzero(np.diff(frames["model"])).tolist() == [100, 200]
    # What was heard has "learnt" each trial's drift. The score must not be fooled by that.
    phonemes, heard = session.settings.protocol.phonemes, []
    for result in session.results[6:]:
        decoded = session.frames["decoded"][
            to_frames(result.trial.onset_s + 1.1) : to_frames(result.trial.end_s)
        ]
        nearest = np.linalg.norm(
            (decoded[:, None] - space.table(phonemes)) / space.scale, axis=2
        ).argmin(axis=1)
        heard.append(np.mean(nearest == phonemes.index(result.trial.phoneme)))
    assert np.mean(heard) > summary["unassisted"]["accuracy"] + 0.2


def test_planted_bad_channels_are_found_and_artifacts_are_survived(run):
    summary = run(simulator={"noisy_channels": 1, "flat_channels": 1, "artifacts_per_minute": 6})
    session = open_session(summary["folder"])
    sizes = session.recording().streams[0].read().std(axis=0)
    assert summary["bad_channels"] == sorted(
        session.streams[0].channels[i] for i in (sizes.argmin(), sizes.argmax())
    )
    assert summary["unassisted"]["accuracy"] > 0.8
    assert not session.frames["gain"][~session.frames["clean"]].any()
    assert (~session.frames["clean"][100:]).sum() > 50


def test_spikes_alone_are_enough(run):
    summary = run(
        simulator={
            "ecog_channels": 0,
            "micro_channels": 16,
            "micro_rate_hz": 10_000,
            "tuned_share": 1,
            "tuning": 2,
        },
        protocol={"repetitions": 3},
    )
    assert summary["unassisted"]["accuracy"] > 0.75


def test_the_paced_protocol_finds_the_participants_lag(run):
    summary = run(
        protocol={"kind": "paced", "repetitions": 4, "beat_s": 1.8},
        simulator={"reaction_s": 0.35, "tuning": 2},
    )
    # The reaction time, half of the window, and the cortex's own rise.
    assert summary["decoder"]["cue_lag_s"] == pytest.approx(0.35 + 0.128 + 0.05, abs=0.08)
    assert summary["unassisted"]["accuracy"] > 0.7


def test_the_open_loop_protocol_is_silent_and_follows_the_button(run):
    summary = run(protocol={"kind": "open-loop", "button": True, "trial_s": 3, "repetitions": 1})
    session = open_session(summary["folder"])
    presses = [event.frame for event in session.events if event.kind == "button" and event.value]
    assert presses == [to_frames(result.trial.onset_s) for result in session.results]
    assert not session.sound().any()
    assert summary["decoder"]["phonemes"] == ("a", "i", "s", "u")


@pytest.mark.parametrize("remedy", ["warn", "drop"])
def test_a_loudspeaker_leak_is_reported_and_the_score_is_not_called_decoding(run, remedy):
    summary = run(
        simulator={"tuning": 0, "leak_uv": 10, "ecog_rate_hz": 2000},
        protocol={"repetitions": 3},
        monitor={"contamination": remedy},
    )
    assert summary["contamination"]["found"]
    assert summary["unassisted"]["working"] is False
    assert summary["verdict"].startswith("This is no evidence of decoding")
    in_use = [
        event.value for event in open_session(summary["folder"]).events if event.kind == "usable"
    ]
    assert (min(in_use, default=80) < 80) == (remedy == "drop")


def test_commands_take_effect_and_a_discarded_trial_is_unlearnt(small, tmp_path):
    script = {
        0: [("next", "/s/"), ("next", "x")],
        300: [("mute", True)],
        450: [
            ("discard",),
            ("mute", False),
            ("volume", 0.5),
            ("assistance", 0.3),
            ("channel_off", "G03"),
        ],
        600: [("skip",)],
        1500: [("learn", False)],
    }
    summary = scripted.run(tmp_path, script, changes=small(protocol={"repetitions": 2}))
    session = open_session(tmp_path)
    assert session.results[0].trial.phoneme == "s"
    assert [problem["problem"] for problem in summary["trial_problems"]] == ["discarded", "aborted"]
    assert "'x'" in summary["warnings"][0]["text"] or "/x/" in summary["warnings"][0]["text"]
    assert summary["trials"] == 7
    assert (
        session.frames["gain"][[290, 310, 590]].tolist(),
        session.frames["assistance"][590],
    ) == ([1, 0, 0.5], 0.3)
    assert len(set(session.frames["model"][1500:])) == 1
    decoder = load_decoder(tmp_path)
    assert sorted(example.number for example in decoder.examples) == [2, 3, 4]
    assert not decoder.fit.model.weights[
        [feature.channel == "G03" for feature in decoder.features]
    ].any()


def test_a_refit_that_raises_leaves_the_last_decoder_at_work(run, monkeypatch):
    fit = Trainer.fit

    def fail_later(trainer, **options):
        if len(trainer.examples) > 8:
            raise np.linalg.LinAlgError("did not converge")
        return fit(trainer, **options)

    monkeypatch.setattr(Trainer, "fit", fail_later)
    summary = run(protocol={"trial_s": 1.3})
    assert summary["ended"] == "finished"
    assert "A refit failed" in summary["warnings"][0]["text"]
    assert "did not converge" in summary["warnings"][0]["text"]
    assert summary["unassisted"]["accuracy"] > 0.8
    assert len(load_decoder(summary["folder"]).fit.phonemes) == 4


@pytest.mark.parametrize("value", [np.nan, np.inf, 8191.75])
def test_unusable_samples_fade_the_voice_within_100_ms_and_it_comes_back(small, tmp_path, value):
    recording = simulate_recording([Trial(1, 4, "a")], load_settings(None, small()).simulator)
    samples = recording.streams[0].read().copy()
    samples[1000:1250] = value
    spoilt = replace(
        recording,
        streams=(type(recording.streams[0]).from_array(recording.streams[0].info, samples),),
    )
    summary = run_session(None, small(), recording=spoilt, paced=False, out=tmp_path)
    sound, rate_hz = soundfile.read(tmp_path / "feedback.wav")
    assert not sound[round(2.1 * rate_hz) : round(2.5 * rate_hz)].any()
    assert sound[round(3.5 * rate_hz) : 5 * rate_hz].std() == pytest.approx(
        sound[round(1.1 * rate_hz) : 2 * rate_hz].std(), rel=0.1
    )
    assert "infinite or stuck samples on G01" in summary["warnings"][0]["text"]


def test_the_real_recording_goes_through_the_whole_loop(cli, outside_data, tmp_path):
    folder = outside_data / "ecog_grip"
    result = cli(
        "run",
        "--from",
        next(folder.glob("*.vhdr")),
        "--events",
        folder / "events.tsv",
        "--unpaced",
        "--out",
        "run",
    )
    assert result.code == 0
    assert "trial  5/5  /a/  assistance" in result.out
    assert "Too few trials" in result.out
    assert soundfile.info(tmp_path / "run" / "feedback.wav").duration == pytest.approx(19, abs=0.05)
    assert not any("MOV" in feature.channel for feature in load_decoder(tmp_path / "run").features)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--assistance", "2"], "assistance.level"),
        (["--free"], "needs a decoder"),
        (["--from", "absent.vhdr"], "absent.vhdr"),
        (["--decoder", "."], "holds no decoder"),
        (["--resume", "."], "not a session"),
        (["--set", "protocol.phonemes=[a, p]"], "has no /p/"),
        (["--lsl", "x", "--unpaced"], "own pace"),
        (
            [
                "--duration-s",
                "1e9",
                "--set",
                "protocol.repetitions=10000",
                "--set",
                "protocol.trial_s=60",
            ],
            "GB free",
        ),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(cli, tmp_path, arguments, message):
    result = cli("run", *arguments)
    assert (result.code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.err


def test_results_are_never_overwritten(cli, calibrated):
    result = cli("run", "--unpaced", "--out", calibrated["folder"])
    assert result.code == 2
    assert "never overwritten" in result.err
