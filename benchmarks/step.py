"""The step response of the pipeline itself, with no clock and no sound card.

The signal is that of `bci-synth latency`: simulated high gamma on 72 ECoG channels jumps between
the two halves of the grid, anywhere within a frame, and the loop says /s/ or /a/. The time runs
from the jump to half of the change in the sound's log spectrum, as if each frame's sound began with
its last sample. The step response that is heard is this plus the latency.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bci_synth import load_settings, load_voice
from bci_synth.core.events import NewFit
from bci_synth.latency.analysis import half_change_s
from bci_synth.latency.steps import StepSource
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.trainer import make_trainer
from calibration.trials import FRAME_RATE_HZ, to_frames

LEARNT_STEPS, TIMED_STEPS, BEFORE_S = 8, 60, 0.3
CLOSED_LOOP = {
    "simulator": {"micro_channels": 0},
    "features": {"mains_hz": 50},
    "protocol": {"kind": "closed-loop", "cues": "markers"},
    "assistance": {"mode": "fixed", "level": 0},
}


def responses_ms(profile, steps=TIMED_STEPS):
    settings, voice = load_settings(None, CLOSED_LOOP | {"profile": profile}), load_voice()
    source = StepSource(settings.simulator, ("s", "a"), LEARNT_STEPS + 2 + steps)
    pipeline = Pipeline(source.streams, settings, voice)
    trainer, pieces = make_trainer(settings, pipeline.targets), []
    for index, tick in enumerate(iter(source.read, None)):
        if index == to_frames(source.steps_s[LEARNT_STEPS] + 0.5):
            tick = replace(tick, events=[*tick.events, NewFit(trainer.fit(is_last=False))])
        frame = pipeline.step(tick)
        trainer.take(frame.events)
        pieces.append(frame.sound)
    sound, found_s = np.concatenate(pieces), []
    for step_s, next_s in pairwise(source.steps_s[LEARNT_STEPS + 2 :] - 1 / FRAME_RATE_HZ):
        start, stop = (round(time_s * voice.rate_hz) for time_s in (step_s - BEFORE_S, next_s))
        found_s.append(half_change_s(sound[start:stop], voice.rate_hz, BEFORE_S))
    return 1000 * np.array(found_s)


def table():
    rows = []
    for profile in ("bedside", "responsive", "low-delay"):
        median, slow = np.percentile(responses_ms(profile), [50, 90])
        rows.append(
            {"Profile": f"`{profile}`", "Median": f"{median:.0f} ms", "p90": f"{slow:.0f} ms"}
        )
    return rows
