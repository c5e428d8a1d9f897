"""The CPU time of a frame, beside release 0.2.0 and beside ezmsg-sigproc.

Load A is 72 ECoG channels at 2 kHz and 96 microelectrodes at 30 kHz, and load B is 256 and 1,024.
A whole frame goes from simulated samples to sound, with a fitted decoder, one frame straight after
another. Each version has a process, and they take turns at 200 frames, ten times each. The features
are timed in the same way. ezmsg-sigproc computes the profile `default` with spike-band power, as
benchmarks/peers.py describes. Every figure is a median.
"""

import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np

TURNS, FRAMES = 10, 200


def serve(what, load):
    """Time one turn for each line of input. This also runs on the release's code."""
    from threadpoolctl import threadpool_limits

    from bci_synth import FeatureExtractor, load_settings
    from benchmarks.speed import simulated_frames

    streams, frames = simulated_frames(load, FRAMES // 2)
    frames += [{name: x[::-1].copy() for name, x in frame.items()} for frame in reversed(frames)]
    kind, _, profile = what.partition(":")
    with threadpool_limits(1):
        if kind == "whole":
            step = speaking_pipeline(streams, frames, profile)
        elif kind == "features":
            features = load_settings(None, {"profile": profile}).features
            step = FeatureExtractor(streams, features).step
        else:
            from benchmarks.peers import SAME_FEATURES, EzmsgFeatures

            peer = EzmsgFeatures() if kind == "ezmsg" else FeatureExtractor(streams, SAME_FEATURES)
            step = peer.step
        for _ in sys.stdin:
            times_s = [time.thread_time()]
            for frame in frames:
                step(frame)
                times_s.append(time.thread_time())
            print(1000 * np.median(np.diff(times_s)), flush=True)


def speaking_pipeline(streams, frames, profile):
    from bci_synth import load_settings, load_voice
    from bci_synth.core.events import NewFit, StartTrial
    from bci_synth.core.frames import Tick
    from bci_synth.loop import trainer as training
    from bci_synth.loop.pipeline import Pipeline

    settings = load_settings(None, {"profile": profile, "protocol": {"cues": "markers"}})
    pipeline = Pipeline(streams, settings, load_voice())
    if hasattr(training, "make_trainer"):
        trainer = training.make_trainer(settings, pipeline.targets)
    else:  # 0.2.0
        trainer = training.Trainer(settings, pipeline.targets.by_phoneme)
    for index in range(7 * FRAMES):
        events = [] if index % 150 else [StartTrial(settings.protocol.phonemes[index // 150 % 8])]
        trainer.take(pipeline.step(Tick(frames[index % FRAMES], {}, events)).events)
    events = [NewFit(trainer.fit(False)), StartTrial("a")]

    def step(samples):
        pipeline.step(Tick(samples, {}, events.copy()))
        events.clear()

    return step


def in_turns(load, contestants):
    """Each (code, what) one's milliseconds a frame. The first turn warms up, and does not count."""
    from benchmarks.release import start_python

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def turn(server):
        print(file=server.stdin, flush=True)
        return float(server.stdout.readline())

    with ExitStack() as stack:
        servers = [
            stack.enter_context(start_python(code, "-P", __file__, what, load, **pipes))
            for code, what in contestants
        ]
        return np.median([[turn(each) for each in servers] for _ in range(TURNS + 1)][1:], axis=0)


def table():
    from benchmarks.release import HERE, released_code

    columns = []
    with released_code() as release:
        contestants = {
            "A whole frame, `responsive` in 0.2.0": (release, "whole:responsive"),
            "A whole frame, `responsive`": (HERE, "whole:responsive"),
            "A whole frame, `bedside`": (HERE, "whole:bedside"),
            "Features by ezmsg-sigproc": (HERE, "ezmsg"),
            "The same features by bci-synth": (HERE, "same"),
            "The features of `bedside`": (HERE, "features:bedside"),
        }
        for load in "AB":
            cells = []
            for first, *others in in_turns(load, contestants.values()).reshape(2, 3):
                cells.append(f"{first:.2f} ms")
                cells += [f"{ms:.2f} ms: {first / ms:.2f} times as fast" for ms in others]
            columns.append(cells)
    rows = zip(contestants, *columns, strict=True)
    return [{"": name, "Load A": a, "Load B": b} for name, a, b in rows]


if __name__ == "__main__":
    serve(*sys.argv[1:])
