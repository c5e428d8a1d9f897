"""Sessions under strain, all on simulated data."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bci_synth import open_session, replay_session
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import Simulator
from calibration import Trial
from calibration.trial_table import write_trials
from corpora.phonetics.phonemes import ORAL_VOWELS

COMMAND = [sys.executable, "-m", "bci_synth"]


def assignments(**settings):
    return [f"--set={name.replace('__', '.')}={value}" for name, value in settings.items()]


def kill(scratch):
    quick = assignments(
        protocol__baseline_s=0.5, protocol__cue_s=0.1, protocol__trial_s=1, protocol__rest_s=0.1
    )
    lost_s, identical = [], 0
    for index, wait_s in enumerate(np.random.default_rng(0).uniform(0.2, 6, 20)):
        out = scratch / f"run-{index}"
        with subprocess.Popen(
            [*COMMAND, "run", "--audio", "none", *quick, "--out", out], stdout=subprocess.PIPE
        ) as run:
            while not run.stdout.readline().startswith(b"Running"):
                pass
            time.sleep(wait_s)
            run.kill()
            killed_s = time.perf_counter()
        lost_s.append(killed_s - np.nanmax(open_session(out).frames["times_s"]))
        identical += replay_session(out, out=out / "replay")["identical"]
    return f"{identical} replay identically; at most {max(lost_s):.2f} s is lost"


def watch_memory(command):
    """The command's resident memory in MB, at each line that it prints and at its peak."""
    by_line, process = [], psutil.Popen(command, stdout=subprocess.PIPE, text=True)
    with suppress(psutil.NoSuchProcess):
        for line in process.stdout:
            by_line.append((line, process.memory_info().rss / 1e6))
    usage = os.wait4(process.pid, 0)[2]
    return by_line, usage.ru_maxrss / 1e3


def hour(scratch):
    long = assignments(protocol__repetitions=65, session__save_raw="false")
    by_line, _ = watch_memory([*COMMAND, "run", "--unpaced", *long, "--out", scratch / "run"])
    trials = [size for line, size in by_line if line.startswith("trial")]
    full = 14 * len(ORAL_VOWELS)  # 4.4 s of each trial count towards the 60 s
    filled, last = np.median(trials[full : full + 8]), np.median(trials[-8:])
    return f"{filled:.0f} MB once the buffers are full, {last:.0f} MB at the end"


def large(scratch):
    """96 microelectrodes at 30 kHz in float32 BrainVision: seven simulated seconds, repeated."""
    simulator = Simulator(SimulatorSettings(ecog_channels=0))
    blocks = {p: simulator.process([None] * 200 + [p] * 500)["micro"] for p in "aiu"}
    order = list("aiu") * 42
    with (scratch / "large.eeg").open("wb") as file:
        for phoneme in order:
            blocks[phoneme].tofile(file)
    channels = "".join(
        f"Ch{n + 1}={name},,1,µV\n" for n, name in enumerate(simulator.streams[0].channels)
    )
    (scratch / "large.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=large.eeg\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=96\n"
        f"SamplingInterval={1e6 / 30_000}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    write_trials(scratch / "large.tsv", [Trial(7 * k + 2, 5, p) for k, p in enumerate(order)])
    files = [scratch / "large.vhdr", "--events", scratch / "large.tsv", "--out", scratch / "fit"]
    _, peak = watch_memory([*COMMAND, "calibrate", *files])
    return f"at most {peak:.0f} MB"


TESTS = {
    "`kill -9` at 20 random moments of a run": kill,
    "Memory over an hour, without raw samples": hour,
    "Memory of `calibrate` on a recording of 10 GB": large,
}


def table():
    rows = []
    for name, test in TESTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            rows.append({"Test": name, "Result": test(Path(scratch))})
    return rows
