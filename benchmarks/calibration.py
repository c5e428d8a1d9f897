"""The unassisted score of the published and the default decoders, on simulated participants.

    python -m benchmarks.calibration [--seeds 100 101 ...] [--only linear] [--spikes FILE.mat]

Each participant is simulated once. Every decoder then goes through the loop's own pipeline and
trainer on those features, which takes a fraction of the time of whole runs and scores the same.
"""

import argparse
from itertools import pairwise

import numpy as np
from joblib import Parallel, delayed
from rich.console import Console
from rich.table import Table
from scipy.io import loadmat

from bci_synth import FeatureExtractor, KalmanDecoder, RidgeDecoder, load_settings, load_voice
from bci_synth.core.events import BadChannels, NewFit, TrialJudged, UsableFeatures
from bci_synth.core.frames import Tick
from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.trainer import make_trainer
from bci_synth.loop.workers.watchdog import SecondCollector, Watchdog
from bci_synth.settings_layers import merge
from bci_synth.simulation.source import SimulatedSource
from calibration.protocols.base import Cue
from calibration.protocols.scheduled import ScheduledTrials, shuffled_blocks
from calibration.score import summarise_score
from corpora.phonetics.phonemes import THESIS_PHONEMES

CHANGE_FRAMES = 200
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
PARTS = {
    "ridge, articulatory, ECoG alone": {"only": "G"},
    "ridge, articulatory, spikes alone": {"only": "M"},
    "ridge, articulatory, not confined": {"decoder": {"confine": False}},
}
BEST = {name: DECODERS[name] for name in DECODERS if name.startswith(("ridge", "responsive"))}
LOW_DELAY = {"ridge, articulatory": {}, "low-delay, articulatory": {"profile": "low-delay"}}
# The strengths were set on other seeds, so that the published method scores 20-35%.
CONDITIONS = {
    "linear": ({"simulator": {"tuning": 0.37}}, DECODERS | PARTS),
    "nonlinear": ({"simulator": {"tuning": 0.46, "encoding": "arbitrary"}}, DECODERS),
    "21-phonemes": (
        {"simulator": {"tuning": 0.37}, "protocol": {"phonemes": THESIS_PHONEMES}},
        BEST,
    ),
    "no-tuning": (
        {"simulator": {"tuning": 0, "drift": 5}},
        {"ridge, articulatory": {}, "responsive, articulatory": RESPONSIVE},
    ),
    "strong": ({"simulator": {"tuning": 2}}, LOW_DELAY),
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
    """Each profile's features of a calibration, then of one phoneme changing into the next."""
    settings = load_settings(None, merge(changes, {"monitor": {"contamination": "off"}}))
    source, protocol = (
        SimulatedSource(settings, voice, realtime=False),
        ScheduledTrials(settings.protocol),
    )
    cues = []
    while protocol.cue.phase != "done":
        protocol.step()
        cues.append(protocol.cue)
    sequence = shuffled_blocks(settings.protocol.phonemes, 2, seed=1)[:16]
    cues += [Cue(0, "speak", (phoneme,)) for phoneme in sequence for _ in range(CHANGE_FRAMES)]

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
    return source.streams, rows, sequence


def calibrate(changes, streams, rows, sequence, voice):
    """The score, whether the run would say that it works, and the mean course of a change."""
    changes = merge(changes, {"audio": {"volume": 0}, "protocol": {"cues": "schedule"}})
    only = changes.pop("only", "")
    settings = load_settings(None, changes)
    pipeline = Pipeline(streams, settings, voice)
    trainer = make_trainer(settings, pipeline.targets)
    usable = np.array([feature.channel.startswith(only) for feature in pipeline.extractor.features])
    trainer.take([UsableFeatures(usable)])
    pipeline.extractor = StoredFeatures(rows)
    events, decoded = [], []
    for _ in rows:
        frame = pipeline.step(Tick({}, {}, events))
        trainer.take(frame.events)
        decoded.append(frame.decoded)
        # Only the second half is scored, each trial by the model that stood before it.
        ended = any(isinstance(event, TrialJudged) for event in frame.events)
        due = (
            ended
            and 2 * len(pipeline.experiment.results) >= pipeline.experiment.protocol.planned_trials
        )
        events = [NewFit(trainer.fit(is_last=False))] if due else []
    space = pipeline.targets
    outputs = np.split(
        np.array(decoded[-len(sequence) * CHANGE_FRAMES :]) / space.scale, len(sequence)
    )
    targets = space.table(sequence) / space.scale
    moved = sum((y - a) @ (b - a) for y, (a, b) in zip(outputs[1:], pairwise(targets), strict=True))
    score = summarise_score(pipeline.experiment.results)
    return score["accuracy"], score["working"], moved / np.sum(np.diff(targets, axis=0) ** 2)


def measure(condition, seed, wanted):
    changes, decoders = CONDITIONS[condition]
    decoders = {name: decoder for name, decoder in decoders.items() if name.startswith(wanted)}
    faults = {"seed": seed, "noisy_channels": 1, "flat_channels": 1}
    changes = merge(changes, {"simulator": faults, "protocol": {"seed": seed}})
    voice = load_voice()
    profiles = {name: decoder.get("profile", "default") for name, decoder in decoders.items()}
    streams, rows, sequence = simulate(changes, set(profiles.values()), voice)
    return {
        name: calibrate(merge(changes, decoder), streams, rows[profiles[name]], sequence, voice)
        for name, decoder in decoders.items()
    }


def report(condition, results):
    title = f"{condition}: {len(results)} simulated participants"
    table = Table(
        "decoder", "mean", "lowest", "highest", "called working", "half-way, ms", title=title
    )
    reaction_ms = 1000 * load_settings().simulator.reaction_s
    for name in results[0]:
        scores, working, courses = zip(*(result[name] for result in results), strict=True)
        course = np.mean(courses, axis=0)
        half_ms = (
            f"{10 * (np.argmax(course >= 0.5) + 1) - reaction_ms:.0f}"
            if np.ptp(course) > 0.2
            else "-"
        )
        shares = (f"{value:.1%}" for value in (np.mean(scores), min(scores), max(scores)))
        table.add_row(name, *shares, f"{sum(working)} of {len(working)}", half_ms)
    Console(width=120).print(table)


def real_spike_counts(path):
    """Mean r over four kinematic variables and five contiguous folds."""
    data = loadmat(path)
    counts, movement = data["Y"].astype(float), data["X"]
    for decoder in (RidgeDecoder, KalmanDecoder):
        for lags in (0, 4, 9):
            r = []
            for test in np.array_split(np.arange(len(counts)), 5):
                train = np.setdiff1d(np.arange(len(counts)), test)
                decoded = (
                    decoder(lags=lags).fit(counts[train], movement[train]).predict(counts[test])
                )
                r += [
                    np.corrcoef(*pair)[0, 1]
                    for pair in zip(decoded.T, movement[test].T, strict=True)
                ]
            print(f"{decoder.__name__}(lags={lags}): r = {np.mean(r):.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    parser.add_argument("--only", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    parser.add_argument(
        "--spikes", help="measure on this .mat of counts Y and kinematics X instead"
    )
    parser.add_argument("--decoder", default="", help="only the rows that begin like this")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.spikes:
        real_spike_counts(arguments.spikes)
        return
    for condition in arguments.only:
        work = (delayed(measure)(condition, seed, arguments.decoder) for seed in arguments.seeds)
        report(condition, Parallel(arguments.jobs)(work))


if __name__ == "__main__":
    main()
