"""The published offline features (Roussel 2021, 7.2.5.3). They look ahead, so are not causal."""

from collections.abc import Collection, Sequence

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from bci_synth.core.framing import count_frames
from bci_synth.core.model import Rows
from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.evaluation.inputs.features_and_trials import BandSet, Features
from bci_synth.evaluation.validation.metrics import Values
from bci_synth.features.reference import CommonReference
from bci_synth.quality.field import field_potentials
from bci_synth.quality.robust import bridge_gaps
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

FREQUENCIES_HZ = np.geomspace(0.2, 199, 81)
BAND_EDGES_HZ = (0, 1, 5, 10, 15, 20, 30, 40, 90, 200)
LOW_BAND = "0-1 Hz"
_GAMMA, _BETA = 3, 20  # the thesis does not give them; these are the usual ones
_RATE_HZ = 600  # holds the widest wavelet, and whole frames
_PADDING_S = 20  # the slowest wavelet's reach
_SMOOTHING_FRAMES = 20


def morse_features(
    recording: Recording,
    rest: Rows,
    leave_out: Collection[str] = (),
    progress: Progress = no_progress,
) -> Features:
    """Band powers of the ECoG channels, z-scored on the `rest` frames and smoothed."""
    frames = count_frames(recording)
    clean = np.ones(frames, bool)
    blocks: list[Values] = []
    channels: list[str] = []
    bands: list[str] = []
    for stream in recording.streams:
        micro = [stream.info.channels[column] for column in stream.info.columns("micro")]
        if (field := field_potentials(stream, {*leave_out, *micro})) is None:
            continue
        signals, gaps = _referenced(field, frames)
        clean[gaps] = False
        frequencies_hz = FREQUENCIES_HZ[0.45 * field.info.rate_hz > FREQUENCIES_HZ]
        band_of = np.digitize(frequencies_hz, BAND_EDGES_HZ)
        for number, (channel, signal) in enumerate(
            zip(field.info.channels, signals.T, strict=True)
        ):
            power = morse_power(signal, frequencies_hz)
            resting = power[:, rest]
            spread = resting.std(axis=1, keepdims=True)
            power = (power - resting.mean(axis=1, keepdims=True)) / np.where(spread, spread, np.inf)
            for band in np.unique(band_of):
                band_power = power[band_of == band].mean(axis=0)
                blocks.append(uniform_filter1d(band_power, _SMOOTHING_FRAMES))
                channels.append(channel)
                bands.append(f"{BAND_EDGES_HZ[band - 1]}-{BAND_EDGES_HZ[band]} Hz")
            progress("Wavelets", number + 1, signals.shape[1])
    if not blocks:
        raise InputError(
            f"The thesis's analysis needs ECoG, and {recording.name} has no good ECoG channel."
        )
    return Features(
        np.column_stack(blocks), clean, tuple(channels), tuple(bands), thesis_sets(bands)
    )


def thesis_sets(bands: Sequence[str]) -> tuple[BandSet, ...]:
    """The three subsets of 7.3.2.3, given each feature's band."""
    is_low = np.array(bands) == LOW_BAND
    every = BandSet("all bands", np.ones(len(bands), bool))
    return every, BandSet(LOW_BAND, is_low), BandSet("above 1 Hz", ~is_low)


def morse_power(signal: NDArray[np.float32], frequencies_hz: Values) -> NDArray[np.float32]:
    """(frequencies, frames) of a signal at 600 Hz. A sine's power is its squared amplitude."""
    factor, before = _RATE_HZ // FRAME_RATE_HZ, _PADDING_S * FRAME_RATE_HZ
    frames = len(signal) // factor
    size = fft.next_fast_len(frames + 2 * before)
    padding = before * factor, (size - before) * factor - len(signal)
    spectrum = fft.rfft(np.pad(signal - signal.mean(), padding, "reflect"))
    bin_hz = FRAME_RATE_HZ / size
    power = np.empty((len(frequencies_hz), frames), np.float32)
    for row, peak_hz in zip(power, frequencies_hz, strict=True):
        first = int(0.3 * peak_hz / bin_hz) + 1
        stop = min(int(1.8 * peak_hz / bin_hz), len(spectrum))
        ratio = (np.arange(first, stop) * bin_hz / peak_hz).astype(np.float32)
        wavelet = 2 * np.exp(_BETA * np.log(ratio) + _BETA / _GAMMA * (1 - ratio**_GAMMA))
        # Folding the spectrum onto 100 Hz samples the transform once a frame, at a sixth the cost.
        filtered = np.zeros(-(-stop // size) * size, np.complex64)
        filtered[first:stop] = spectrum[first:stop] * wavelet
        transform = fft.ifft(filtered.reshape(-1, size).sum(axis=0))[before : before + frames]
        row[:] = np.abs(transform / factor) ** 2
    return power


def _referenced(field: RecordedStream, frames: int) -> tuple[NDArray[np.float32], Rows]:
    """(samples, channels) less their median, at 600 Hz, and the frames that have no samples."""
    count, rate_hz = len(field.info.channels), field.info.rate_hz
    reference, good = CommonReference(median=True), np.ones(count, bool)
    resampler = soxr.ResampleStream(rate_hz, _RATE_HZ, count)
    block = max(round(10 * rate_hz), 1)
    parts, gaps = [], [np.arange(int(field.duration_s * FRAME_RATE_HZ + 1e-6), frames)]
    origin = None  # taken off first, so that no filter rings on the electrodes' offsets
    for start in range(0, field.n_samples, block):
        samples = field.read(start, start + block)
        missing = start + np.flatnonzero(~np.isfinite(samples).any(axis=1))
        gaps.append(np.minimum(missing * FRAME_RATE_HZ / rate_hz, frames - 1).astype(np.intp))
        samples = bridge_gaps(samples)
        origin = samples.mean(axis=0) if origin is None else origin
        samples = np.ascontiguousarray(reference.process(samples - origin, good), np.float32)
        parts.append(resampler.resample_chunk(samples, last=start + block >= field.n_samples))
    signals = np.concatenate(parts)[: frames * _RATE_HZ // FRAME_RATE_HZ]
    short = frames * _RATE_HZ // FRAME_RATE_HZ - len(signals)
    return np.pad(signals, ((0, short), (0, 0)), "edge"), np.concatenate(gaps)
