"""Every microphone is tested for leaks, and its samples are put where they belong."""

import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr

from bci_synth import (
    StreamInfo,
    calibrate_decoder,
    check_signals,
    load_settings,
    load_voice,
    simulate_recording,
)
from bci_synth.core.events import NewExample, trial_events
from bci_synth.core.frames import Tick
from bci_synth.core.recording import RecordedStream
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.trainer import make_trainer
from bci_synth.quality.microphone import place_microphone
from bci_synth.settings_layers import merge
from bci_synth.tasks.speech.planning import SPEECH_DEFAULTS
from calibration import Trial
from calibration.text_lists import built_in_list, read_text_list

TEXTS = read_text_list(built_in_list("sentences", "en"))
OFFLINE = {"voice": "english", "decoder": {"mapper": "fixed"}}
SOUND_HZ = 16_000


def aloud(count, **changes):
    """The trials, the electrodes alone, and the sound."""
    trials = [Trial(2 + 4 * k, 3, text=text) for k, text in enumerate(TEXTS[:count])]
    usual = {"ecog_channels": 24, "ecog_rate_hz": 500, "micro_channels": 0, "overt": True}
    simulator = load_settings(None, {"simulator": usual | changes}).simulator
    recording = simulate_recording(trials, simulator)
    sound = recording.streams[1].read()[:, 0]
    return trials, replace(recording, streams=recording.streams[:1]), sound


def with_microphones(recording, rate_hz, *sounds):
    names = tuple(f"MIC{number}" for number in range(len(sounds)))
    info = StreamInfo("sound", rate_hz, names, ("microphone",) * len(sounds))
    samples = soxr.resample(np.column_stack(sounds), SOUND_HZ, rate_hz)
    stream = RecordedStream.from_array(info, samples)
    return replace(recording, streams=(*recording.streams, stream))


@pytest.fixture(scope="module")
def leaky():
    return aloud(6, ecog_channels=9, ecog_rate_hz=1000, tuning=0, activation=0, leak_uv=200)


@pytest.fixture(scope="module")
def tuned():
    return aloud(24, tuning=2, tuned_share=1)


@pytest.mark.parametrize(("rate_hz", "choice"), [(1000, None), (8000, "none"), (1000, "MIC0")])
def test_a_leak_is_found_whatever_gives_the_targets(leaky, rate_hz, choice, tmp_path):
    trials, recording, sound = leaky
    hiss = np.random.default_rng(0).normal(0, 1e-3, len(sound))
    recording = with_microphones(recording, rate_hz, hiss, sound)
    changes = merge(OFFLINE, {"input": {"microphone": choice}})
    summary = calibrate_decoder(recording, trials, None, changes, out=tmp_path)
    assert summary["contamination"]["found"] and summary["contamination"]["microphone"] == "MIC1"
    assert summary["verdict"].startswith("Do not use")
    assert summary["decoder"]["targets_from"] == "text"
    assert any("has 1000 Hz" in note for note in summary["notes"]) == (rate_hz == 1000)


def test_the_verdict_tells_of_a_microphone_that_cannot_be_tested(leaky, tmp_path):
    trials, recording, sound = leaky
    recording = with_microphones(recording, 200, sound)
    summary = calibrate_decoder(recording, trials, None, OFFLINE, out=tmp_path)
    assert "could not be tested against MIC0" in summary["verdict"]


def moved(sound, path, offset_s, drift=0.0):
    """As a recorder would have it that starts `offset_s` earlier, with a clock that drifts."""
    sound = soxr.resample(sound, SOUND_HZ, SOUND_HZ * (1 + drift))
    first = round(offset_s * SOUND_HZ)
    soundfile.write(path, np.r_[sound[:first], sound] if first > 0 else sound[-first:], SOUND_HZ)
    return path


def lag_s(placed, sound, at_s):
    """How late the placed sound is, in 4 s from then."""
    rate_hz = placed.info.rate_hz
    piece = placed.read(round(at_s * rate_hz), round((at_s + 4) * rate_hz))[:, 0]
    power = [
        np.mean(x[: 399 * 160].reshape(-1, 160) ** 2, axis=1)
        for x in (piece, sound[at_s * SOUND_HZ :])
    ]
    return (np.correlate(*power, "full").argmax() - 398) / 100


@pytest.mark.parametrize(("offset_s", "drift"), [(0, 0), (-0.4, 0), (3, 0), (41, 0.0019)])
@pytest.mark.parametrize(("has_own", "within_s"), [(False, 0.1), (True, 0.03)])
def test_a_sound_file_is_moved_onto_the_recordings_clock(
    tuned, offset_s, drift, has_own, within_s, tmp_path
):
    _, recording, sound = tuned
    recording = with_microphones(recording, 1000, sound) if has_own else recording
    placed, notes = place_microphone(recording, moved(sound, tmp_path / "a.wav", offset_s, drift))
    assert all(abs(lag_s(placed, sound, at_s)) <= within_s for at_s in (6, 46, 86))
    assert len(notes) == bool(offset_s) and any("drifts" in note for note in notes) == bool(drift)


