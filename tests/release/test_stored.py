"""What the releases stored opens, replays, resumes and runs."""

import json

import numpy as np
import pytest
import soundfile

from bci_synth import load_settings, open_session, replay_session, run_session
from tests.release import record

OF_PHONEMES = [
    *(
        f"release_0_1/{decoder}-{kind}"
        for decoder in ("ridge", "kalman", "thesis")
        for kind in ("closed-loop", "paced")
    ),
    "release_0_2/ridge-closed-loop",
    "release_0_2/switching-closed-loop",
    "release_0_3/bedside-closed-loop",
]
OF_TEXT = ["release_0_2/text", "release_0_2/microphone", "release_0_3/text"]
OWN = "release_0_3/own"  # a script's binned features, an ONNX network, and the switch
each_session = pytest.mark.parametrize("name", OF_PHONEMES + OF_TEXT)
each_one_stored = pytest.mark.parametrize("name", [*OF_PHONEMES, *OF_TEXT, OWN])


@each_one_stored
def test_a_session_opens_whole(stored, name):
    session = open_session(stored / name)
    summary = json.loads((stored / name / "summary.json").read_text(encoding="utf-8"))
    assert len(session.frames) >= 100 * summary["duration_s"] == (1150 if name in OF_TEXT else 850)
    assert sum(result.counts for result in session.results) == summary["trials"] > 0
    assert len(session.recording().markers) == summary["trials"]
    assert len(session.sound()) == len(session.frames) * session.voice.rate_hz // 100
    assert load_settings(stored / name / "settings.toml").decoder == session.settings.decoder
    lines = (stored / name / "events.jsonl").read_text(encoding="utf-8").splitlines()
    assert [(event.frame, event.kind, event.value) for event in session.events] == [
        (line["frame"], line.get("input") or line["output"], line["value"])
        for line in map(json.loads, lines)
    ]


@each_one_stored
def test_a_session_replays_within_rounding_on_any_machine(stored, name, tmp_path):
    replay_session(stored / name, out=tmp_path)
    recorded = open_session(stored / name).sound()
    assert np.abs(recorded).max() > 1000
    np.testing.assert_allclose(
        soundfile.read(tmp_path / "feedback.wav")[0] * 2**15, recorded, atol=8
    )


@each_one_stored
def test_a_session_replays_bit_for_bit(interfaces, stored, name, tmp_path):
    then, now = interfaces[name.partition("/")[0]]["arithmetic"], record.arithmetic()
    if then != now:
        pytest.skip(f"processor, NumPy, SciPy and numba were {then}; {now} round differently")
    assert replay_session(stored / name, out=tmp_path)["identical"]


# Not for text: the simulated speaker's sound depends on what espeak-ng has said before.
@pytest.mark.parametrize("name", OF_PHONEMES)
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


@pytest.mark.parametrize("name", OF_PHONEMES)
def test_its_decoder_runs(stored, name, tmp_path):
    then = open_session(stored / name)
    frozen = {"decoder": {"learn": False}}
    run_session(
        None, frozen, recording=stored / name, decoder=stored / name, paced=False, out=tmp_path
    )
    decoded = open_session(tmp_path).frames["decoded"]
    targets = then.voice.mel if "kalman" in name else then.voice.articulatory
    a, i = (targets[then.voice.index(phoneme)] for phoneme in "ai")
    toward_a = {"a": [], "i": []}
    for trial in (result.trial for result in then.results if result.counts):
        late = decoded[round(100 * trial.end_s) - 30 : round(100 * trial.end_s), : len(a)]
        toward_a[trial.phoneme].append(np.mean((late - i) @ (a - i)) / np.sum((a - i) ** 2))
    assert np.mean(toward_a["a"]) > np.mean(toward_a["i"]) + 0.15


@pytest.mark.parametrize("name", OF_TEXT)
def test_its_decoder_of_text_speaks_in_trials_and_rests_before_them(stored, name, tmp_path):
    frozen = {"decoder": {"learn": False}}
    run_session(
        None, frozen, recording=stored / name, decoder=stored / name, paced=False, out=tmp_path
    )
    session = open_session(tmp_path)
    is_on = session.frames["gain"] > 0
    for trial in [result.trial for result in session.results if result.counts][1:]:
        onset, end = round(100 * trial.onset_s), round(100 * trial.end_s)
        assert is_on[onset:end].mean() > 0.1 and not is_on[onset - 10 : onset].any()
