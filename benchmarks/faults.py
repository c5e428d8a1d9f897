"""Changes of gain, and false alarms in healthy sessions, on simulated participants.

python -m benchmarks.faults [--mapper learnt] [--only healthy|gains] [--seed N]
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import count, product
from pathlib import Path

import numpy as np

from bci_synth import (
    calibrate_decoder,
    load_settings,
    open_session,
    run_session,
    simulate_recording,
)
from bci_synth.core.recording import RecordedStream
from calibration import Trial
from calibration.protocols.scheduled import shuffled_blocks
from calibration.text_lists import built_in_list, read_text_list

RATE_HZ, CHANNELS, TAUGHT = 500, 32, 32
HEALTHY_S, FAULTY_S, DRAWS = 120, 50, 10
TUNINGS = {"weak": 1, "strong": 3}
QUIET = {"monitor": {"contamination": "off"}}
FREE = QUIET | {"protocol": {"kind": "free"}}


class Participant:
    """With a decoder from day 1, and the trials that follow its calibration."""

    def __init__(self, kind: str, tuning: float, seed: int, mapper: str, folder: Path) -> None:
        self._folder, self._runs = folder, count()
        self._simulator = {
            "ecog_channels": CHANNELS, "ecog_rate_hz": RATE_HZ, "micro_channels": 0,
            "tuning": tuning, "tuned_share": 1, "seed": seed,
        }  # fmt: skip
        labels = [(phoneme, "") for phoneme in shuffled_blocks("aiuoey", 9, seed)]
        changes = {}
        if kind == "text":
            labels = [("", text) for text in read_text_list(built_in_list("sentences", "en"))]
            changes = {"voice": "english", "decoder": {"mapper": mapper}}
        taught = [Trial(4 + 5 * k, 3.5, *labels[k]) for k in range(TAUGHT)]
        self.trials = [Trial(5 + 7 * k, 3.5, *labels[TAUGHT + k]) for k in range(16)]
        calibrate_decoder(self.record(taught), taught, None, changes, out=folder / "decoder")

    def record(self, trials, duration_s=None, **changes):
        simulator = load_settings(None, {"simulator": self._simulator | changes}).simulator
        return replace(simulate_recording(trials, simulator, duration_s=duration_s), markers=())

    def run(self, recording, changes, events=None):
        """Which frames were voiced, and when a fault was named."""
        out, decoder = self._folder / f"run{next(self._runs)}", self._folder / "decoder"
        summary = run_session(
            None, changes, recording=recording, events=events, decoder=decoder, paced=False, out=out
        )
        named_s = [each["time_s"] for each in summary["warnings"] if "is muted" in each["text"]]
        return open_session(out).frames["gain"] > 0, named_s

    def voiced_rest(self, voiced, from_s: float) -> float:
        rest = np.arange(len(voiced)) >= 100 * from_s
        for trial in self.trials:
            rest[round(100 * trial.onset_s) : round(100 * trial.end_s) + 100] = False
        return float(voiced[rest].mean())


def healthy(participant: Participant) -> str:
    days = {"day 2": {"day": 2}, "day 3, artifacts": {"day": 3, "artifacts_per_minute": 20}}
    alarms = {}
    for name, changes in days.items():
        recording = participant.record(participant.trials, HEALTHY_S, **changes)
        alarms[f"{name}, free"] = participant.run(recording, FREE)[1]
        cued = QUIET | {"decoder": {"learn": False}}
        alarms[f"{name}, cued"] = participant.run(recording, cued, participant.trials)[1]
    return f"alarms in {len(alarms) * HEALTHY_S} s: {alarms}"


def gains(participant: Participant, random: np.random.Generator) -> str:
    recording = participant.record(participant.trials[:6], FAULTY_S, day=2)
    info, volts = recording.streams[0].info, recording.streams[0].read()
    lines = [f"no fault: {participant.voiced_rest(participant.run(recording, FREE)[0], 0):.1%}"]
    for _ in range(DRAWS):
        gain, at_s = 10 ** random.uniform(-2, 3), random.uniform(0, 20)
        channels = random.permutation(CHANNELS)[: random.integers(1, CHANNELS + 1)]
        spoilt = volts.copy()
        spoilt[round(at_s * RATE_HZ) :, channels] *= gain
        streams = (RecordedStream.from_array(info, spoilt),)
        voiced, named_s = participant.run(replace(recording, streams=streams), FREE)
        named = f"named after {named_s[0] - at_s:.1f} s" if named_s else "not named"
        lines.append(
            f"x{gain:.2g} on {len(channels)} at {at_s:.1f} s: "
            f"{participant.voiced_rest(voiced, at_s):.1%} of later rest voiced, {named}"
        )
    return "\n  ".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mapper", default="fixed")
    parser.add_argument("--only", choices=("healthy", "gains"))
    parser.add_argument("--seed", type=int, default=200)
    arguments = parser.parse_args()
    kinds = ("phonemes", "text") if arguments.mapper == "fixed" else ("text",)
    for seed, (kind, strength) in enumerate(product(kinds, TUNINGS), arguments.seed):
        with tempfile.TemporaryDirectory() as folder:
            participant = Participant(kind, TUNINGS[strength], seed, arguments.mapper, Path(folder))
            if arguments.only != "gains":
                print(f"{kind}, {strength}: {healthy(participant)}", flush=True)
            if arguments.only != "healthy":
                results = gains(participant, np.random.default_rng(seed))
                print(f"{kind}, {strength}: {results}", flush=True)


if __name__ == "__main__":
    main()
