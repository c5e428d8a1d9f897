"""Changes of gain, and false alarms in healthy sessions, on simulated participants."""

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
TUNINGS = (1, 3)
QUIET = {"monitor": {"contamination": "off"}}
FREE = QUIET | {"protocol": {"kind": "free"}}


class Participant:
    """With a decoder from day 1, and the trials that follow its calibration."""

    def __init__(self, kind: str, tuning: float, seed: int, folder: Path) -> None:
        self._folder, self._runs = folder, count()
        self._simulator = {
            "ecog_channels": CHANNELS, "ecog_rate_hz": RATE_HZ, "micro_channels": 0,
            "tuning": tuning, "tuned_share": 1, "seed": seed,
        }  # fmt: skip
        labels = [(phoneme, "") for phoneme in shuffled_blocks("aiuoey", 9, seed)]
        changes = {}
        if kind == "text":
            labels = [("", text) for text in read_text_list(built_in_list("sentences", "en"))]
            changes = {"voice": "english", "decoder": {"mapper": "fixed"}}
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


def alarms(participant, **changes):
    """In a healthy recording, heard once in free speech and once with cues."""
    recording = participant.record(participant.trials, HEALTHY_S, **changes)
    cued = participant.run(recording, QUIET | {"decoder": {"learn": False}}, participant.trials)
    return len(participant.run(recording, FREE)[1]) + len(cued[1])


def gains(participant, random):
    """The share of rest that is voiced with no fault; and for each fault, that and its warning."""
    recording = participant.record(participant.trials[:6], FAULTY_S, day=2)
    info, volts = recording.streams[0].info, recording.streams[0].read()
    faults = []
    for _ in range(DRAWS):
        gain, at_s = 10 ** random.uniform(-2, 3), random.uniform(0, 20)
        channels = random.permutation(CHANNELS)[: random.integers(1, CHANNELS + 1)]
        spoilt = volts.copy()
        spoilt[round(at_s * RATE_HZ) :, channels] *= gain
        streams = (RecordedStream.from_array(info, spoilt),)
        voiced, named_s = participant.run(replace(recording, streams=streams), FREE)
        after_s = named_s[0] - at_s if named_s else np.nan
        faults.append((participant.voiced_rest(voiced, at_s), after_s))
    return participant.voiced_rest(participant.run(recording, FREE)[0], 0), faults


def table():
    healthy, with_artifacts, unharmed, faults = 0, 0, [], []
    for seed, (kind, tuning) in enumerate(product(("phonemes", "text"), TUNINGS), 200):
        with tempfile.TemporaryDirectory() as folder:
            participant = Participant(kind, tuning, seed, Path(folder))
            healthy += alarms(participant, day=2)
            with_artifacts += alarms(participant, day=3, artifacts_per_minute=20)
            voiced, own = gains(participant, np.random.default_rng(seed))
        unharmed.append(voiced)
        faults += own
    voiced, after_s = np.transpose(faults)
    named_s = after_s[np.isfinite(after_s)]
    results = {
        "Rest that is voiced after a fault, at most": f"{voiced.max():.1%}",
        "The same with no fault": f"{max(unharmed):.1%}",
        "Faults that got a warning": (
            f"{len(named_s)} of {len(faults)}, after {named_s.min():.1f} to {named_s.max():.1f} s"
        ),
        "False alarms in 16 healthy minutes": str(healthy),
        "The same with 20 artifacts a minute": str(with_artifacts),
    }
    return [{"Measure": name, "Result": result} for name, result in results.items()]
