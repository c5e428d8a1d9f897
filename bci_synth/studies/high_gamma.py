"""Offline high gamma: the Hilbert amplitudes of eight Gaussian bands."""

from typing import Literal

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft, ndimage, stats

from bci_synth.core.recording import RecordedStream
from bci_synth.features.reference import CommonReference
from bci_synth.studies.inputs import Subject
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

CENTRES_HZ = (73.0, 79.5, 87.8, 96.9, 107.0, 118.1, 130.4, 144.0)
_LOWEST_RATE_HZ = 350
_RATE_HZ = 400
_NOTCH_SD_HZ = 1.0
_DESPIKE_SD = 10.0
_GAP_MARGIN_FRAMES = 50  # the notches ring where the hum breaks off


class GaussianBands:
    """Band amplitudes of (..., samples), with no delay, from one Fourier transform."""

    def __init__(self, samples: NDArray[np.float32], rate_hz: int) -> None:
        self.frames = samples.shape[-1] * FRAME_RATE_HZ // rate_hz
        self._padded = fft.next_fast_len(self.frames + FRAME_RATE_HZ, real=True)
        self._size = self._padded * rate_hz // FRAME_RATE_HZ
        self.spectrum = fft.rfft(samples, self._size)
        self.hertz = fft.rfftfreq(self._size, 1 / rate_hz)

    def amplitude(self, centre_hz: float, sd_hz: float) -> NDArray[np.float32]:
        """The analytic signal's magnitude, averaged over each frame: (..., frames)."""
        low, high = np.searchsorted(self.hertz, (centre_hz - 4 * sd_hz, centre_hz + 4 * sd_hz))
        gain = np.exp(-0.5 * ((self.hertz[low:high] - centre_hz) / sd_hz) ** 2).astype(np.float32)
        # Moving the band down to 0 Hz keeps its magnitude, and few samples then carry it.
        per_frame = fft.next_fast_len(max(-(-int(high - low) // self._padded), 2))
        band = self.spectrum[..., low:high] * gain
        magnitude = np.abs(fft.ifft(band, self._padded * per_frame, norm="forward"))
        total = sum(
            magnitude[..., k : self.frames * per_frame : per_frame] for k in range(per_frame)
        )
        return np.asarray(total) * np.float32(2 / self._size / per_frame)


def high_gamma(
    subject: Subject, combine: Literal["mean", "component"] = "mean"
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """(frames, channels) of z-scores, and which frames are clear of gaps (the others hold 0).

    The bands are averaged, or despiked and projected on their first principal component.
    """
    check_rate(subject)
    samples, known = _resampled_steps(subject.stream)
    if known.sum() < FRAME_RATE_HZ:
        raise InputError(f"{subject.recording.name} has under a second without missing samples.")
    samples = CommonReference(median=False).process(samples, np.ones(samples.shape[1], bool))
    values = np.zeros((len(known), samples.shape[1]), np.float32)
    for first in range(0, samples.shape[1], 16):
        bands = GaussianBands(np.ascontiguousarray(samples[:, first : first + 16].T), _RATE_HZ)
        bands.spectrum *= _shaping(bands.hertz, subject)
        amplitudes = np.stack([bands.amplitude(hz, 0.55 * np.sqrt(hz)) for hz in CENTRES_HZ], 1)
        amplitudes = amplitudes[..., : len(known)].compress(known, axis=-1)
        merged = amplitudes.mean(axis=1) if combine == "mean" else _first_component(amplitudes)
        values[known, first : first + 16] = _z_scores(merged).T
    return values, known


def check_rate(subject: Subject) -> None:
    if (rate_hz := subject.stream.info.rate_hz) < _LOWEST_RATE_HZ:
        raise InputError(
            f"High gamma needs a rate of at least {_LOWEST_RATE_HZ} Hz, and "
            f"{subject.recording.name} has {rate_hz:g} Hz. Give the raw recording."
        )


def windows(values: NDArray, frames: NDArray[np.intp], offsets: NDArray[np.intp]) -> NDArray:
    """(frames, offsets x channels): the values at these offsets from each frame."""
    rows = np.clip(frames[:, None] + offsets, 0, len(values) - 1)
    return values[rows].reshape(len(frames), -1)


def responsive_channels(
    speech: NDArray[np.floating], silence: NDArray[np.floating], least_t: float
) -> NDArray[np.intp]:
    """Those whose Welch's |t| between two sets of frames passes: the best 2 to 96 of them."""
    moments = [
        (frames.mean(axis=0), frames.std(axis=0, ddof=1) + 1e-9, len(frames))
        for frames in (speech, silence)
    ]
    size = np.abs(stats.ttest_ind_from_stats(*moments[0], *moments[1], equal_var=False).statistic)
    return np.sort(np.argsort(-size)[: np.clip(np.count_nonzero(size > least_t), 2, 96)])


def _resampled_steps(stream: RecordedStream) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """The changes from sample to sample, in which no offset rings at a gap or at either end."""
    rate_hz, channels = stream.info.rate_hz, len(stream.info.channels)
    resampler = soxr.ResampleStream(rate_hz, _RATE_HZ, channels)
    missing = np.zeros(int(stream.duration_s * FRAME_RATE_HZ) + 1, bool)
    parts, block = [], round(2 * rate_hz)
    for start in range(0, stream.n_samples, block):
        samples = stream.read(start - 1, start + block)
        with np.errstate(invalid="ignore"):
            steps = np.diff(samples, axis=0, prepend=samples[: int(start == 0)])
            gap = np.flatnonzero(~np.isfinite(steps.sum(axis=1)))
        missing[((start + gap) * FRAME_RATE_HZ / rate_hz).astype(int)] = True
        steps[gap] = 0
        parts.append(resampler.resample_chunk(steps, last=start + block >= stream.n_samples))
    resampled = np.concatenate(parts)
    known = ~ndimage.maximum_filter1d(missing, 2 * _GAP_MARGIN_FRAMES + 1)
    return resampled, known[: len(resampled) * FRAME_RATE_HZ // _RATE_HZ]


def _shaping(hertz: NDArray[np.float64], subject: Subject) -> NDArray[np.float32]:
    """Undoes the tilt that taking steps gave the spectrum, and notches the mains' harmonics."""
    gain = 0.5 / np.sin(np.pi * hertz.clip(20) / subject.stream.info.rate_hz)
    for hum_hz in np.outer(subject.recording.mains_hz or (50, 60), (1, 2, 3)).ravel():
        gain *= -np.expm1(-0.5 * ((hertz - hum_hz) / _NOTCH_SD_HZ) ** 2)
    return gain.astype(np.float32)


def _z_scores(values: NDArray[np.float32]) -> NDArray[np.float32]:
    spread = values.std(axis=-1, keepdims=True)
    return (values - values.mean(axis=-1, keepdims=True)) / np.where(spread > 0, spread, 1)


def _first_component(amplitudes: NDArray[np.float32]) -> NDArray[np.float32]:
    """(channels, bands, frames) to (channels, frames)."""
    scores = np.tanh(_z_scores(amplitudes) / _DESPIKE_SD)
    component = np.linalg.eigh(scores @ scores.transpose(0, 2, 1))[1][:, :, -1]
    component *= np.sign(component.sum(axis=1, keepdims=True))
    return (component[:, None] @ scores)[:, 0]
