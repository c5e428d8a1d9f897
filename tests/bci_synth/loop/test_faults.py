"""Any fault ends in silence and a named cause, and a healthy session is left alone."""

from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bci_synth import (
    calibrate_decoder,
    load_settings,
    open_session,
    replay_session,
    run_session,
    simulate_recording,
)
from bci_synth.core.recording import RecordedStream
from bci_synth.io.decoders import load_decoder
from bci_synth.loop.sound_watch import ArtifactWatch, DroneWatch
from bci_synth.loop.synthesiser import MlsaSound
from bci_synth.settings_layers import merge
from calibration import Trial
from calibration.protocols.scheduled import shuffled_blocks
from calibration.text_lists import built_in_list, read_text_list

RATE_HZ, CHANNELS = 500, 24
SIMULATOR = {
    "ecog_channels": CHANNELS, "ecog_rate_hz": RATE_HZ, "micro_channels": 0, "tuning": 2,
    "tuned_share": 1, "activation": 2,
}  # fmt: skip
FREE = {"protocol": {"kind": "free", "baseline_s": 0}, "monitor": {"contamination": "off"}}
TAUGHT, SPOKEN_AT_S, LASTS_S = 20, (5, 15, 26), 34


def participant(kind, folder, **chosen):
    """A decoder, and the voltages of what its participant goes on to say freely."""
    if kind == "text":
        labels = [("", text) for text in read_text_list(built_in_list("sentences", "en"))]
        changes = {"voice": "english", "decoder": {"mapper": "fixed"}}
    else:
        labels, changes = [(phoneme,) for phoneme in shuffled_blocks("aiuo", 6, 0)], {}
    changes |= chosen
    end_s = 4 + 5 * TAUGHT
    onsets_s = [*range(4, end_s, 5), *(end_s + at_s for at_s in SPOKEN_AT_S)]
    trials = [Trial(at_s, 3, *label) for at_s, label in zip(onsets_s, labels, strict=False)]
    simulator = load_settings(None, {"simulator": SIMULATOR}).simulator
    whole = simulate_recording(trials, simulator, duration_s=end_s + LASTS_S)
    info, volts = whole.streams[0].info, whole.streams[0].read()

    def recording(samples):
        return replace(whole, streams=(RecordedStream.from_array(info, samples),), markers=())

    taught = recording(volts[: end_s * RATE_HZ])
    calibrate_decoder(taught, trials[:TAUGHT], None, changes, out=folder / "decoder")
    runs = iter(range(1000))

    def speak(spoil=lambda volts: None, changes=FREE, events=None):
        later, out = volts[end_s * RATE_HZ :].copy(), folder / f"run{next(runs)}"
        spoil(later)
        summary = run_session(
            None,
            changes,
            recording=recording(later),
            events=events,
            decoder=folder / "decoder",
            paced=False,
            out=out,
        )
        frames = open_session(out).frames[: 100 * LASTS_S]
        warnings = [(each["time_s"], each["text"]) for each in summary["warnings"]]
        return SimpleNamespace(voiced=frames["gain"] > 0, warnings=warnings, summary=summary)

    speak.trials = [replace(trial, onset_s=trial.onset_s - end_s) for trial in trials[TAUGHT:]]
    return speak


@pytest.fixture(scope="module", params=["phonemes", "text"])
def speak(request, tmp_path_factory):
    return participant(request.param, tmp_path_factory.mktemp(request.param))


def rest_after(time_s):
    """The activity, and the detector's memory of it, outlast a trial by under a second."""
    rest = np.arange(100 * LASTS_S) >= 100 * time_s
    for at_s in SPOKEN_AT_S:
        rest[100 * at_s : 100 * (at_s + 4)] = False
    return rest


def with_gain(gain, at_s, channels=slice(None)):
    def spoil(volts):
        volts[round(at_s * RATE_HZ) :, channels] *= gain

    return spoil


def last_speech(run):
    return run.voiced[100 * SPOKEN_AT_S[-1] :][:300].mean()


@settings(max_examples=6)
@given(
    log_gain=st.floats(-2, 3),
    share=st.floats(0.01, 1),
    at_s=st.floats(0, 16),
    seed=st.integers(0, 99),
)
@example(log_gain=0.08, share=1, at_s=10, seed=0)
@example(log_gain=0.3, share=0.3, at_s=6, seed=1)
@example(log_gain=3, share=0.6, at_s=10, seed=2)
def test_no_change_of_gain_voices_the_rest_that_follows(speak, log_gain, share, at_s, seed):
    channels = np.random.default_rng(seed).permutation(CHANNELS)[: int(np.ceil(share * CHANNELS))]
    run = speak(with_gain(10**log_gain, at_s, channels))
    assert run.voiced[rest_after(at_s)].mean() < 0.1


@pytest.mark.parametrize(("gain", "at_s"), [(2, 10), (0.3, 6), (1000, 10)])
def test_a_change_of_gain_mutes_within_a_second_is_named_and_passes(speak, gain, at_s):
    run = speak(with_gain(gain, at_s))
    (warned_s, cause), (back_s, recovery) = run.warnings
    assert at_s < warned_s < at_s + 2 and "gain" in cause and "voice is back" in recovery
    assert not run.voiced[100 * (at_s + 1) : int(100 * back_s)].any() and back_s < at_s + 6
    assert last_speech(run) > 0.4


