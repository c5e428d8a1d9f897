"""The figures of docs/signal-check.md. All brain signals are simulated.

python -m benchmarks.signal_check [PART]... [--speech FOLDER] [--recordings N]

With --speech, every other recording hears the folder's WAV files in place of our own voice.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.quality.channels import check_channels, find_bad_channels
from bci_synth.quality.contamination import check_contamination
from bci_synth.quality.microphone import find_microphone
from bci_synth.quality.monitor import ContaminationMonitor
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import Simulator, simulate_recording
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import load_voice
from calibration.trials import Trial, to_frames

RATE_HZ = 2000
SOUND_HZ = 16_000


def seeds(count: int, first: int = 5000) -> range:
    return range(first, first + count)


def own_voice(seed: int, seconds: int) -> tuple[list[Trial], np.ndarray]:
    """Vowels of 3 s with rests of 2 s, at the built-in voice's constant pitch."""
    voice, random = load_voice(), np.random.default_rng(seed)
    trials = [
        Trial(at, 3, str(random.choice(voice.phonemes[:8]))) for at in range(1, seconds - 3, 5)
    ]
    rows, gain = np.zeros(to_frames(seconds), int), np.zeros(to_frames(seconds))
    for trial in trials:
        rows[to_frames(trial.onset_s) :] = voice.index(trial.phoneme)
        gain[to_frames(trial.onset_s) : to_frames(trial.end_s)] = 1
    sound = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz).process(voice.mel[rows], 1.0, gain)
    return trials, soxr.resample(sound, voice.rate_hz, SOUND_HZ)


@cache
def speech_in(folder: Path) -> np.ndarray:
    parts = [
        soxr.resample(*soundfile.read(path), SOUND_HZ) for path in sorted(folder.glob("*.wav"))
    ]
    return np.concatenate([0.06 * part / part.std() for part in parts])


