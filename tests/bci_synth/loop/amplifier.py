"""An amplifier that misbehaves on request: `python amplifier.py NAME [SOURCE_ID]`.

Channel 0 counts the samples, so that a loss or a repeat shows. It obeys lines on standard input:
stall (hold samples back), drop (lose them), go, reset (its clock), marker TEXT.
"""

import select
import sys
import time

import numpy as np
import pylsl

from bci_synth.io.lsl.network import configure_lsl

RATE_HZ = 500

if __name__ == "__main__":
    configure_lsl()
    name, source_id = sys.argv[1], sys.argv[-1]
    description = pylsl.StreamInfo(f"{name}-grid", "EEG", 9, RATE_HZ, "float32", source_id)
    channels = description.desc().append_child("channels")
    for label in ["counter", *(f"{name}{number}" for number in range(8))]:
        channels.append_child("channel").append_child_value("label", label).append_child_value(
            "unit", "mV"
        )
    outlet = pylsl.StreamOutlet(description)
    markers = pylsl.StreamOutlet(
        pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", f"{source_id}-cues")
    )
    print("publishing", flush=True)
    random, state, sent, offset_s = np.random.default_rng(0), "go", 0, 0.0
    start_s = pylsl.local_clock()
    with open(0, "rb", buffering=0) as commands:
        while True:
            if select.select([commands], [], [], 0.004)[0]:
                word, _, text = commands.readline().decode().strip().partition(" ")
                if word == "marker":
                    markers.push_sample([text])
                elif word == "reset":
                    offset_s = -100.0
                elif not (state := word):
                    break
            due = int((pylsl.local_clock() - start_s) * RATE_HZ)
            if state == "go" and due > sent:
                chunk = np.column_stack(
                    [np.arange(sent, due), random.normal(0, 0.02, (due - sent, 8))]
                )
                outlet.push_chunk(
                    chunk.astype(np.float32), start_s + (due - 1) / RATE_HZ + offset_s
                )
            sent = sent if state == "stall" else due
        time.sleep(0.1)
