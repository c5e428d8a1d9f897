"""The figures of docs/evaluation.md. All brain signals are simulated.

python -m benchmarks.evaluation [thesis] [speed] [null] [naming] [--minutes M]... [--out FOLDER]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from threadpoolctl import threadpool_limits

from bci_synth.evaluation.causal import compare_causal, pose_causal
from bci_synth.evaluation.data import select_trials
from bci_synth.evaluation.evaluate import MODELS
from bci_synth.evaluation.from_recording import live_features
from bci_synth.evaluation.inputs import EvaluationRequest
from bci_synth.evaluation.sweep import Sweep
from bci_synth.evaluation.tuning import phoneme_tuning
from bci_synth.settings import Settings, SimulatorSettings
from bci_synth.simulation.simulator import Simulator, simulate_recording
from bci_synth.synthesis.voice import load_voice
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trial_table import write_trials
from calibration.trials import Trial
from corpora.progress import no_progress

FIRST_SEED = 7000


def make_trials(phonemes, count, seed, trial_s=5.0, rest_s=1.0):
    order = shuffled_blocks(phonemes, -(-count // len(phonemes)), seed)[:count]
    return [Trial(rest_s + i * (trial_s + rest_s), trial_s, p) for i, p in enumerate(order)]


def timed_command(label: str, folder: Path, *arguments: object) -> None:
    """Run `bci-synth evaluate` in a process of its own, from start-up to the written report."""
    command = [sys.executable, "-m", "bci_synth", "evaluate", *arguments, "--out", folder]
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    print(
        f"{label}: {time.perf_counter() - began:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s "
        f"of CPU, {usage.ru_maxrss / 1e6:.2f} GB. {summary['verdict']}"
    )


def thesis(folder: Path, _: argparse.Namespace) -> None:
    """63 trials of 3 s, 639 features, 25 MELs, leave-one-out and 100 permutations."""
    voice, random = load_voice(), np.random.default_rng(FIRST_SEED)
    rows = [voice.index(p) for p in shuffled_blocks(voice.phonemes, 3, FIRST_SEED)]
    targets = np.repeat(voice.mel[rows], 300, axis=0)
    features = uniform_filter1d(random.normal(size=(len(targets), 639)), 20, axis=0)
    features[:, :40] += 0.05 * targets / targets.std(axis=0) @ random.normal(size=(25, 40))
    path = folder / "thesis.npz"
    np.savez(path, features=features, targets=targets, rate_hz=100, simulated=True)
    timed_command("Thesis size, from features", folder / "thesis", path, "--profile", "thesis")


def speed(folder: Path, options: argparse.Namespace) -> None:
    """The default comparison of 21 phonemes, from a BrainVision file of 2 kHz ECoG."""
    for minutes in options.minutes or [10]:
        trials = make_trials(load_voice().phonemes[: options.phonemes], 10 * minutes, FIRST_SEED)
        name = f"speed_{minutes}"
        _write_brainvision(folder / f"{name}.vhdr", trials, options.channels)
        write_trials(folder / f"{name}.tsv", trials)
        arguments = folder / f"{name}.vhdr", "--events", folder / f"{name}.tsv"
        timed_command(f"{minutes} minutes, {options.channels} channels", folder / name, *arguments)


def _write_brainvision(path: Path, trials: list[Trial], channels: int) -> None:
    settings = SimulatorSettings(seed=FIRST_SEED, ecog_channels=channels, micro_channels=0)
    simulator = Simulator(settings)
    with path.with_suffix(".eeg").open("wb") as file:
        for trial in trials:
            simulator.process([None] * 100 + [trial.phoneme] * 500)["ecog"].tofile(file)
    names = simulator.streams[0].channels
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *("[Common Infos]", "Codepage=UTF-8", f"DataFile={path.stem}.eeg", "DataFormat=BINARY"),
        *(f"MarkerFile={path.stem}.vmrk", "DataOrientation=MULTIPLEXED"),
        *(f"NumberOfChannels={channels}", "SamplingInterval=500"),
        *("[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"),
        *(f"Ch{number}={name},,1,µV" for number, name in enumerate(names, 1)),
    ]
    path.write_text("\n".join(header) + "\n", encoding="utf-8")
    path.with_suffix(".vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")


def _prepare(trials: list[Trial], simulator: SimulatorSettings):
    request = EvaluationRequest(Settings())
    recording = simulate_recording(trials, simulator)
    features = live_features(recording, request.settings.features, (), no_progress)
    kept = select_trials(trials, features.clean, request.margins_s)
    return features, kept, request.spaces(load_voice(), kept.phonemes)


def null(_: Path, options: argparse.Namespace) -> None:
    """No tuning, five times the usual drift, and the default comparison with its every choice."""
    p_values, named = [], 0
    for seed in range(FIRST_SEED, FIRST_SEED + options.data_sets):
        simulator = SimulatorSettings(
            seed=seed, ecog_channels=8, ecog_rate_hz=500, micro_channels=0, tuning=0, drift=5
        )
        trials = make_trials(("a", "i", "u", "e"), 16, seed, trial_s=2.0, rest_s=0.5)
        features, kept, spaces = _prepare(trials, simulator)
        problem = pose_causal(features, kept, spaces, MODELS, Settings().decoder, 5)
        r, accuracy = compare_causal(problem, 40, seed, Sweep()).headline
        p_values.append((accuracy.p_value, r.p_value))
        named += bool(phoneme_tuning(features, kept, seed).named(features.channels))
    of_accuracy, of_r = np.sum(np.array(p_values) < 0.05, axis=0)
    print(
        f"Of {len(p_values)} data sets with no tuning, p < 0.05 in {of_accuracy} (for r, in "
        f"{of_r}), and a channel is called tuned in {named}. Mean p: {np.mean(p_values, 0)[0]:.2f}."
    )


def naming(_: Path, options: argparse.Namespace) -> None:
    """Tuning in one rhythm on 4 of 36 electrodes; 8 vowels, 5 times each."""
    for seed, rhythm in enumerate(("slow", "beta", "high-gamma"), FIRST_SEED):
        simulator = SimulatorSettings(
            seed=seed, ecog_channels=36, ecog_rate_hz=500, micro_channels=0,
            tuned_share=4 / 36, tuned_bands=(rhythm,), tuning=options.tuning,
        )  # fmt: skip
        trials = make_trials(Settings().protocol.phonemes, 40, seed)
        features, kept, spaces = _prepare(trials, simulator)
        tuning = phoneme_tuning(features, kept, seed)
        problem = pose_causal(features, kept, spaces, MODELS, Settings().decoder, 5)
        winner = compare_causal(problem, 1, seed, Sweep()).winner
        print(
            f"Tuned: {rhythm} on {Simulator(simulator).tuned_channels}. Named: "
            f"{tuning.named(features.bands)} on {sorted(tuning.named(features.channels))}. "
            f"Best bands: {winner.bands.name}."
        )


def main() -> None:
    parts = {part.__name__: part for part in (thesis, speed, null, naming)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--minutes", type=int, action="append")
    parser.add_argument("--channels", type=int, default=72)
    parser.add_argument("--phonemes", type=int, default=21)
    parser.add_argument("--data-sets", type=int, default=200)
    parser.add_argument("--tuning", type=float, default=2.0)
    parser.add_argument("--out", type=Path, help="keep the recordings and reports here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder = options.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in options.parts or parts:
            parts[name](folder, options)


if __name__ == "__main__":
    main()
