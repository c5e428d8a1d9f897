"""The manual's commands for SingleWordProductionDutch, on a made-up recording in its layout."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from bci_synth import open_recording
from calibration.trial_table import trials_from_markers
from tests.bci_synth.io.writers import write_nwb

pytest.importorskip("h5py")
WORDS = ("en", "zeven", "schold", "5", "vogeltje", "helft", "tak", "erop", "mooi", "groen")
MANUAL = (Path(__file__).parents[3] / "docs/how-to/recordings.md").read_text("utf-8")
COMMANDS = {c.split()[0]: c.split() for c in re.findall(r"^bci-synth (.*sub-01.*)", MANUAL, re.M)}
QUICKER = {"run": ["--unpaced"], "evaluate": ["--listener", "none", "--folds", 2, "--jobs", 1]}


@pytest.fixture
def subject(tmp_path):
    """Each word is shown for 2 s and answered by a buzz, with which four contacts get louder."""
    random, seconds = np.random.default_rng(0), 3 * len(WORDS)
    neural_s, sound_s = np.arange(1024 * seconds) / 1024, np.arange(48_000 * seconds) / 48_000

    def loudness(times_s):
        return np.clip(1 - np.abs(times_s % 3 - 1) / 0.4, 0, 0.5)

    sound = loudness(sound_s) * (sound_s * 120 % 1 - 0.5) + random.normal(0, 1e-4, len(sound_s))
    gains = 1 + np.outer(loudness(neural_s + 0.05), [3, 3, 3, 3, 0, 0, 0, 0])
    cues = np.where(neural_s % 3 < 2, np.repeat(WORDS, 3 * 1024), "").astype("S")
    (folder := tmp_path / "sub-01" / "ieeg").mkdir(parents=True)
    name = "sub-01_task-wordProduction"
    write_nwb(
        folder / f"{name}_ieeg.nwb",
        iEEG=(random.normal(0, 20, gains.shape) * gains, "µV", neural_s),
        Audio=(sound.astype(np.float32), "a.u.", sound_s),
        Stimulus=(cues, "n/a", neural_s),
    )
    contacts = "".join(f"LA{n + 1}\tSEEG\n" for n in range(8))
    (folder / f"{name}_channels.tsv").write_text(f"name\ttype\n{contacts}")
    rows = [f"{3 * k}\t2\tword\t{w}\n{3 * k + 2}\t1\tfixation\t+\n" for k, w in enumerate(WORDS)]
    (folder / f"{name}_events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n" + "".join(rows)
    )
    return tmp_path / "sub-01"


def summary_of(cli, command):
    arguments = COMMANDS[command]
    arguments = arguments if "--out" in arguments else [*arguments, "--out", command]
    result = cli(*arguments, *QUICKER.get(command, ()))
    assert result.code == 0, result.err
    return json.loads(Path(arguments[-1], "summary.json").read_text("utf-8"))


@pytest.mark.usefixtures("unpainted")
def test_its_words_are_trials_and_its_microphone_is_checked_against(subject, cli):
    assert tuple(t.text for t in trials_from_markers(open_recording(subject).markers)) == WORDS
    summary = summary_of(cli, "check")
    assert (len(summary["channels"]), summary["contamination"]["found"]) == (8, False)


@pytest.mark.usefixtures("unpainted")
def test_it_is_evaluated_calibrated_on_and_spoken(subject, cli):
    assert 0 < summary_of(cli, "evaluate")["p_value"] <= 1
    assert summary_of(cli, "calibrate")["trials"] >= len(WORDS) - 2
    assert summary_of(cli, "run")["duration_s"] == 3 * len(WORDS)
