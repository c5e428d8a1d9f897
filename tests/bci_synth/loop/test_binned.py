"""A lab's own counts, through calibration, the loop, replay and evaluation."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from bci_synth import (
    calibrate_decoder,
    evaluate_decoding,
    open_recording,
    open_session,
    replay_session,
    run_session,
)
from calibration import Trial
from calibration.trial_table import write_trials

RATE_HZ = 1000 / 30  # no whole number of frames a bin, nor of bins a second
TUNING = np.random.default_rng(0).normal(0, 0.8, (3, 32))
BASE_HZ = np.r_[0, 0, 0.1, 0.3, np.geomspace(2, 40, 28)]
SENDER = """
import time, numpy as np, pylsl
from bci_synth.io.lsl.network import configure_lsl
configure_lsl()
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("bins", "Counts", 32, 1000 / 30, "int16", "bins"))
print("publishing", flush=True)
start = pylsl.local_clock()
for number, row in enumerate(np.load("live.npy"), 1):
    time.sleep(max(start + 0.03 * number - pylsl.local_clock(), 0))
    outlet.push_sample(row.tolist())
"""


def write_day(folder, day):
    """With its own gains, a missing value and a gap."""
    random = np.random.default_rng(day)
    cues = np.concatenate([random.permutation(3) for _ in range(4)])
    trials = [Trial(2 + 3 * k, 2, "aiu"[cue]) for k, cue in enumerate(cues)]
    logs = np.tile(random.normal(0, 0.4, 32), (round(39 * RATE_HZ), 1))
    for trial, cue in zip(trials, cues, strict=True):
        logs[round(trial.onset_s * RATE_HZ) : round(trial.end_s * RATE_HZ)] += TUNING[cue]
    counts = random.poisson(BASE_HZ * np.exp(logs) / RATE_HZ).astype(np.float32)
    counts[100, 9] = counts[440:450] = np.nan
    np.savez(folder / f"day{day}.npz", features=counts, rate_hz=RATE_HZ, simulated=True)
    write_trials(folder / f"day{day}_events.tsv", trials)
    return folder / f"day{day}.npz"


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    write_day(folder, 1), write_day(folder, 2)
    return folder


@pytest.fixture(scope="module")
def decoder(days, tmp_path_factory):
    summary = calibrate_decoder(days, out=tmp_path_factory.mktemp("decoder") / "out")
    assert (summary["trials"], summary["source"]) == (24, "day1.npz, day2.npz")
    return summary["folder"]


def test_a_decoder_of_counts_speaks_on_a_new_day_and_replays_and_exports(cli, decoder, tmp_path):
    day, frozen = write_day(tmp_path, 3), {"decoder": {"learn": False}}
    ran = run_session(None, frozen, recording=day, decoder=decoder, paced=False, out="run")
    assert ran["unassisted"]["accuracy"] > 0.8 and ran["simulated"]
    assert open_session("run").sound().any()
    assert replay_session("run", out="again")["identical"]
    assert cli("export", "run", "--nwb", "run.nwb").code == 0
    exported, original = (open_recording(path).streams[0] for path in ("run.nwb", day))
    assert (exported.info.channels, exported.info.kinds) == (
        original.info.channels,
        ("binned",) * 32,
    )
    assert np.array_equal(exported.read(), original.read(), equal_nan=True)


def test_a_folder_of_days_is_evaluated_day_by_day(days, tmp_path, monkeypatch):
    monkeypatch.setattr("bci_synth.report.page.Report.write", lambda *_: None)
    options = {"targets": "mel", "model": "ridge", "permutations": 20, "jobs": 1}
    summary = evaluate_decoding(days, hold_out="sessions", out=tmp_path / "out", **options)
    assert [session["name"] for session in summary["sessions"]] == ["day1.npz", "day2.npz"]
    assert summary["accuracy"] > 0.8 and summary["winner"]["bands"] == "all features"


def test_a_table_of_texts_goes_with_a_file_of_features(tmp_path):
    random, words = np.random.default_rng(0), ["yes", "water", "no more"]
    trials = [Trial(1 + 1.6 * k, 1.2, text=words[k % 3]) for k in range(12)]
    features = random.normal(size=(1050, 8))
    for k, trial in enumerate(trials):
        features[round(50 * trial.onset_s) + 10 :][:40, k % 3] += 4
    savemat(tmp_path / "a.mat", {"features": features, "rate_hz": 50})
    changes = {"decoder": {"mapper": "fixed", "lags": 1}}
    summary = calibrate_decoder(tmp_path / "a.mat", trials, None, changes, out=tmp_path / "out")
    assert summary["trials"] == 12 and summary["decoder"]["targets_from"] == "text"


def test_a_stream_without_names_fits_the_files_decoder_and_replays(
    lsl_namespace, decoder, tmp_path
):
    sent = np.random.default_rng(0).poisson(BASE_HZ / RATE_HZ, (2000, 32))
    sent[:, 0] = np.arange(len(sent))
    np.save(tmp_path / "live.npy", sent)
    (tmp_path / "sender.py").write_text(SENDER)
    lsl_namespace.read_until(lsl_namespace.python(tmp_path / "sender.py"), "publishing")
    options = "--free", "--audio", "none", "--set", "session.duration_s=2", "--out", "run"
    run = lsl_namespace.cli("run", "--lsl", "bins", "--decoder", decoder, *options)
    lsl_namespace.finish(run)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text("utf-8"))
    assert not any("lacks" in warning["text"] for warning in summary["warnings"])
    received = np.fromfile(tmp_path / "run" / "raw-0.f32", "<f4").reshape(-1, 32)
    assert len(received) > 30 and np.array_equal(
        received, sent[int(received[0, 0]) :][: len(received)]
    )
    assert replay_session(tmp_path / "run", out=tmp_path / "again")["identical"]
