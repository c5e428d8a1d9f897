"""The figures of docs/evaluation.md, but for false alarms. All but `spikes` are simulated.

python -m benchmarks.evaluation PART... [--release CHECKOUT] [--out FOLDER]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import uniform_filter1d
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from bci_synth import evaluate_decoding
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.decoder import filtering_decoders
from bci_synth.evaluation.analyses.linear_trials import LinearTrials, pose_linear
from bci_synth.evaluation.inputs.band_sets import live_features
from bci_synth.evaluation.inputs.request import EvaluationRequest
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.metrics import correlation
from bci_synth.evaluation.validation.tuning import phoneme_tuning
from bci_synth.settings import Settings, SimulatorSettings
from bci_synth.simulation.simulator import Simulator, simulate_recording
from bci_synth.studies import write_example
from bci_synth.synthesis.voice import load_voice
from calibration.protocols.scheduled import shuffled_blocks
from calibration.trial_table import write_trials
from calibration.trials import Trial
from corpora.progress import no_progress

FIRST_SEED = 7000
HERE = Path(__file__).parents[1]


def make_trials(phonemes, count, seed, trial_s=5.0, rest_s=1.0):
    order = shuffled_blocks(phonemes, -(-count // len(phonemes)), seed)[:count]
    return [Trial(rest_s + i * (trial_s + rest_s), trial_s, p) for i, p in enumerate(order)]


def timed_command(label: str, folder: Path, release: Path | None, *arguments: object) -> None:
    """Run `bci-synth evaluate` in a process of its own, from start-up to the written report."""
    for name, code in {"this": HERE, "release": release}.items():
        if code is None:
            continue
        out = Path(tempfile.mkdtemp(prefix=name, dir=folder))
        command = [sys.executable, "-m", "bci_synth", "evaluate", *arguments, "--out", out]
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **_in(code))
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        print(
            f"{label}, {name}: {time.perf_counter() - began:.0f} s, "
            f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
            f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB. {summary['verdict']}",
            flush=True,
        )


def _in(code: Path) -> dict:
    return {"cwd": code, "env": os.environ | {"PYTHONPATH": str(code.resolve())}}


def thesis(folder: Path, options: argparse.Namespace) -> None:
    """63 trials of 3 s, 639 features, 25 MELs, leave-one-out and 100 permutations."""
    voice, random = load_voice(), np.random.default_rng(FIRST_SEED)
    rows = [voice.index(p) for p in shuffled_blocks(voice.phonemes, 3, FIRST_SEED)]
    targets = np.repeat(voice.mel[rows], 300, axis=0)
    features = uniform_filter1d(random.normal(size=(len(targets), 639)), 20, axis=0)
    features[:, :40] += 0.05 * targets / targets.std(axis=0) @ random.normal(size=(25, 40))
    path = folder / "thesis.npz"
    np.savez(path, features=features, targets=targets, rate_hz=100, simulated=True)
    timed_command(
        "Thesis size, from features", folder, options.release, path, "--profile", "thesis"
    )


def speed(folder: Path, options: argparse.Namespace) -> None:
    """The default comparison of 21 phonemes, from a BrainVision file of 2 kHz ECoG."""
    for minutes in options.minutes or [10]:
        trials = make_trials(load_voice().phonemes[: options.phonemes], 10 * minutes, FIRST_SEED)
        name = f"speed_{minutes}_{options.channels}_{options.phonemes}"
        if not (folder / f"{name}.vhdr").exists():
            write_brainvision(folder / f"{name}.vhdr", trials, options.channels)
        write_trials(folder / f"{name}.tsv", trials)
        arguments = folder / f"{name}.vhdr", "--events", folder / f"{name}.tsv"
        timed_command(
            f"{minutes} minutes, {options.channels} channels", folder, options.release, *arguments
        )


def write_brainvision(path: Path, trials: list[Trial], channels: int) -> None:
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


def speech(folder: Path, options: argparse.Namespace) -> None:
    """13 minutes of 128 channels at 1 kHz, against the microphone."""
    if not (made := folder / "speech").exists():
        write_example("phonemes", duration_s=780, channels=128, out=made)
    arguments = made / "recording.nwb", "--targets", "speech", "--microphone", made / "audio.wav"
    timed_command("Speech", folder, options.release, *arguments)


def spikes(folder: Path, options: argparse.Namespace) -> None:
    """Real spike counts Y and kinematics X at 20 Hz, beside scikit-learn on the same five folds."""
    data = loadmat(options.spikes)
    counts, movement = data["Y"].astype(np.float32), data["X"]
    np.savez(folder / "spikes.npz", features=counts, targets=movement, rate_hz=20)
    for each in evaluate_decoding(folder / "spikes.npz", out=folder / "spikes")["candidates"]:
        print(f"{each['model']}, {each['lags']} lags: r = {each['r']:.4f}")
    alphas = np.array([1e2, 1e3, 3e3, 1e4])
    for lags in (9, 12, 14, 16, 20):
        # One fit serves all the penalties, as each copy of the targets gets its own.
        model = make_pipeline(StandardScaler(), Ridge(alphas.repeat(movement.shape[1])))
        copies = np.tile(movement, len(alphas))
        decoded = cross_val_predict(model, Context(lags, 1).of(counts), copies, cv=5)
        r = correlation(decoded, copies).reshape(len(alphas), -1).mean(axis=1)
        print(f"scikit-learn, {lags} lags: r = {r.max():.4f}, best alpha {alphas[r.argmax()]:g}")


def classes(folder: Path, _: argparse.Namespace) -> None:
    """98 trials of 7 classes, with one row of 64 correlated features each."""
    scores = []
    for seed in range(FIRST_SEED, FIRST_SEED + 10):
        random = np.random.default_rng(seed)
        labels = random.permutation(np.arange(98) % 7)
        noise = random.normal(size=(98, 64)) + random.normal(size=(98, 4)) @ random.normal(
            0, 0.5, (4, 64)
        )
        features = noise + random.normal(0, 0.4, (7, 64))[labels]
        np.savez(
            folder / "classes.npz",
            features=features,
            targets=np.eye(7)[labels],
            trials=range(98),
            rate_hz=1,
        )
        with mock.patch("bci_synth.report.figures.render_png", return_value=b""):
            summary = evaluate_decoding(
                folder / "classes.npz", permutations=1, out=folder / f"classes{seed}"
            )
        scores.append((summary["accuracy"], summary["baseline"]["value"]))
    print("Ours {:.1%}, shrinkage LDA {:.1%}.".format(*np.mean(scores, axis=0)))


def power(_: Path, options: argparse.Namespace) -> None:
    """How often weak tuning is found, in shuffled blocks under drift."""
    for name, code in {"this": HERE, "release": options.release}.items():
        if code is not None:
            print(f"{name}: ", end="", flush=True)
            subprocess.run(
                [sys.executable, "-P", HERE / "benchmarks" / "drifting.py"], check=True, **_in(code)
            )


def _prepare(trials: list[Trial], simulator: SimulatorSettings):
    request = EvaluationRequest(Settings())
    recording = simulate_recording(trials, simulator)
    features = live_features(recording, request.settings.features, (), no_progress)
    kept = request.select(trials, features.clean)
    return features, kept, request.spaces(load_voice(), kept.phonemes)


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
        problem = pose_linear(features, kept, spaces, filtering_decoders(), Settings().decoder)
        winner = LinearTrials(features, problem, Options(), Executor()).decode().winner
        print(
            f"Tuned: {rhythm} on {Simulator(simulator).tuned_channels}. Named: "
            f"{tuning.named(features.bands)} on {sorted(tuning.named(features.channels))}. "
            f"Best bands: {winner.bands.name}."
        )


def main() -> None:
    parts = {
        part.__name__: part for part in (thesis, speed, speech, spikes, classes, power, naming)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--minutes", type=int, action="append")
    parser.add_argument("--channels", type=int, default=72)
    parser.add_argument("--phonemes", type=int, default=21)
    parser.add_argument("--release", type=Path, help="another checkout, to measure beside this one")
    parser.add_argument("--spikes", type=Path, help="contdata95.mat")
    parser.add_argument("--tuning", type=float, default=2.0)
    parser.add_argument("--out", type=Path, help="keep the recordings and reports here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder = (options.out or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for name in options.parts:
            parts[name](folder, options)


if __name__ == "__main__":
    main()
