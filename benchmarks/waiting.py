"""The CPU time of `evaluate` and `calibrate`, from start-up to exit, beside release 0.2.0.

The recording is a BrainVision file of 65 simulated vowels in 6.5 minutes, on 72 ECoG channels at
2 kHz. The two versions take turns, three times each, and the quickest run of each counts. That also
leaves out a run that has to compile. The results are the same if all that the release's summary
holds agrees to seven digits, and its decoder's arrays to the bit.
"""

import json
import math
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bci_synth import Settings
from benchmarks.release import HERE, released_code, start_python
from benchmarks.vowel_recording import FIRST_SEED, make_trials, write_brainvision
from calibration.trial_table import write_trials

REPEATS = 3


def cpu_s(code, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = start_python(code, "-m", "bci_synth", *arguments, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"bci-synth {arguments[0]} failed in {code}")
    return usage.ru_utime + usage.ru_stime


def agrees(old, new):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(agrees(value, new.get(key)) for key, value in old.items() if key != "folder")
    if isinstance(old, list):
        return len(old) == len(new) and all(map(agrees, old, new))
    return math.isclose(old, new, rel_tol=1e-7) if isinstance(old, float) else old == new


def same_results(old, new):
    if (old / "decoder.npz").exists():
        with np.load(old / "decoder.npz") as was, np.load(new / "decoder.npz") as now:
            return all(np.array_equal(was[name], now[name]) for name in was if name != "facts")
    return agrees(*(json.loads((out / "summary.json").read_text("utf-8")) for out in (old, new)))


def table():
    rows = []
    with tempfile.TemporaryDirectory() as scratch, released_code() as release:
        recording, events = Path(scratch, "vowels.vhdr"), Path(scratch, "vowels.tsv")
        trials = make_trials(Settings().protocol.phonemes, 65, FIRST_SEED)
        write_brainvision(recording, trials, channels=72)
        write_trials(events, trials)
        for command in ("evaluate", "calibrate"):
            times_s = []
            for repeat in range(REPEATS):
                outs = [Path(scratch, f"{command}-{repeat}-{name}") for name in ("old", "new")]
                arguments = command, recording, "--events", events, "--out"
                pairs = zip((release, HERE), outs, strict=True)
                times_s.append([cpu_s(code, *arguments, out) for code, out in pairs])
            old_s, new_s = np.min(times_s, axis=0)
            rows.append(
                {
                    "Command": f"`{command}`",
                    "CPU time in 0.2.0": f"{old_s:.1f} s",
                    "Now": f"{new_s:.1f} s",
                    "Share": f"{new_s / old_s:.0%}",
                    "Same results": "yes" if same_results(*outs) else "no",
                }
            )
    return rows
