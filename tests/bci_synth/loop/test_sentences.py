"""Calibrating on text and speaking it, with a small, strongly tuned simulated participant."""

import base64
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import tomli_w
from praatio import textgrid

from bci_synth import (
    calibrate_decoder,
    evaluate_decoding,
    export_nwb,
    load_settings,
    open_recording,
    open_session,
    replay_session,
    run_session,
    simulate_recording,
)
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.planning.new_run import draft_run
from bci_synth.loop.planning.request import RunRequest
from bci_synth.settings_file import save_settings
from bci_synth.settings_layers import merge
from calibration import Trial
from calibration.labels import text_of
from corpora.errors import InputError

TEXTS = [
    "She sells fish.",
    "My warm room.",
    "Pick a big key.",
    "Who is father?",
    "Go <home> & eat.",
]
SIMULATOR = {
    "ecog_channels": 24, "ecog_rate_hz": 500, "micro_channels": 0, "tuning": 4, "tuned_share": 1,
}  # fmt: skip
SMALL = {
    "voice": "english",
    "simulator": SIMULATOR,
    "features": {"bands_hz": [[60, 200]], "low_pass_hz": None, "find_bad_channels": False},
    "protocol": {
        "kind": "sentences", "texts": TEXTS, "repetitions": 4, "baseline_s": 1, "cue_s": 0,
        "rest_s": 0.7, "tempo": 1.3,
    },
    "monitor": {"contamination": "off"},
}  # fmt: skip
OFFLINE = {"voice": "english", "features": SMALL["features"]}


def spoken(texts, start_s=2.0, **changes):
    """The trials, and a recording that has the sound on a microphone channel."""
    trials = [Trial(start_s + 2.8 * k, 2, text=text) for k, text in enumerate(texts)]
    simulator = load_settings(None, {"simulator": SIMULATOR | {"overt": True} | changes}).simulator
    return trials, simulate_recording(trials, simulator)


