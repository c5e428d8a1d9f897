"""Prints the long measurements of speed, and has what the parts `frame` and `live` share.

    python -m benchmarks.speed [--only peers start latency soak console]

It needs the `benchmarks` extra, and for the last three parts jackd. LSL stays on this machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth import load_settings, open_session
from bci_synth.simulation.simulator import Simulator

LOADS = {"A": (72, 96), "B": (256, 1024)}
COMMAND = [sys.executable, "-m", "bci_synth"]
JACK_PERIOD = 256
JACK_OUTPUT_MS = (
    2 * JACK_PERIOD / 48
)  # which a connection between two clients does not pass through


def row(what, figure):
    print(f"| {what} | {figure} |", flush=True)


def simulated_frames(load, count=200):
    ecog, micro = LOADS[load]
    changes = {"simulator": {"ecog_channels": ecog, "micro_channels": micro}}
    simulator = Simulator(load_settings(None, changes).simulator)
    return simulator.streams, [simulator.process([None]) for _ in range(count)]


def peers(repeats, _scratch):
    from benchmarks.peers import compare_features, compare_vocoders

    for load in LOADS:
        streams, frames = simulated_frames(load)
        ours, theirs, r = np.median(
            [compare_features(streams, frames) for _ in range(repeats)], axis=0
        )
        figure = (
            f"{ours:.2f} ms against {theirs:.2f} ms: {theirs / ours:.1f} times faster; r = {r:.4f}"
        )
        row(f"Features beside ezmsg-sigproc, load {load}", figure)
    ours, theirs, gap = np.median([compare_vocoders() for _ in range(repeats)], axis=0)
    figure = (
        f"{ours:.3f} ms against {theirs:.2f} ms: {theirs / ours:.0f} times faster; gap {gap:.0e}"
    )
    row("Vocoder beside pysptk", figure)


def start(repeats, scratch):
    helps, starts = [], []
    for index in range(repeats + 1):
        started = time.perf_counter()
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)
        helps.append(time.perf_counter() - started)
        out, started = scratch / f"start-{index}", time.perf_counter()
        run = [*COMMAND, "run", "--audio", "none", "--duration-s", "0.5", "--out", out]
        subprocess.run(run, check=True, capture_output=True)
        starts.append(open_session(out).frames["times_s"][0, 0] - started)
    row("`bci-synth --help`", f"{np.median(helps[1:]):.2f} s")
    row("Warm start, to the first frame", f"{np.median(starts[1:]):.2f} s")


@contextmanager
def jack_server():
    name = "bci-synth-benchmark"
    os.environ.update(
        JACK_DEFAULT_SERVER=name, JACK_NO_AUDIO_RESERVATION="1", JACK_NO_START_SERVER="1"
    )
    command = ["jackd", "-n", name, "-d", "dummy", "-r", "48000", "-p", str(JACK_PERIOD)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            subprocess.run(
                ["jack_wait", "--wait", "--timeout", "20"], check=True, capture_output=True
            )
            yield
        finally:
            server.terminate()


def probe(scratch, load, *options):
    """One run of `bci-synth latency`, listening to the loop's own JACK client."""
    ecog, micro = LOADS[load]
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        command = [*COMMAND, "latency", "--audio", "system", "--listen", "PortAudio", "--out", out]
        command += [
            "--set",
            f"simulator.ecog_channels={ecog}",
            "--set",
            f"simulator.micro_channels={micro}",
        ]
        before = cpu_ticks()
        subprocess.run(
            [*command, "--add-ms", str(JACK_OUTPUT_MS), *options],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        spent = cpu_ticks() - before
        summary = json.loads(Path(out, "summary.json").read_text())
    summary["stolen"] = spent[7] / spent.sum()
    print(f"load {load}: {describe_run(summary)}", file=sys.stderr)
    return summary


def cpu_ticks():
    """Linux's account of processor time. The eighth is what a virtual machine's host withheld."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], float)


def describe_run(run):
    return (
        f"p99 {run['compute_ms']['p99']} and {run['latency_ms']['p99']} ms, "
        f"{run['underruns']} underruns ({run['recorder_overflows']} beside), "
        f"{run['late_frames']} late, creep {run['creep_ms']:+.1f} ms, {run['stolen']:.1%} stolen"
    )


def median_of(summaries, key, part=None):
    return np.median([summary[key][part] if part else summary[key] for summary in summaries])


def describe_underruns(runs):
    ours, beside, late, stolen = (
        median_of(runs, key) for key in ("underruns", "recorder_overflows", "late_frames", "stolen")
    )
    return (
        f"{ours:.0f} ({beside:.0f} in the JACK client beside it); {late:.0f} late frames; "
        f"{stolen:.1%} of the cores' time stolen"
    )


def latency(repeats, scratch):
    for load in LOADS:
        runs = [probe(scratch, load, "--steps", "30") for _ in range(repeats)]
        for what, key in (
            ("`compute_ms`", "compute_ms"),
            ("`latency_ms`", "latency_ms"),
            ("Latency heard from outside", "measured_latency_ms"),
        ):
            p50, p99 = (median_of(runs, key, part) for part in ("p50", "p99"))
            row(f"{what}, live, load {load}", f"p50 {p50:.3g} ms, p99 {p99:.3g} ms")
        row(f"Underruns in {runs[0]['duration_s']:.0f} s, load {load}", describe_underruns(runs))
        row(
            f"Step response, `default`, load {load}",
            f"{median_of(runs, 'step_response_ms', 'p50'):.0f} ms",
        )


def soak(repeats, scratch):
    runs = [probe(scratch, "A", "--steps", "390", "--clock-ppm", "100") for _ in range(repeats)]
    what = f"{runs[0]['duration_s'] / 60:.0f} minutes at load A, clock 100 ppm fast"
    row(f"Underruns in {what}", describe_underruns(runs))
    row(
        f"Latency in {what}",
        f"p99 {median_of(runs, 'latency_ms', 'p99'):.1f} ms; "
        f"last third {median_of(runs, 'creep_ms'):+.1f} ms against the first",
    )


def console(repeats, scratch):
    runs = []
    for index in range(repeats):
        out = scratch / f"console-{index}"
        stream = [
            *COMMAND,
            "stream",
            "--simulate",
            "--duration-s",
            "40",
            "--out",
            scratch / f"stream-{index}",
        ]
        with subprocess.Popen(stream, stdout=subprocess.DEVNULL):
            subprocess.run(
                [sys.executable, "-m", "benchmarks.open_console", out],
                check=True,
                capture_output=True,
            )
        runs.append(json.loads((out / "summary.json").read_text()))
    row(
        "`latency_ms` with the console open, load A",
        f"p99 {median_of(runs, 'latency_ms', 'p99'):.1f} ms",
    )


def main():
    parts = {part.__name__: part for part in (peers, start, latency, soak, console)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| measurement | median over runs |\n|---|---|")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for name in arguments.only:
            with jack_server() if parts[name] in (latency, soak, console) else nullcontext():
                parts[name](arguments.repeats, Path(scratch))


if __name__ == "__main__":
    main()
