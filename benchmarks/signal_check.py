"""Planted leaks and bad channels, in simulated signals. The human speech is real."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.quality.channels import find_bad_channels
from bci_synth.quality.contamination import check_contamination
from bci_synth.quality.monitor import ContaminationMonitor
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.simulator import simulate_recording
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import load_voice
from benchmarks.outside_data import outside
from calibration.trials import Trial, to_frames

RATE_HZ = 2000
SOUND_HZ = 16_000
RECORDINGS = 100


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


def leaks(has_live: bool, **settings: float) -> dict[str, str]:
    """Every other recording hears a human voice in place of ours."""
    found, published, warned = 0, 0, 0
    for seed in seeds(RECORDINGS):
        speech = outside("french_read") if seed % 2 else None
        recording = simulate(seed, speech, ecog_channels=36, **settings)
        check = check_contamination(recording, recording.streams[1])
        found += check.result.found
        published += check.streams[0].spectrogram.p_value < 0.05
        warned += has_live and np.isfinite(first_warning(recording, drift=50e-6))
    return {
        "Found by `check`": str(found),
        "By the shuffle test alone": str(published),
        "By the live monitor": str(warned) if has_live else "not run",
    }


def bad_channels() -> dict[str, str]:
    found, rejected = 0, 0
    for seed in seeds(RECORDINGS, 6000):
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
        named = set(find_bad_channels(whole))
        found += len(named & truth)
        rejected += len(named - truth)
    return {"Found by `check`": f"{found} channels, and {rejected} good ones"}


def table() -> list[dict[str, str]]:
    cases = {
        "A leak of 3 µV in a third of the channels": leaks(True, leak_uv=3),
        "No leak; high gamma follows the loudness": leaks(True),
        "No leak; high gamma follows the phoneme": leaks(False, gamma_uv=0),
        "Six bad channels among 72": bad_channels(),
    }
    return [{"Each recording has": name, **cells} for name, cells in cases.items()]