def test_a_calibration_says_that_it_moved_the_sound_and_learns_it_in_place(tuned, tmp_path):
    trials, recording, sound = tuned
    changes = merge(OFFLINE, {"input": {"microphone": str(moved(sound, tmp_path / "a.wav", 3))}})
    summary = calibrate_decoder(recording, trials[:6], None, changes, out=tmp_path / "decoder")
    assert re.search(r"a.wav starts (2.9|3.0)\d s before", " ".join(summary["notes"]))
    for trial, lesson in zip(trials, load_decoder(tmp_path / "decoder").examples, strict=False):
        begins_s = np.argmax(np.abs(sound[int(trial.onset_s * SOUND_HZ) :]) > 0.02) / SOUND_HZ
        learnt_s = np.argmax(lesson.trajectory[:, -2] > 0.7) / 100 - lesson.trials[0].onset_s
        assert learnt_s == pytest.approx(begins_s, abs=0.15)


def test_an_offset_that_nothing_shows_is_named_as_a_doubt(tmp_path):
    _, recording, sound = aloud(8, tuning=0, activation=0)
    placed, [note] = place_microphone(recording, moved(sound, tmp_path / "a.wav", 3))
    assert "clearly enough" in note and placed.n_samples == len(sound) + 3 * SOUND_HZ


def test_a_sound_file_that_was_never_closed_is_tested_with_a_note(leaky, tmp_path):
    _, recording, sound = leaky
    content = bytearray(moved(sound, tmp_path / "a.wav", 0).read_bytes())
    content[4:8] = content[40:44] = bytes(4)  # its two lengths
    (tmp_path / "a.wav").write_bytes(content)
    check = check_signals(recording, microphone=tmp_path / "a.wav")
    assert check.is_contaminated and "never closed" in " ".join(check.summary()["notes"])


def test_a_leak_is_found_by_a_sound_file_that_starts_early(leaky, tmp_path):
    _, recording, sound = leaky
    check = check_signals(recording, microphone=moved(sound, tmp_path / "a.wav", 3))
    assert check.is_contaminated and "s before the recording" in check.summary()["notes"][-1]


@pytest.mark.parametrize("fate", ["lost", "late", "all lost"])
def test_a_live_microphones_samples_keep_their_place(fate):
    """It buzzes from 1.5 to 2.1 s into a trial, and sends nothing from 0.1 to 1.1 s."""
    streams = [
        StreamInfo("grid", 500, ("G1", "G2", "G3"), ("ecog",) * 3),
        StreamInfo("sound", SOUND_HZ, ("MIC",), ("microphone",)),
    ]
    own = {"input": {"microphone": "MIC"}, "protocol": {"kind": "words", "cues": "markers"}}
    own["decoder"] = {"mapper": "fixed", "targets": "mel"}
    settings = load_settings(None, merge(SPEECH_DEFAULTS, own))
    pipeline, random = Pipeline(streams, settings, load_voice("english")), np.random.default_rng(0)
    time_s = np.arange(5 * SOUND_HZ) / SOUND_HZ
    sound = random.normal(0, 2e-4, len(time_s))
    sound += 0.1 * (2 * (130 * time_s % 1) - 1) * ((time_s > 2.5) & (time_s < 3.1))
    table, sent, outputs = trial_events([Trial(1, 3, text="water")]), 0, []
    for frame in range(500):
        is_away = 110 <= frame < (500 if fate == "all lost" else 210)
        first = sent if fate == "late" else 160 * frame
        sent = sent if is_away else 160 * (frame + 1)
        heard = sound[first:sent, None].astype(np.float32)
        samples = {"grid": random.normal(0, 20, (5, 3)).astype(np.float32), "sound": heard}
        times_s = {"grid": frame / 100, "sound": np.nan if is_away else frame / 100}
        outputs += pipeline.step(Tick(samples, times_s, table.get(frame, []))).events
    trainer = make_trainer(settings, pipeline.targets, sound_rate_hz=SOUND_HZ)
    news = trainer.handle([event for event in outputs if isinstance(event, NewExample)])
    if fate == "all lost":
        assert [each.problem for each in news] == ["the microphone lost most of its samples"]
        return
    [lesson] = trainer.examples
    loud = np.flatnonzero(lesson.trajectory[:, -2] > 0.5)
    assert (loud[0], loud[-1]) == pytest.approx((250, 310), abs=3)
    assert lesson.clean[110:210].any() == (fate == "late") and lesson.clean[220:400].all()
    assert ["has lost samples" in each.text for each in news] == [True] * (fate == "lost")