def test_a_gain_that_has_changed_before_the_run_needs_no_operator(speak):
    run = speak(with_gain(0.3, 0))
    assert run.voiced[rest_after(0)].mean() < 0.05 and last_speech(run) > 0.4
    if run.summary["decoder"].get("targets_from"):  # only that decoder brings its baseline along
        assert "times as large" in run.warnings[0][1]


def test_cube_roots_are_guarded_against_changes_of_gain_too(tmp_path):
    speak = participant("phonemes", tmp_path, profile="bedside")
    for gain in (0.3, 1.2, 30):
        run = speak(with_gain(gain, 10))
        assert run.voiced[rest_after(11)].mean() < 0.05 and last_speech(run) > 0.4
        assert gain == 1.2 or "gain" in run.warnings[0][1]


def test_noisy_channels_are_named_and_the_session_replays(speak, tmp_path):
    def spoil(volts):
        noise = np.random.default_rng(0).normal(0, 1000, volts[10 * RATE_HZ :, 3:5].shape)
        volts[10 * RATE_HZ :, 3:5] += noise

    run = speak(spoil)
    assert "G04" in run.warnings[0][1] and "G05" in run.warnings[0][1]
    assert run.voiced[rest_after(11)].mean() < 0.05 and last_speech(run) > 0.4
    assert run.summary["bad_channels"] == ["G04", "G05"]
    assert replay_session(run.summary["folder"], out=tmp_path)["identical"]


def test_without_the_guard_that_gain_drones(speak):
    run = speak(with_gain(2, 10), merge(FREE, {"monitor": {"mute_faults": False}}))
    assert run.voiced[rest_after(10)].mean() > 0.5


def test_a_trial_that_a_fault_spoils_is_not_learnt_from(speak):
    cued = {"monitor": FREE["monitor"]}
    run = speak(with_gain(3, SPOKEN_AT_S[-1] - 1), cued, speak.trials)
    problems = [(each["onset_s"], each["problem"]) for each in run.summary["trial_problems"]]
    assert problems == [(SPOKEN_AT_S[-1], "mostly artifacts or gaps")]


def test_a_voice_at_full_level_is_cut_off_though_nothing_else_is_wrong(speak, monkeypatch):
    monkeypatch.setattr(MlsaSound, "step", lambda _, point, gain: np.full(160, 0.2 * gain, "f4"))
    run = speak(changes=merge(FREE, {"protocol": {"gate": "open"}}))
    longest = max(len(list(frames)) for on, frames in groupby(run.voiced) if on)
    assert longest < 320 and "full level" in run.warnings[0][1]


def with_bursts(times_s):
    def spoil(volts):
        random = np.random.default_rng(0)
        for start in (round(time_s * RATE_HZ) for time_s in times_s):
            volts[start : start + 50] += random.normal(0, 1500, (50, CHANNELS))

    return spoil


def test_a_healthy_session_with_some_artifacts_is_neither_muted_nor_warned_of(speak):
    run = speak(with_bursts([3, 6.5, 11, 16, 21, 24]))
    assert run.warnings == [] and last_speech(run) > 0.4


def test_a_voice_that_artifacts_keep_silent_says_so(speak):
    run = speak(with_bursts(np.arange(10, 20, 0.7)))
    assert run.warnings[0][1].startswith("Artifacts") and "voice silent" in run.warnings[0][1]
    assert run.warnings[0][0] < 14 and last_speech(run) > 0.4


@pytest.mark.parametrize(("percent", "warnings"), [(40, 0), (60, 2)])
def test_artifacts_in_over_half_of_the_time_are_told_twice_a_minute(percent, warnings):
    watch = ArtifactWatch()
    assert sum(bool(watch.step(frame % 100 < percent)) for frame in range(6000)) == warnings


@pytest.mark.parametrize(
    ("rms", "volume", "seconds"), [(0.2, 1, 1.1), (0.2, 0.1, 1.1), (0.07, 2, 15)]
)
def test_a_sound_is_stopped_once_it_outlasts_speech(rms, volume, seconds):
    watch, sound = DroneWatch(1.0, 15.0), np.full(160, rms * volume, np.float32)
    first = next(frame for frame in range(2000) if watch.step(sound, volume, is_detected=True))
    assert first / 100 == pytest.approx(seconds, abs=0.06)
    assert not any(watch.step(sound, volume * (k % 80 < 60), k % 80 < 60) for k in range(4000))


def test_firing_rates_are_not_taken_for_a_change_of_gain_at_the_start(tmp_path):
    """Most frames of 10 ms have no spike, so their median rate lies far under the mean."""
    simulator = {"ecog_channels": 0, "micro_channels": 6, "micro_rate_hz": 12_000, "tuning": 3}
    texts = read_text_list(built_in_list("sentences", "en"))[:8]
    protocol = {"kind": "sentences", "texts": texts, "cue_s": 0, "tempo": 1.5}
    changes = {"simulator": simulator, "protocol": protocol, "decoder": {"mapper": "fixed"}}
    day = run_session(None, changes, paced=False, out=tmp_path / "day")["folder"]
    free = merge(FREE, {"session": {"duration_s": 4}})
    summary = run_session(None, free, decoder=day, paced=False, out=tmp_path / "free")
    assert load_decoder(day).fit.learnt_range is not None
    assert not [each for each in summary["warnings"] if "muted" in each["text"]]