def human_voice(seed: int, seconds: int, folder: Path) -> tuple[list[Trial], np.ndarray]:
    speech = speech_in(folder)
    sound = np.roll(speech, np.random.default_rng(seed).integers(len(speech)))
    sound = np.resize(sound, seconds * SOUND_HZ)
    is_loud = sound.reshape(-1, SOUND_HZ // 10).std(axis=1) > 0.02
    edges_s = np.flatnonzero(np.diff(is_loud, prepend=False, append=False)).reshape(-1, 2) / 10
    return [Trial(start, end - start, "a") for start, end in edges_s], sound


def simulate(
    seed: int, speech: Path | None, seconds: int = 60, gamma_uv: float = 8, **settings: float
) -> Recording:
    """A participant whose high gamma is tuned, and also follows the sound's envelope at once."""
    trials, sound = human_voice(seed, seconds, speech) if speech else own_voice(seed, seconds)
    chosen = SimulatorSettings.model_validate(
        {"seed": seed, "micro_channels": 0, "artifacts_per_minute": 1, **settings}
    )
    recording = simulate_recording(trials, chosen, duration_s=seconds, sound=sound)
    grid, random = recording.streams[0], np.random.default_rng(seed)
    samples = grid.read()
    power = np.convolve(soxr.resample(sound, SOUND_HZ, RATE_HZ) ** 2, np.ones(100), "same")
    half = random.permutation(samples.shape[1])[: samples.shape[1] // 2]
    band = signal.butter(4, (70, 200), "bandpass", fs=RATE_HZ, output="sos")
    gamma = signal.sosfilt(band, random.standard_normal((len(half), len(samples)))).T
    samples[:, half] += gamma_uv * gamma / gamma.std() * np.sqrt(power / power.mean())[:, None]
    return replace(
        recording, streams=(RecordedStream.from_array(grid.info, samples), *recording.streams[1:])
    )


def leaky_channels(seed: int, **settings: float) -> set[str]:
    chosen = SimulatorSettings.model_validate({"seed": seed, "micro_channels": 0, **settings})
    return set(Simulator(chosen).leaky_channels)


def first_warning(recording: Recording, delay_s: float = 0.03, drift: float = 0) -> float:
    """Seconds until the live monitor warns, or infinity. The sound leads, as in the loop."""
    grid, microphone = recording.streams
    monitor = ContaminationMonitor(grid.info, SOUND_HZ)
    for second in range(int(grid.duration_s) - 1):
        start = round((second * (1 + drift) + delay_s) * SOUND_HZ)
        samples = grid.read(second * RATE_HZ, (second + 1) * RATE_HZ)
        result = monitor.update(samples, microphone.read(start, start + SOUND_HZ))
        if result and result.found:
            return second + 1
    return np.inf


def detection(count: int, speech: Path | None) -> None:
    for leak_uv in (3, 0):
        tally: Counter[str] = Counter()
        warned_s: dict[bool, list[float]] = {False: [], True: []}
        for seed in seeds(count):
            is_human = bool(speech and seed % 2)
            settings = {"ecog_channels": 36, "leak_uv": leak_uv}
            recording = simulate(seed, speech if is_human else None, **settings)
            check = check_contamination(recording, recording.streams[1])
            published = check.streams[0].spectrogram
            named, truth = set(check.result.channels), leaky_channels(seed, **settings)
            tally["found"] += check.result.found
            tally["shuffle test alone at p < 0.05"] += published.p_value < 0.05
            tally["shuffle test alone at p < 0.01"] += published.p_value < 0.01
            tally["leaky channels"] += len(truth)
            tally["of those named"] += len(named & truth)
            tally["others named"] += len(named - truth)
            warned_s[is_human].append(first_warning(recording, drift=50e-6))
        print(f"Leak of {leak_uv} µV, {count} recordings: {dict(tally)}", flush=True)
        for is_human, times_s in warned_s.items():
            if times_s:
                print(
                    f"  live, {'human' if is_human else 'own'} voice: warned in "
                    f"{np.isfinite(times_s).sum()} of {len(times_s)}; median "
                    f"{np.median(times_s):g} s, latest {max(times_s):g} s"
                )


def tuning_only(count: int, speech: Path | None) -> None:
    """No leak, and no high gamma but the simulator's own."""
    tally: Counter[str] = Counter()
    for seed in seeds(count):
        recording = simulate(seed, speech if seed % 2 else None, gamma_uv=0, ecog_channels=36)
        check = check_contamination(recording, recording.streams[1])
        tally["found"] += check.result.found
        tally["shuffle test alone at p < 0.05"] += check.streams[0].spectrogram.p_value < 0.05
    print(f"No leak, tuning only, {count} recordings: {dict(tally)}", flush=True)


def long_sessions(count: int, speech: Path | None) -> None:
    sessions = max(1, count // 20)
    recordings = (simulate(seed, None, 1800, ecog_channels=16) for seed in seeds(sessions))
    alarms = sum(np.isfinite(first_warning(recording)) for recording in recordings)
    print(f"Live monitor, no leak: {alarms} false alarms in {sessions} sessions of 30 minutes")


def references(count: int, speech: Path | None) -> None:
    for reference in ("none", "median", "regression"):
        found, channels, indices = 0, [], []
        for seed in seeds(max(1, count // 20)):
            recording = simulate(seed, speech, leak_uv=3)
            check = check_contamination(recording, recording.streams[1], reference=reference)
            published = check.streams[0].spectrogram
            found += check.result.found
            channels.append(len(check.result.channels))
            indices.append((published.index, published.shuffled.mean()))
        index, chance = np.mean(indices, axis=0)
        print(
            f"Reference {reference}: index {index:.2f} (shuffled {chance:.2f}), "
            f"{np.mean(channels):.0f} channels named, found in {found} of {len(indices)}"
        )


def bad_channels(count: int, speech: Path | None) -> None:
    tally: Counter[str] = Counter()
    for seed in seeds(count, 6000):
        recording = simulate(seed, None, 10, activation=3, tuning=3)
        grid, random = recording.streams[0], np.random.default_rng(seed)
        samples = grid.read()
        planted = flat, noisy, clipped, humming, left, right = random.permutation(72)[:6]
        samples[:, flat] = random.normal(0, 1, len(samples))
        samples[:, noisy] += random.normal(0, 100, len(samples))
        samples[:, clipped] = np.clip(5 * samples[:, clipped], -200, 200)
        samples[:, humming] += 300 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / RATE_HZ)
        samples[:, left] = samples[:, right] + random.normal(0, 1, len(samples))
        truth = {grid.info.channels[column] for column in planted}
        whole = replace(recording, streams=(RecordedStream.from_array(grid.info, samples),))
        brief = {v.name for v in check_channels(samples[2000:6000], grid.info, 50) if not v.good}
        for name, found in (("10 s", set(find_bad_channels(whole))), ("2 s", brief)):
            tally[f"{name}: found"] += len(found & truth)
            tally[f"{name}: good ones rejected"] += len(found - truth)
    print(f"{6 * count} planted among {72 * count} channels: {dict(tally)}")
    looks: Counter[str] = Counter()
    for seed in seeds(max(1, count // 5), 7000):
        settings = SimulatorSettings(seed=seed, ecog_channels=0, artifacts_per_minute=10)
        (array,) = simulate_recording([Trial(0, 2, "a")], settings, duration_s=2).streams
        verdicts = check_channels(array.read(), array.info)
        looks.update(verdict.problem or verdict.crossings.looks_like for verdict in verdicts)
    print(f"Healthy microelectrodes, 2 s each: {dict(looks)}")


def speed(count: int, speech: Path | None) -> None:
    import mne

    recording = simulate(0, speech, 600, leak_uv=3)
    grid, microphone = recording.streams[0], find_microphone(recording)
    assert microphone
    with tempfile.TemporaryDirectory() as folder:
        info = mne.create_info(list(grid.info.channels), RATE_HZ, "ecog")
        raw = mne.io.RawArray(1e-6 * grid.read().T, info, verbose="error")
        raw.save(Path(folder, "r_raw.fif"), verbose="error")
        soundfile.write(Path(folder, "r.wav"), microphone.read(), SOUND_HZ)
        command = ["check", f"{folder}/r_raw.fif", "--microphone", f"{folder}/r.wav"]
        before, start = sum(os.times()[2:4]), time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "bci_synth", *command, "--out", f"{folder}/out"],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        wall_s, cpu_s = time.perf_counter() - start, sum(os.times()[2:4]) - before
    print(f"check, 10 minutes of 72 channels: {wall_s:.1f} s ({cpu_s:.1f} s of CPU)")

    monitor, start = ContaminationMonitor(grid.info, SOUND_HZ), time.process_time()
    for second in range(100):
        sound = microphone.read(second * SOUND_HZ, (second + 1) * SOUND_HZ)
        monitor.update(grid.read(second * RATE_HZ, (second + 1) * RATE_HZ), sound)
    print(f"Live monitor: {10 * (time.process_time() - start):.1f} ms of CPU a second")
    for stream in simulate_recording([], duration_s=2).streams:
        samples, start = stream.read(), time.process_time()
        for _ in range(5):
            check_channels(samples, stream.info, 50)
        cpu_ms = 200 * (time.process_time() - start)
        print(f"Verdicts on 2 s of {stream.info.name}: {cpu_ms:.0f} ms of CPU")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (bad_channels, detection, tuning_only, long_sessions, references, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--speech", type=Path)
    parser.add_argument("--recordings", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.recordings, arguments.speech)
