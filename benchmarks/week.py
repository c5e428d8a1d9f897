"""Day 2 with a simulated participant: yesterday's decoder, a new one, or one on top of the other.

Every decoder is tried frozen on the same later recording of day 2: with cues, and in free speech.
"""

import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from bci_synth import (
    calibrate_decoder,
    load_settings,
    load_voice,
    open_session,
    run_session,
    simulate_recording,
)
from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings_layers import merge
from calibration import Trial
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trials import to_frames
from corpora.phonetics.phonemes import ORAL_VOWELS

PARTICIPANT = {
    "tuning": 0.5,
    "ecog_channels": 24,
    "ecog_rate_hz": 500,
    "micro_channels": 48,
    "micro_rate_hz": 10_000,
}
QUIET = {
    "audio": {"volume": 0},
    "session": {"save_raw": False},
    "monitor": {"contamination": "off"},
}
FROZEN, FREE = {"decoder": {"learn": False}}, {"protocol": {"kind": "free", "gate": "open"}}
SEEDS = range(100, 110)
BASELINE_S, TRIAL_S, PERIOD_S = 5, 5, 7  # as in the default protocol
CLOSED_LOOP_MARGINS_S = (0.6, 0)
FULL, SHORT, TESTED = 32, 8, 24  # trials: 229 s, 61 s and 173 s


def cued(count, seed, start_s=0):
    vowels = shuffled_blocks(ORAL_VOWELS, count // len(ORAL_VOWELS), seed=seed)[:count]
    return [Trial(start_s + BASELINE_S + PERIOD_S * k, TRIAL_S, v) for k, v in enumerate(vowels)]


def lasting(count):
    return BASELINE_S + PERIOD_S * count


def cut(recording, start_s, duration_s):
    def piece(stream):
        first, count = (round(s * stream.info.rate_hz) for s in (start_s, duration_s))
        return RecordedStream.from_array(stream.info, stream.read(first, first + count))

    return Recording("simulated", tuple(map(piece, recording.streams)), mains_hz=50, simulated=True)


def frames_right(folder, trials):
    """From 1 s into each trial, after the first round, in which the normalisation settles."""
    space = TargetSpace(load_voice(), "articulatory")
    decoded = open_session(folder).frames["decoded"] / space.scale
    targets = space.table(ORAL_VOWELS) / space.scale
    hits = []
    for trial in trials[SHORT:]:
        rows = decoded[to_frames(trial.onset_s + 1) : to_frames(trial.end_s)]
        nearest = np.linalg.norm(rows[:, None] - targets, axis=2).argmin(axis=1)
        hits.append(np.mean(nearest == ORAL_VOWELS.index(trial.phoneme)))
    return np.mean(hits)


def measure(seed):
    def simulate(day, trials):
        changes = {"simulator": PARTICIPANT | {"seed": seed, "day": day}}
        settings = load_settings(None, changes).simulator
        return simulate_recording(trials, settings, duration_s=trials[-1].end_s + 2)

    yesterday, today, tested = cued(FULL, seed), cued(FULL, seed + 1), cued(TESTED, seed + 2)
    day_2 = simulate(2, today + cued(TESTED, seed + 2, start_s=lasting(FULL)))
    minute, later = cut(day_2, 0, lasting(SHORT)), cut(day_2, lasting(FULL), lasting(TESTED))
    with tempfile.TemporaryDirectory() as folder:

        def run(name, recording, trials, decoder, changes):
            changes = merge(QUIET, changes)
            summary = run_session(
                None, changes, recording=recording, events=trials, decoder=decoder, paced=False,
                out=Path(folder) / name,
            )  # fmt: skip
            return summary["folder"]

        def calibrate(name, recording, trials):
            """What a run would end with, without its refit after every trial."""
            changes = {"profile": "responsive", "protocol": {"margins_s": CLOSED_LOOP_MARGINS_S}}
            return calibrate_decoder(recording, trials, None, changes, out=Path(folder) / name)[
                "folder"
            ]

        day_1 = calibrate("day 1", simulate(1, yesterday), yesterday)
        decoders = {
            "Yesterday's, frozen": day_1,
            "One minute, from nothing": calibrate("new", minute, today[:SHORT]),
            "One minute, on top of yesterday": run("on top", minute, today[:SHORT], day_1, {}),
            "A full new calibration": calibrate("full", cut(day_2, 0, lasting(FULL)), today),
        }
        scores = {}
        for k, (name, decoder) in enumerate(decoders.items()):
            with_cues = run(f"cued {k}", later, tested, decoder, FROZEN)
            free = run(f"free {k}", later, None, decoder, FREE)
            scores[name] = [frames_right(each, tested) for each in (with_cues, free)]
    return scores


def table():
    results, rows = Parallel(2)(delayed(measure)(seed) for seed in SEEDS), []
    for name in results[0]:
        scores = 100 * np.array([result[name] for result in results]).T
        cued, free = (f"{s.mean():.1f}% ({s.min():.0f}-{s.max():.0f})" for s in scores)
        rows.append({"Decoder on day 2": name, "With cues": cued, "In free speech": free})
    return rows