def audible(recording):
    sound = recording.streams[-1].read()[:, 0]
    return np.abs(sound[: len(sound) // 160 * 160]).reshape(-1, 160).max(axis=1) > 0.01


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return run_session(None, SMALL, paced=False, out=tmp_path_factory.mktemp("sentences"))


@pytest.fixture(scope="module")
def covert(tmp_path_factory):
    """Fitted from the text alone, with the eighth trial misread."""
    trials, recording = spoken(TEXTS * 4)
    cued = [replace(t, text=TEXTS[0]) if k == 7 else t for k, t in enumerate(trials)]
    changes = merge(OFFLINE, {"input": {"microphone": "none"}})
    out = tmp_path_factory.mktemp("covert")
    return trials, recording, calibrate_decoder(recording, cued, None, changes, out=out)


def test_a_session_learns_to_tell_its_texts_and_leaves_them_to_be_heard(session):
    score = session["unassisted"]
    assert (score["working"], round(score["chance"], 3), session["assistance"]) == (True, 0.2, 0)
    assert score["accuracy"] >= 0.8
    page = (session["folder"] / "report.html").read_text(encoding="utf-8")
    assert page.count("<audio") == 8 and "&lt;home&gt; &amp; eat" in page


def test_speech_that_runs_past_its_trial_is_still_learnt_from(session, covert):
    for summary in (session, covert[2]):
        *lessons, _ = load_decoder(summary["folder"]).examples  # the run may end with the last
        after_s = [len(lesson.clean) / 100 - lesson.trials[0].end_s for lesson in lessons]
        assert len(after_s) >= 18 and min(after_s) >= 0.5


def test_the_protocol_that_is_named_is_not_overruled_by_a_saved_file(session, tmp_path):
    def drafted(kind, **request):
        return draft_run(RunRequest(changes={"protocol": {"kind": kind}}, **request)).settings

    saved = session["folder"] / "settings.toml"
    assert drafted("sentences", config=saved).protocol.texts == tuple(TEXTS)
    assert drafted("sentences", decoder=session["folder"]).profile == "responsive"
    save_settings(drafted("free", decoder=session["folder"]), tmp_path / "free.toml")
    for config, decoder in ((saved, None), (tmp_path / "free.toml", session["folder"])):
        words = drafted("words", config=config, decoder=decoder).protocol
        assert words.baseline_s and words.texts and not any(" " in text for text in words.texts)
    for request in ({"config": saved}, {"decoder": session["folder"]}):
        with pytest.raises(InputError, match="cues phonemes"):
            drafted("closed-loop", **request)


def test_it_replays_exports_and_is_a_recording_with_its_texts(session, tmp_path):
    replayed = replay_session(session["folder"], out=tmp_path / "again")
    assert replayed["identical"] and replayed["unassisted"] == session["unassisted"]
    opened = open_session(session["folder"])
    assert opened.header["coordinates"][-3:] == ["voicing", "loudness", "pitch"]
    exported = open_recording(export_nwb(session["folder"], tmp_path / "s.nwb"))
    for recording in (opened.recording(), exported):
        assert sorted(text_of(marker.label) for marker in recording.markers) == sorted(TEXTS * 4)


def test_an_interrupted_session_resumes_with_the_texts_that_are_left(tmp_path):
    twice = merge(SMALL, {"protocol": {"repetitions": 2, "timing": "highlight"}})
    cut = merge(twice, {"session": {"duration_s": 22}, "assistance": {"mode": "fixed", "level": 1}})
    first = run_session(None, cut, paced=False, out=tmp_path / "first")
    frames = open_session(tmp_path / "first").frames
    assert frames["gain"][frames["model"] == 0].any()  # the assistance speaks before any fit
    longer = {"session": {"duration_s": 99}}
    second = run_session(
        None, longer, resume=tmp_path / "first", paced=False, out=tmp_path / "more"
    )
    assert 4 <= first["trials"] < second["trials"] == 10
    assert open_session(tmp_path / "more").frames["model"][0] == 1


def test_alignments_find_the_speech_and_a_misreading_is_dropped(covert):
    trials, recording, summary = covert
    [problem] = summary["trial_problems"]
    assert (
        problem["onset_s"] == pytest.approx(trials[7].onset_s) and "misread" in problem["problem"]
    )
    heard, errors_s = audible(recording), []
    for number, trial in enumerate(trials, 1):
        path = summary["folder"] / "alignments" / f"{number:04d}.TextGrid"
        assert path.exists() == (number != 8)
        if path.exists():
            words = textgrid.openTextgrid(str(path), False).getTier("words").entries
            assert words[0].label == trial.text.split()[0]
            first = round(100 * trial.onset_s)
            errors_s.append(words[0].start - (first + np.argmax(heard[first:])) / 100)
    assert np.median(np.abs(errors_s)) < 0.1


def test_free_speech_is_silent_through_a_long_rest_and_clips_no_start(covert, tmp_path):
    trials, recording = spoken(["We see her mother.", "Five men sang."], start_s=25)
    gains = np.random.default_rng(0).uniform(0.8, 1.25, 24).astype(np.float32)  # a new day's
    grid = recording.streams[0]
    scaled = replace(grid, read_block=lambda a, b: grid.read(a, b) * gains)
    free = {"protocol": {"kind": "free"}}
    new_day = replace(recording, streams=(scaled,), markers=())
    run_session(
        None, free, recording=new_day, decoder=covert[2]["folder"], paced=False, out=tmp_path
    )
    heard = audible(recording)
    frames = open_session(tmp_path).frames[: len(heard)]
    voiced, loudness = frames["gain"] > 0, frames["decoded"][:, -2]
    assert voiced[:2500].mean() < 0.02 and voiced[heard].mean() > 0.9
    for trial in trials:
        first = round(100 * trial.onset_s)
        shut_out = loudness[first : first + np.argmax(voiced[first:])]
        assert shut_out.max() < 0.5  # 25 dB under a vowel


@pytest.mark.parametrize("leak_uv", [0, 30])
def test_a_microphone_gives_the_targets_unless_it_leaks_into_the_electrodes(tmp_path, leak_uv):
    _, recording = spoken(TEXTS * 2, leak_uv=leak_uv, ecog_channels=8, tuning=2)
    summary = calibrate_decoder(recording, None, None, OFFLINE, out=tmp_path)
    assert summary["decoder"]["targets_from"] == "microphone"
    assert (
        summary["contamination"]["found"] == bool(leak_uv) == ("Do not use" in summary["verdict"])
    )


def test_texts_and_a_microphone_arrive_live_over_lsl(lsl_namespace, tmp_path):
    words = ["shoe", "father"]
    protocol = {"texts": words, "repetitions": 2, "baseline_s": 0.5, "rest_s": 0.4}
    sent = merge(SMALL, {"protocol": protocol, "simulator": {"overt": True, "ecog_channels": 8}})
    del sent["features"]
    (tmp_path / "sent.toml").write_text(tomli_w.dumps(sent))
    lsl_namespace.cli("stream", "--simulate", "--config", "sent.toml", "--name", "bed")
    run = lsl_namespace.cli(
        "run", "--lsl", "bed", "--protocol", "words", "--voice", "english", "--microphone", "MIC",
        "--audio", "none", "--set", "input.lsl_wait_s=60", "--out", "run",
    )  # fmt: skip
    assert "Trials: from the marker stream" in lsl_namespace.finish(run)
    lessons = load_decoder(tmp_path / "run").examples
    assert sorted(lesson.trials[0].text for lesson in lessons) == sorted(2 * words)
    for lesson in lessons:  # its loudness is the microphone's, and on the features' clock
        loud = np.flatnonzero(lesson.trajectory[:, -2] > 0.7) / 100
        assert lesson.trials[0].onset_s < loud[0] < loud[-1] < lesson.trials[0].end_s + 0.1


def test_evaluate_finds_the_texts_and_its_settings_give_its_winner(cli, session, tmp_path):
    arguments = [
        "--voice",
        "english",
        "--set",
        "decoder.lags=3",
        "--set",
        "features.bands_hz=[[60,200]]",
    ]
    cli(
        "evaluate",
        session["folder"],
        *arguments,
        "--folds",
        2,
        "--jobs",
        1,
        "--listener",
        "none",
        "--out",
        "e",
    )
    summary = json.loads((tmp_path / "e" / "summary.json").read_text(encoding="utf-8"))
    assert summary["shows"] == "decoding" and summary["r"] > summary["r_with_another_text"]
    assert (summary["new_trials"], summary["intelligible"]) == (0, None)  # all texts are repeated
    assert summary["speech_voiced"] > 0.8 and "button" not in str(summary["findings"])
    assert (
        cli("calibrate", session["folder"], "--config", "e/settings.toml", "--out", "d").code == 0
    )
    saved = json.loads((tmp_path / "d" / "decoder.json").read_text(encoding="utf-8"))
    assert summary["winner"].items() <= saved["decoder_settings"].items()


@pytest.mark.usefixtures("unpainted")
def test_the_length_of_a_trial_does_not_give_its_text_away(tmp_path):
    texts = ["We can go now.", "We can go to the market after lunch if it stops raining."] * 12
    order = np.random.default_rng(0).permutation(texts).tolist()
    ends_s = np.cumsum([1.5 + 0.07 * len(text) for text in order])
    trials = [
        Trial(end - 0.07 * len(t), 0.6 + 0.07 * len(t), text=t)
        for end, t in zip(ends_s, order, strict=True)
    ]
    untuned = SIMULATOR | {"tuning": 0, "activation": 3, "ecog_channels": 8}
    recording = simulate_recording(trials, load_settings(None, {"simulator": untuned}).simulator)
    changes = merge(OFFLINE, {"decoder": {"lags": 2, "model": "ridge"}})
    summary = evaluate_decoding(
        recording, None, None, changes, folds=2, jobs=1, listener=None, out=tmp_path
    )
    assert summary["shows"] == "chance" and summary["accuracy"] < 0.75


@pytest.mark.usefixtures("unpainted")
def test_a_voice_that_would_stay_off_is_told_and_can_still_be_heard(tmp_path):
    trials = [Trial(2 + 2 * k, 1, text=("yes", "no")[k % 3 % 2]) for k in range(12)]
    deaf = SIMULATOR | {"tuning": 0, "activation": 0, "ecog_channels": 4}
    recording = simulate_recording(trials, load_settings(None, {"simulator": deaf}).simulator)
    changes = merge(OFFLINE, {"decoder": {"lags": 2, "model": "ridge"}})
    summary = evaluate_decoding(
        recording, None, None, changes, folds=2, jobs=1, listener=None, out=tmp_path
    )
    assert summary["speech_voiced"] < 0.2 and "--gate button" in summary["findings"][-1]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    sounds = re.findall(r'data:audio/\w+;base64,([^"]+)', page)
    assert len(sounds) == 10
    assert all(soundfile.read(io.BytesIO(base64.b64decode(each)))[0].any() for each in sounds)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assistance": {"mode": "fixed", "level": 0.5}}, "highlight"),
        ({"decoder": {"model": "switching"}}, "ridge or kalman"),
        ({"protocol": {"texts": ["Hello.", "?!"]}}, "nothing to say|no word"),
        ({"protocol": {"texts": [], "language": "nl"}}, "--texts"),
        ({"input": {"microphone": "MIC9"}}, "no channel 'MIC9'"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_session(None, merge(SMALL, changes), paced=False, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
