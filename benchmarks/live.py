"""The loop measured from outside by `bci-synth latency`, over LSL and JACK's dummy driver.

Each row is one run of 24 steps, about a minute long, on simulated signals. It needs jackd and a
quiet machine. LSL stays on this machine.
"""

import tempfile

from benchmarks.speed import LOADS, jack_server, probe

STEPS = 24


def table():
    rows = []
    with tempfile.TemporaryDirectory() as scratch, jack_server():
        for load in LOADS:
            for profile in ("bedside", "responsive"):
                run = probe(scratch, load, "--profile", profile, "--steps", str(STEPS))
                heard, underruns = run["measured_latency_ms"], run["underruns"]
                rows.append(
                    {
                        "Load": load,
                        "Profile": f"`{profile}`",
                        "Step response": f"{run['step_response_ms']['p50']:.0f} ms",
                        "Latency heard, p50": f"{heard['p50']:.1f} ms",
                        "Latency, p99": f"{run['latency_ms']['p99']:.1f} ms",
                        "Compute, p99": f"{run['compute_ms']['p99']:.1f} ms",
                        "Underruns": f"{underruns} ({run['recorder_overflows']} in the recorder)",
                    }
                )
    return rows
