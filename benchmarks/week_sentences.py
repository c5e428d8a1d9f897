"""Sentences on day 2: yesterday's decoder, a new one, or one on top of the other.

Every decoder speaks the same later recording of day 2 freely. Its MELs are compared with those of
what the simulated participant said, which no decoder from the text has ever heard.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_synth import (
    calibrate_decoder,
    load_settings,
    load_voice,
    open_session,
    run_session,
    simulate_recording,
)
from bci_synth.settings_layers import merge
from bci_synth.voices.microphone import analyse_sound
from benchmarks.week import PARTICIPANT, QUIET
from calibration import Trial
from calibration.text_lists import built_in_list, read_text_list

FULL, SHORT, TESTED = 60, 13, 15  # sentences
MELS = range(1, 13)
SEEDS = range(100, 103)


def cued(texts):
    ends_s = 2 + np.cumsum([2 + 0.08 * len(text) for text in texts])
    lengths_s = [1 + 0.08 * len(text) for text in texts]
    return [Trial(e - s, s, text=t) for e, s, t in zip(ends_s, lengths_s, texts, strict=True)]


def measure(seed):
    def simulate(day, trials):
        changes = {
            "simulator": PARTICIPANT | {"seed": seed, "day": day, "tuning": 2, "overt": True}
        }
        changes["simulator"]["tuned_share"] = 1
        return simulate_recording(trials, load_settings(None, changes).simulator)

    texts = read_text_list(built_in_list("sentences", "en"))[:175]
    yesterday, today = cued(texts[:FULL]), cued(texts[FULL : FULL + SHORT])
    minute, later = simulate(2, today), simulate(2, cued(texts[-TESTED:]))
    sound = later.streams[-1]
    said = analyse_sound(sound.read()[:, 0], sound.info.rate_hz, load_voice("english"))
    spoken = np.flatnonzero(said.loudness > 0.4)
    source = {"voice": "english", "input": {"microphone": "none"}}
    source["decoder"] = {"mapper": "fixed"}  # the question is what the linear fit carries over
    with tempfile.TemporaryDirectory() as folder:

        def run(name, recording, trials, decoder, changes):
            summary = run_session(
                None, merge(QUIET, changes), recording=replace(recording, markers=()),
                events=trials, decoder=decoder, paced=False, out=Path(folder, name),
            )  # fmt: skip
            return summary["folder"]

        def calibrate(name, recording, trials):
            return calibrate_decoder(recording, trials, None, source, out=Path(folder, name))[
                "folder"
            ]

        day_1 = calibrate("day 1", simulate(1, yesterday), yesterday)
        decoders = {
            "Yesterday's, frozen": day_1,
            "One minute, from nothing": calibrate("new", minute, today),
            "One minute, on top of yesterday": run("on top", minute, today, day_1, source),
        }
        scores = {}
        for k, (name, decoder) in enumerate(decoders.items()):
            free = run(f"free {k}", later, None, decoder, {"protocol": {"kind": "free"}})
            decoded = open_session(free).frames["decoded"]
            scores[name] = np.mean(
                [np.corrcoef(decoded[spoken, mel], said.mel[spoken, mel])[0, 1] for mel in MELS]
            )
    return scores


def table():
    # A new process each, or espeak-ng's sound would depend on which seed came before.
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        results = list(pool.map(measure, SEEDS))
    return [
        {"Decoder on day 2": name, "r": ", ".join(f"{each[name]:.3f}" for each in results)}
        for name in results[0]
    ]
