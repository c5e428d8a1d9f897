"""What the release stored opens, replays, resumes and runs."""

import json

import numpy as np
import pytest
import soundfile

from bci_synth import load_settings, open_session, replay_session, run_session
from tests.release import record

each_session = pytest.mark.parametrize(
    "name", [f"{decoder}-{kind}" for decoder in record.DECODERS for kind in record.PROTOCOLS]
)


@each_session
def test_a_session_opens_whole(stored, name):
    session = open_session(stored / name)
    summary = json.loads((stored / name / "summary.json").read_text(encoding="utf-8"))
    assert len(session.frames) >= 100 * summary["duration_s"] == 850
    assert sum(result.counts for result in session.results) == summary["trials"] > 0
    assert len(session.recording().markers) == summary["trials"]
    assert len(session.sound()) == len(session.frames) * session.voice.rate_hz // 100
    assert load_settings(stored / name / "settings.toml").decoder == session.settings.decoder
    lines = (stored / name / "events.jsonl").read_text(encoding="utf-8").splitlines()
    assert [(event.frame, event.kind, event.value) for event in session.events] == [
        (line["frame"], line.get("input") or line["output"], line["value"])
        for line in map(json.loads, lines)
    ]


@each_session
def test_a_session_replays_identically(released, stored, name, tmp_path):
    summary = replay_session(stored / name, out=tmp_path)
    recorded = open_session(stored / name).sound()
    assert np.abs(recorded).max() > 1000
    # Another processor or library rounds differently.
    np.testing.assert_allclose(
        soundfile.read(tmp_path / "feedback.wav")[0] * 2**15, recorded, atol=8
    )
    assert summary["identical"] or record.arithmetic() != released["arithmetic"]


@each_session
def test_its_settings_give_the_same_session_again(stored, name, tmp_path):
    run_session(stored / name / "settings.toml", paced=False, out=tmp_path)
    then, now = open_session(stored / name), open_session(tmp_path)
    assert [(e.frame, e.kind) for e in now.events] == [(e.frame, e.kind) for e in then.events]
    np.testing.assert_allclose(now.frames["decoded"], then.frames["decoded"], atol=0.01)


@each_session
def test_a_session_resumes(stored, name, tmp_path):
    changes = {"session": {"duration_s": 60}}
    summary = run_session(None, changes, resume=stored / name, paced=False, out=tmp_path)
    assert summary["trials"] == 8 > len(open_session(tmp_path).results)
    assert open_session(tmp_path).frames["model"][0] == 1


@each_session
def test_its_decoder_runs(stored, name, tmp_path):
    then = open_session(stored / name)
    frozen = {"decoder": {"learn": False}}
    run_session(
        None, frozen, recording=stored / name, decoder=stored / name, paced=False, out=tmp_path
    )
    decoded = open_session(tmp_path).frames["decoded"]
    targets = then.voice.mel if name.startswith("kalman") else then.voice.articulatory
    a, i = (targets[then.voice.index(phoneme)] for phoneme in "ai")
    toward_a = {"a": [], "i": []}
    for trial in (result.trial for result in then.results if result.counts):
        late = decoded[round(100 * trial.end_s) - 30 : round(100 * trial.end_s), : len(a)]
        toward_a[trial.phoneme].append(np.mean((late - i) @ (a - i)) / np.sum((a - i) ** 2))
    assert np.mean(toward_a["a"]) > np.mean(toward_a["i"]) + 0.15
