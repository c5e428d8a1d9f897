"""The unassisted score of the published and the default decoders, on simulated participants.

Each participant is simulated once. Every decoder then goes through the loop's own pipeline and
trainer on those features, which takes a fraction of the time of whole runs and scores the same.
"""

import numpy as np
from joblib import Parallel, delayed

from bci_synth import FeatureExtractor, load_settings, load_voice
from bci_synth.core.events import BadChannels, NewFit, TrialJudged
from bci_synth.core.frames import Tick
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.trainer import make_trainer
from bci_synth.loop.workers.watchdog import SecondCollector, Watchdog
from bci_synth.settings_layers import merge
from bci_synth.simulation.source import SimulatedSource
from calibration.protocols.scheduled import ScheduledTrials
from calibration.score import summarise_score

SEEDS = range(100, 110)
THESIS = {"profile": "thesis"}
RESPONSIVE = {"profile": "responsive"}
KALMAN = {"decoder": {"model": "kalman"}}
MEL = {"decoder": {"targets": "mel"}}
DECODERS = {
    "thesis, articulatory": THESIS,
    "thesis, MEL": merge(THESIS, MEL),
    "ridge, articulatory": {},
    "ridge, MEL": MEL,
    "Kalman, articulatory": KALMAN,
    "Kalman, MEL": merge(KALMAN, MEL),
    "responsive, articulatory": RESPONSIVE,
    "responsive, MEL": merge(RESPONSIVE, MEL),
}
# The strengths were set on other seeds, so that the published method scores 20-35%.
CONDITIONS = {
    "Encoding `articulatory`": {"simulator": {"tuning": 0.37}},
    "Encoding `arbitrary`": {"simulator": {"tuning": 0.46, "encoding": "arbitrary"}},
}


class StoredFeatures:
    """Takes the extractor's place in a pipeline."""

    def __init__(self, rows):
        self._rows = iter(rows)

    def step(self, _samples):
        return next(self._rows)

    def faulty_channels(self):
        return []


def simulate(changes, profiles, voice):
    """Each profile's features of a calibration."""
    settings = load_settings(None, merge(changes, {"monitor": {"contamination": "off"}}))
    source, protocol = (
        SimulatedSource(settings, voice, realtime=False),
        ScheduledTrials(settings.protocol),
    )
    cues = []
    while protocol.cue.phase != "done":
        protocol.step()
        cues.append(protocol.cue)

    features = {
        name: load_settings(None, {"profile": name, "features": {"mains_hz": 50}}).features
        for name in profiles
    }
    extractors = {
        name: FeatureExtractor(source.streams, chosen) for name, chosen in features.items()
    }
    seconds, watchdog = (
        SecondCollector(source.streams, settings),
        Watchdog(source, settings, voice.rate_hz),
    )
    rows, silence = {name: [] for name in profiles}, np.zeros(0, np.float32)
    for cue in cues:
        tick = source.read()
        source.observe(cue, silence)
        for name, extractor in extractors.items():
            rows[name].append(extractor.step(tick.samples))
        if second := seconds.add(tick, silence):
            bad = next(
                (e.reasons for e in watchdog.handle([second]) if isinstance(e, BadChannels)), None
            )
            for name, extractor in extractors.items():
                if bad is not None and features[name].find_bad_channels:
                    extractor.exclude_channels(bad)
    return source.streams, rows


def calibrate(changes, streams, rows, voice):
    """The unassisted score of a run on these features."""
    changes = merge(changes, {"audio": {"volume": 0}, "protocol": {"cues": "schedule"}})
    settings = load_settings(None, changes)
    pipeline = Pipeline(streams, settings, voice)
    trainer = make_trainer(settings, pipeline.targets)
    pipeline.extractor = StoredFeatures(rows)
    events = []
    for _ in rows:
        frame = pipeline.step(Tick({}, {}, events))
        trainer.take(frame.events)
        # Only the second half is scored, each trial by the model that stood before it.
        ended = any(isinstance(event, TrialJudged) for event in frame.events)
        due = (
            ended
            and 2 * len(pipeline.experiment.results) >= pipeline.experiment.protocol.planned_trials
        )
        events = [NewFit(trainer.fit(is_last=False))] if due else []
    return summarise_score(pipeline.experiment.results)["accuracy"]


def measure(changes, seed):
    faults = {"seed": seed, "noisy_channels": 1, "flat_channels": 1}
    changes = merge(changes, {"simulator": faults, "protocol": {"seed": seed}})
    voice = load_voice()
    profiles = {name: decoder.get("profile", "default") for name, decoder in DECODERS.items()}
    streams, rows = simulate(changes, set(profiles.values()), voice)
    return {
        name: calibrate(merge(changes, decoder), streams, rows[profiles[name]], voice)
        for name, decoder in DECODERS.items()
    }


def table():
    rows = {name: {"Decoder and targets": name} for name in DECODERS}
    for heading, changes in CONDITIONS.items():
        results = Parallel(-1)(delayed(measure)(changes, seed) for seed in SEEDS)
        for name, row in rows.items():
            scores = [100 * result[name] for result in results]
            row[heading] = f"{np.mean(scores):.0f}% ({min(scores):.0f}-{max(scores):.0f})"
    return list(rows.values())
