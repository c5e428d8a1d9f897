"""What a calibration from text costs. It needs the `synthetic` extra."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_synth.core.recording import RecordedStream
from benchmarks.free_speech import calibrate
from benchmarks.sentence_participant import (
    SOUND_HZ,
    Participant,
)
from benchmarks.speaking import SEED, calibration_sentences, piper_session

COPIES = 10
FROM_THE_TEXT = {"voice": "english", "input": {"microphone": "none"}}


def on_disk(recording, path):
    info, length = recording.streams[0].info, recording.streams[0].n_samples
    recording.streams[0].read().tofile(path)

    def read(start, stop):
        width = len(info.channels)
        samples = np.fromfile(path, np.float32, (stop - start) * width, offset=4 * start * width)
        return samples.reshape(-1, width)

    return replace(recording, streams=(RecordedStream(info, length, read),))


def table():
    """One recording in memory, with a microphone to test. Then ten, read from disk."""
    random, rows = np.random.default_rng(SEED), []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        trials, sound, _ = piper_session(calibration_sentences(), scratch / "speech", random)
        participant = Participant(SEED, 0.3, sound[: 100 * SOUND_HZ])
        for copies in (1, COPIES):
            made = (
                participant.record(sound, random, microphone=copies == 1) for _ in range(copies)
            )
            recordings = [
                on_disk(each, scratch / f"{number}.f32") if copies > 1 else each
                for number, each in enumerate(made)
            ]
            cost = calibrate(recordings, trials, FROM_THE_TEXT, scratch / f"{copies}")
            rows.append(
                {
                    "Sentences": f"{copies * len(trials):,}",
                    "CPU time": f"{cost.cpu_s:.0f} s",
                    "Peak memory": f"{cost.gigabytes:.1f} GB",
                }
            )
    return rows
