"""Streams as connectors publish them: `python connectors.py`. It ends when its input does.

Two amplifiers share their labels, send bursts a sample at a time, and stamp in milliseconds. Codes
come as int64 on a stream that declares a rate: 1 and 2 in turn, with 9 after each.
"""

import select
import sys

import numpy as np
import pylsl

from bci_synth.io.lsl.network import configure_lsl

CHANNELS = [
    ("G1", "EEG"),
    ("G2", "EEG"),
    ("G3", "EEG"),
    ("G1", "EEG"),
    ("MIC", "EEG"),
    ("EX1", "EXG"),
]


def amplifier(name):
    description = pylsl.StreamInfo(name, "EEG", len(CHANNELS), 500, "float32", name)
    listed = description.desc().append_child("channels")
    for label, kind in CHANNELS:
        entry = listed.append_child("channel").append_child_value("label", label)
        entry.append_child_value("type", kind).append_child_value("unit", "0")
    return pylsl.StreamOutlet(description)


if __name__ == "__main__":
    configure_lsl()
    outlets = [amplifier("lab-left"), amplifier("lab-right")]
    codes = pylsl.StreamOutlet(pylsl.StreamInfo("lab-codes", "Markers", 1, 1000, "int64", "codes"))
    print("publishing", flush=True)
    random, start_s, burst = np.random.default_rng(0), pylsl.local_clock(), 0
    while not select.select(
        [sys.stdin], [], [], max(start_s + burst / 10 - pylsl.local_clock(), 0)
    )[0]:
        for outlet in outlets:
            for sample in random.normal(0, 20e-6, (50, len(CHANNELS))).tolist():
                outlet.push_sample(sample, 1000 * pylsl.local_clock())
        if burst % 10 in (0, 7):
            codes.push_sample([9 if burst % 10 else 1 + burst // 10 % 2])
        burst += 1
