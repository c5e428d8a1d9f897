"""Runs the loop as another process, feeds it steps over LSL, and listens to what comes out."""

import json
import os
import subprocess
import sys
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from bci_synth.core.outputs import make_output_folder, write_summary
from bci_synth.io.lsl.network import clock_offset_s
from bci_synth.io.lsl.outlets import Publisher
from bci_synth.io.sessions.reader import open_session
from bci_synth.latency.analysis import find_piece_s, half_change_s
from bci_synth.latency.recorder import Recorder
from bci_synth.latency.steps import StepSource
from bci_synth.loop.realtime import keeping_time
from bci_synth.settings import Settings
from bci_synth.settings_file import load_settings, save_settings
from bci_synth.synthesis.voice import load_voice
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError

_CALIBRATION_STEPS = 8
_SPARE_S = 5.0
_PIECE_S = 0.02
_SEARCHED_S = 0.3
_REPORTED_BY_THE_LOOP = (
    "latency_ms", "compute_ms", "underruns", "late_frames", "skipped_frames",
    "duration_s", "realtime_priority", "audio_device",
)  # fmt: skip


def measure_latency(
    settings: Settings,
    listen: str,
    steps: int,
    add_s: float = 0.0,
    clock_ppm: float = 0.0,
    out: Path | None = None,
) -> dict[str, Any]:
    """`listen` is the audio input that the output is wired to; `add_s` what that wiring skips."""
    voice = load_voice(settings.voice)
    # /s/ is noise, which matches itself at one delay only, and is as far from /a/ as can be.
    phonemes = voice.spell("s"), voice.spell("a")
    source = StepSource(settings.simulator, phonemes, _CALIBRATION_STEPS + steps)
    name = f"bci-synth-latency-{os.getpid()}"
    changes = {
        "input": {"lsl": [name]},
        "protocol": {"kind": "closed-loop", "cues": "markers"},
        "assistance": {"mode": "fixed", "level": 0},
        # The last marker ends it. With no limit, it would ask for the disk of ten minutes.
        "session": {"duration_s": float(source.steps_s[-1]) + _SPARE_S},
    }
    folder = make_output_folder(out, "latency")
    save_settings(load_settings(None, changes, base=settings), folder / "settings.toml")
    # Amplifiers send their microelectrodes as integers.
    publisher = Publisher(source, name, clock_ppm=clock_ppm, dtypes={"micro": "int16"})
    arguments = str(folder / "settings.toml"), "--out", str(folder / "session")
    command = ["-m", "bci_synth", "run", *arguments]
    with (
        (folder / "run.log").open("w") as log,
        subprocess.Popen([sys.executable, *command], stdout=log, stderr=log) as loop,
    ):
        try:
            if not publisher.wait_for_receiver(lambda: loop.poll() is None):
                said = (folder / "run.log").read_text().strip().removeprefix("Error: ")
                raise InputError(f"The loop did not start. {said}")
            priority = settings.session.realtime_priority
            with closing(Recorder(listen)) as recorder, keeping_time(priority):
                publisher.run()
        except BaseException:
            loop.terminate()
            raise
    if loop.returncode:
        raise InputError(f"The loop ended early. {folder / 'run.log'} has what it said.")

    zero_s, speed = publisher.start_s + clock_offset_s() - add_s, 1 + clock_ppm / 1e6
    measured_s = source.steps_s[_first_learnt_step(folder / "session", len(source.steps_s)) :]
    if len(measured_s) < 3:
        raise InputError(
            "The loop had not learnt the steps by their end: this computer may be too slow to "
            f"refit so many channels. Give more --steps, and see {folder / 'run.log'}."
        )
    responses_s = []
    for step_s, next_s in pairwise(zero_s + measured_s / speed):
        sound, start_s = recorder.excerpt(step_s - 0.3, next_s - step_s + 0.3)
        response_s = half_change_s(sound, recorder.rate_hz, step_s - start_s)
        # A change that precedes its step is a break in the sound, and no response.
        responses_s.append(response_s if response_s > 0 else np.nan)
    latencies_s = _latencies_s(folder / "session", recorder, measured_s, zero_s, speed)
    if not np.isfinite(latencies_s).any() or not np.isfinite(responses_s).any():
        raise InputError(
            f"The loop's sound was not heard on {listen!r}. Connect the output to that input, "
            f"and see {folder / 'run.log'} for what the loop said."
        )
    run = json.loads((folder / "session" / "summary.json").read_text(encoding="utf-8"))
    thirds = np.array_split(latencies_s[np.isfinite(latencies_s)], 3)
    summary = {
        "simulated": True,
        "profile": settings.profile,
        "step_response_ms": _percentiles_ms(np.array(responses_s)),
        "measured_latency_ms": _percentiles_ms(latencies_s),
        "creep_ms": 1000 * (np.median(thirds[-1]) - np.median(thirds[0]))
        if len(thirds[-1])
        else None,
        "recorder_overflows": recorder.overflows,
        **{key: run[key] for key in _REPORTED_BY_THE_LOOP},
        "folder": folder,
    }
    write_summary(folder, summary)
    return summary


def _first_learnt_step(session: Path, steps: int) -> int:
    """Until a decoder has arrived and works, the sound does not follow the steps."""
    right = [
        2 * result.nearest.get(result.trial.phoneme, 0) > sum(result.nearest.values())
        for result in open_session(session).results
    ]
    starts = range(_CALIBRATION_STEPS, len(right), 2)
    return next((n for n in starts if all(right[n - 1 : n + 2])), steps)


def _latencies_s(
    session: Path, recorder: Recorder, steps_s: NDArray[np.float64], zero_s: float, speed: float
) -> NDArray[np.float64]:
    """Find pieces of the loop's feedback.wav, late in each /s/, in what was recorded."""
    feedback, rate_hz = soundfile.read(session / "feedback.wav", dtype="float32")
    feedback = soxr.resample(feedback, rate_hz, recorder.rate_hz)
    latencies_s = []
    for end_s in steps_s[1::2]:
        for frame in to_frames(end_s) - np.arange(50, 0, -7):
            first = round(frame / FRAME_RATE_HZ * recorder.rate_hz)
            piece = feedback[first : first + round(_PIECE_S * recorder.rate_hz)]
            newest_sample_s = zero_s + (frame + 1) / FRAME_RATE_HZ / speed
            sound, start_s = recorder.excerpt(newest_sample_s, _SEARCHED_S)
            heard_s = start_s + find_piece_s(piece, sound, recorder.rate_hz)
            latencies_s.append(heard_s - newest_sample_s)
    return np.array(latencies_s)


def _percentiles_ms(durations_s: NDArray[np.float64]) -> dict[str, float]:
    found_ms = 1000 * durations_s[np.isfinite(durations_s)]
    p50, p99 = np.percentile(found_ms, [50, 99]).round(1)
    return {"p50": p50, "p99": p99, "measured": len(found_ms), "tried": len(durations_s)}
