import numpy as np
import pytest
import soundfile

from bci_synth import load_voice, open_recording
from bci_synth.settings import Settings, SimulatorSettings
from bci_synth.simulation.participant import Population
from bci_synth.simulation.source import SimulatedSource
from bci_synth.simulation.speech import simulate_speech
from bci_synth.simulation.speech_files import write_speech
from bci_synth.simulation.speech_script import make_script
from corpora.readers.labels import read_labels

SMALL = SimulatorSettings(ecog_channels=4, ecog_rate_hz=3051.76, micro_channels=0)


def test_a_played_word_keeps_its_timing_and_a_spoken_one_does_not():
    durations = {}
    for start_s, end_s, *key in make_script("dialogue", 600).utterances:
        durations.setdefault(tuple(key), set()).add(round(end_s - start_s, 2))
    assert all((len(x) == 1) == (condition == "heard") for (_, condition), x in durations.items())


def test_without_tuning_the_voltages_do_not_depend_on_what_is_said():
    scripts = [make_script("words", 5, seed) for seed in (0, 1)]
    scripts[0].frames = scripts[1].frames = 800
    deaf = SMALL.model_copy(update={"tuning": 0, "activation": 0})
    assert np.array_equal(*(simulate_speech(script, deaf).steps for script in scripts))
    assert not np.array_equal(*(simulate_speech(script, SMALL).steps for script in scripts))


def test_one_intention_for_each_electrode_is_the_shared_one_if_they_are_equal():
    intention = np.random.default_rng(0).normal(size=(5, 33))
    gains = [
        Population(np.ones(6), np.ones(6), 0.1, 0.1, np.random.default_rng(1)).process(given)
        for given in (intention, intention[:, None].repeat(2, axis=1))
    ]
    np.testing.assert_allclose(*gains)


def test_the_files_hold_the_voltages_and_only_overt_speech_is_heard_or_labelled(tmp_path):
    speech = simulate_speech(make_script("repetitions", 5), SMALL)
    write_speech(speech, tmp_path)
    recording = open_recording(tmp_path / "recording.nwb")
    assert recording.simulated and recording.streams[0].info == speech.info
    np.testing.assert_allclose(recording.streams[0].read(), speech.recording().streams[0].read())
    sound, rate_hz = soundfile.read(tmp_path / "audio.wav")
    levels = [
        sound[int(a * rate_hz) : int(b * rate_hz)].std() for a, b, *_ in speech.script.utterances
    ]
    assert min(levels[:2]) > 0.01 > 0.001 > levels[2]
    phones = [phone for phone in read_labels(tmp_path / "phones.TextGrid") if phone.label]
    assert phones[-1].end_s == pytest.approx(speech.script.utterances[1].end_s)


def test_running_speech_has_the_simulators_faults():
    script = make_script("words", 6)
    faulty = SMALL.model_copy(update={"flat_channels": 1, "leak_uv": 200, "leak_share": 0.25})
    clean, spoilt = (simulate_speech(script, settings).steps for settings in (SMALL, faulty))
    changed = np.flatnonzero(np.abs(clean - spoilt).max(axis=0) > 100)
    assert sorted(spoilt[:, changed].any(axis=0)) == [False, True]


def test_a_script_gives_the_same_voltages_live_as_in_a_file(monkeypatch):
    monkeypatch.setattr("bci_synth.simulation.source._SCRIPT_S", 20)
    settings = SMALL.model_copy(update={"script": "words", "ecog_rate_hz": 400})
    source = SimulatedSource(Settings(simulator=settings), load_voice(), realtime=False)
    live = np.concatenate([source.read().samples["ecog"] for _ in range(400)])
    stored = simulate_speech(make_script("words", 20), settings).recording().streams[0]
    np.testing.assert_allclose(live, stored.read(0, len(live)), atol=0.13)
