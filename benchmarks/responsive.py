"""Prints the tables on quick vowels and on unlearnt ones in docs/decoders.md.

python -m benchmarks.responsive [--only quick unlearnt] [--seeds N...]
"""

import argparse
import tempfile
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
from bci_synth.decoding.targets import TargetSpace
from benchmarks.vowel_participant import VOWELS, record, shuffled_trials
from calibration.score import nearest_target

SPACE = TargetSpace(load_voice(), "articulatory")
PROFILES = ("responsive", "low-delay", "default")
BETWEEN = ("e", "ɛ", "ə")  # the vowels that lie nearer to a mixture of the others than most do
SILENT = {"audio": {"volume": 0}, "monitor": {"contamination": "off"}}


def hits(profile, calibration, learnt, test, tested):
    """(trials, frames): whether a frozen decoder's output is nearest the cued one of all vowels."""
    with tempfile.TemporaryDirectory() as scratch:
        decoder, run = Path(scratch, "decoder"), Path(scratch, "run")
        calibrate_decoder(calibration, learnt, None, {"profile": profile}, out=decoder)
        free = SILENT | {
            "protocol": {"kind": "free", "gate": "open"},
            "session": {"save_raw": False},
        }
        run_session(None, free, recording=test, decoder=decoder, paced=False, out=run)
        decoded = open_session(run).frames["decoded"]
    nearest = np.array(list(VOWELS))[
        nearest_target(decoded, SPACE.table(list(VOWELS)), SPACE.scale)
    ]
    return [nearest[round(100 * t.onset_s) : round(100 * t.end_s)] == t.phoneme for t in tested]


def quick(seeds):
    """Three open-loop trials of 4 s for each vowel, then 120 vowels of 0.4 s in a new recording."""
    for name, spread in (("strong", 0.4), ("weak", 0.1)):
        right = {profile: [] for profile in PROFILES}
        for seed in seeds:
            random = np.random.default_rng([seed, 1])
            learnt, tested = (
                shuffled_trials(random, 3, 4, rest_s=1),
                shuffled_trials(random, 15, 0.4),
            )
            calibration, test = (
                record(trials, spread, seed, random) for trials in (learnt, tested)
            )
            for profile, rows in right.items():
                rows.append(hits(profile, calibration, learnt, test, tested))
        for profile, rows in right.items():
            by_seed, over_half = np.mean(rows, axis=(1, 2)), np.mean(rows, axis=(0, 1)) >= 0.5
            half = f"{10 * (np.argmax(over_half) + 1)} ms" if over_half.any() else "never"
            spread_text = f"{by_seed.min():.0%} to {by_seed.max():.0%}"
            print(
                f"| {name} | {profile} | {by_seed.mean():.1%} ({spread_text}) | {half} |",
                flush=True,
            )


def unlearnt(seeds):
    """The simulator's ECoG at its default tuning; each trial counts from 1 s after its cue."""
    right = {(profile, vowel): [] for profile in ("responsive", "default") for vowel in BETWEEN}
    for seed in seeds:
        trials = shuffled_trials(np.random.default_rng(seed), 4, 4, rest_s=1)
        simulator = {"seed": seed, "micro_channels": 0, "ecog_rate_hz": 1000}
        recording = simulate_recording(
            trials, load_settings(None, {"simulator": simulator}).simulator
        )
        for (profile, vowel), rows in right.items():
            learnt = [trial for trial in trials if trial.phoneme != vowel]
            tested = [trial for trial in trials if trial.phoneme == vowel]
            rows += [row[100:] for row in hits(profile, recording, learnt, recording, tested)]
    for (profile, vowel), rows in right.items():
        print(f"| /{vowel}/ left out | {profile} | {np.mean(rows):.0%} |")


def main():
    parts = {part.__name__: part for part in (quick, unlearnt)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 105))
    arguments = parser.parse_args()
    print("Simulated data.")
    for name in arguments.only:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
