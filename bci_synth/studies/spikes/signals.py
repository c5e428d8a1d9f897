"""Spike times and slow potentials, from one pass over the raw microelectrodes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_synth.core.framing import Block, samples_before
from bci_synth.features.reference import CommonReference
from bci_synth.features.spikes import SpikeFeatures
from bci_synth.settings import FeatureSettings
from bci_synth.studies.inputs import Subject
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.progress import Progress
from corpora.tables import SECONDS, read_table

BIN_RATE_HZ = 20
_DETECTION = FeatureSettings(spike_threshold_sd=5.0, spike_window_s=0.01)
_SLOW_HZ = 1.0
_BLOCK_FRAMES = 20


@dataclass(frozen=True)
class Unit:
    name: str
    channel: int  # a column of the subject's stream
    times_s: NDArray[np.float64]


def scan(
    subject: Subject, detect: bool, progress: Progress
) -> tuple[list[Unit], NDArray[np.float64], NDArray[np.bool_]]:
    """Each channel's threshold crossings, the (frames, channels) slow LFP, and the known frames."""
    stream, channels = subject.stream, len(subject.channels)
    rate_hz, total = stream.info.rate_hz, int(stream.duration_s * FRAME_RATE_HZ)
    detector, reference = SpikeFeatures(_DETECTION, channels, rate_hz), CommonReference(median=True)
    good = np.ones(channels, bool)
    counts, level = np.zeros((total, channels), np.int8), np.zeros((total, channels))
    for first in range(0, total, _BLOCK_FRAMES):
        frames = range(first, min(first + _BLOCK_FRAMES, total))
        start = samples_before(first, rate_hz)
        block = stream.read(start, samples_before(frames.stop, rate_hz))
        for frame in frames:
            low, high = (samples_before(edge, rate_hz) - start for edge in (frame, frame + 1))
            samples = reference.process(block[low:high], good)
            level[frame] = np.full(len(samples), 1 / len(samples), np.float32) @ samples
            if detect:
                rates_hz = detector.process(Block.of_frame(samples), good)[0, 0]
                counts[frame] = np.rint(np.fmax(rates_hz, 0) * len(samples) / rate_hz)
        if first % (25 * _BLOCK_FRAMES) == 0 or frames.stop == total:
            progress("Reading the microelectrodes", frames.stop, total)
    known = np.isfinite(level.sum(axis=1))
    if known.sum() < FRAME_RATE_HZ:
        raise InputError(f"{subject.recording.name} has under a second without missing samples.")
    level = np.where(known[:, None], level - level[known].mean(axis=0), 0)
    sections = signal.butter(4, _SLOW_HZ, fs=FRAME_RATE_HZ, output="sos")
    centres_s = (np.arange(total) + 0.5) / FRAME_RATE_HZ
    units = [
        Unit(name, k, centres_s.repeat(counts[:, k])) for k, name in enumerate(subject.channels)
    ]
    return units, signal.sosfiltfilt(sections, level, axis=0), known


def read_units(path: Path | str, subject: Subject) -> list[Unit]:
    """Sorted spikes, one a row: time, unit and channel. Those of bad channels are left out."""
    table = read_table(path, ("time", "unit", "channel"), {"time_s": "time"})
    times_s = table.numbers("time", SECONDS)
    spikes: dict[tuple[str, str], list[float]] = {}
    keys = zip(table.texts("channel"), table.texts("unit"), strict=True)
    for row, (channel, unit) in enumerate(keys):
        if channel in subject.bad_channels:
            continue
        if channel not in subject.channels:
            raise InputError(
                f"{table.where(row)}: there is no microelectrode {channel!r}. "
                f"Name them as the recording does, such as {subject.channels[0]!r}."
            )
        if not 0 <= times_s[row] <= subject.recording.duration_s:
            raise InputError(
                f"{table.where(row)}: {times_s[row]:g} s is outside the recording. "
                "Give seconds from its first sample."
            )
        spikes.setdefault((channel, unit), []).append(times_s[row])
    return [
        Unit(f"{channel} {unit}", subject.channels.index(channel), np.sort(own))
        for (channel, unit), own in sorted(spikes.items())
    ]


def bin_counts(units: list[Unit], bins: int) -> NDArray[np.float64]:
    """(bins, units) of spikes in each 50 ms."""
    edges_s = np.arange(bins + 1) / BIN_RATE_HZ
    return np.column_stack([np.histogram(unit.times_s, edges_s)[0] for unit in units]).astype(float)
