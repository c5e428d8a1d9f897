"""The accuracy of the profiles `bedside` and `responsive`, on simulated participants.

A decoder is calibrated on three trials of 4 s for each of eight vowels, and then frozen. In a new
recording it hears 96 quick vowels of 0.4 s, and then 24 held ones of 2.5 s. A frame is right if the
output is nearest the cued vowel. All frames of a quick vowel count, and those of a held one from
0.5 s on. Each row is the mean of four seeds. The profile was tuned on other seeds of the first
participant and of the simulator, and not at all on the second participant.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bci_synth import load_settings, simulate_recording
from bci_synth.core.recording import RecordedStream
from benchmarks import other_participant, vowel_participant
from benchmarks.frozen_decoder import hits
from benchmarks.vowel_participant import shuffled_trials

SEEDS, PROFILES = range(200, 204), ("responsive", "bedside")
SETTLED_FRAMES = 50


def simulated(channels, trials, tuning, seed, _random):
    changes = channels | {"seed": seed, "tuning": tuning, "reaction_s": 0, "rise_s": 0.01}
    recording = simulate_recording(trials, load_settings(None, {"simulator": changes}).simulator)
    in_memory = tuple(RecordedStream.from_array(s.info, s.read()) for s in recording.streams)
    return replace(recording, streams=in_memory, markers=())


GRID = {"ecog_channels": 48, "ecog_rate_hz": 2000, "micro_channels": 0}
ARRAY = {"ecog_channels": 0, "micro_channels": 24}
# Each one's way to record, and its strong and weak tuning.
PARTICIPANTS = {
    "High gamma, three dimensions": (vowel_participant.record, 0.4, 0.1),
    "Broadband, arbitrary patterns": (other_participant.record, 0.4, 0.15),
    "The simulator's ECoG": (partial(simulated, GRID), 3, 1),
    "The simulator's microelectrodes": (partial(simulated, ARRAY), 3, 1),
}


def accuracies(record, tuning, seed):
    """(profiles, 2): on quick vowels, and on held ones."""
    random = np.random.default_rng([seed, 1])
    learnt, quick = shuffled_trials(random, 3, 4, rest_s=1), shuffled_trials(random, 12, 0.4)
    later_s = quick[-1].end_s - quick[0].onset_s
    held = [
        replace(trial, onset_s=round(trial.onset_s + later_s, 2))
        for trial in shuffled_trials(random, 3, 2.5)
    ]
    calibration, test = (record(trials, tuning, seed, random) for trials in (learnt, quick + held))
    by_profile = [hits(profile, calibration, learnt, test, quick + held) for profile in PROFILES]
    return [
        (np.mean(right[: len(quick)]), np.mean(np.array(right[len(quick) :])[:, SETTLED_FRAMES:]))
        for right in by_profile
    ]


def table():
    rows = []
    for name, (record, *tunings) in PARTICIPANTS.items():
        for strength, tuning in zip(("strong", "weak"), tunings, strict=True):
            by_seed = 100 * np.array([accuracies(record, tuning, seed) for seed in SEEDS])
            row = {"Participant": name, "Tuning": strength}
            for kind, own in zip(("Quick", "Held"), by_seed.transpose(2, 1, 0), strict=True):
                error = np.std(own[1] - own[0], ddof=1) / np.sqrt(len(SEEDS))
                row[f"{kind}: `responsive`"] = f"{own[0].mean():.1f}%"
                row[f"{kind}: `bedside`"] = f"{own[1].mean():.1f}% (±{error:.1f})"
            print(*row.values(), flush=True)
            rows.append(row)
    return rows
