"""Sessions under strain, all on simulated data.

    python -m benchmarks.sessions kill | hour | large | leak

kill: `kill -9` at 20 random moments. hour: memory over an hour at 72 + 96 channels.
large: memory of `calibrate` on a 10 GB recording. leak: how soon a loudspeaker leak is reported.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bci_synth import open_session, replay_session, run_session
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
    print(f"{identical} of 20 replay identically; at most {max(lost_s):.2f} s were lost")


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
    summary = json.loads((scratch / "run" / "summary.json").read_text())
    full = 14 * len(ORAL_VOWELS)  # 4.4 s of each trial count towards the 60 s
    print(f"{summary['duration_s']:.0f} s, {len(trials)} trials. {summary['verdict']}")
    print(f"Memory just after the buffers filled: {np.median(trials[full : full + 8]):.0f} MB")
    print(f"Memory over the last block: {np.median(trials[-8:]):.0f} MB")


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
    by_line, peak = watch_memory([*COMMAND, "calibrate", *files])
    print(*(line for line, _ in by_line[:1]), end="")
    print(f"{(scratch / 'large.eeg').stat().st_size / 1e9:.1f} GB read with at most {peak:.0f} MB")


def leak(scratch):
    for seed in range(100, 105):
        simulator = {"tuning": 0, "leak_uv": 3, "micro_channels": 0, "seed": seed}
        changes = {"simulator": simulator, "protocol": {"repetitions": 2}}
        summary = run_session(changes=changes, paced=False, out=scratch / str(seed))
        gain = open_session(summary["folder"]).frames["gain"]
        warned_s = summary["contamination"].get("time_s", np.inf)
        sound_s = np.count_nonzero(gain[np.arange(len(gain)) < 100 * warned_s]) / 100
        print(f"Warned at {warned_s:.0f} s, after {sound_s:.0f} s of sound. {summary['verdict']}")


def main():
    parts = {part.__name__: part for part in (kill, hour, large, leak)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
