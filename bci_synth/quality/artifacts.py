"""Periods of high-amplitude artifact, as in Roussel 2021, 5.3.1.5."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream
from bci_synth.core.streams import Samples
from bci_synth.quality.channels import excerpts
from bci_synth.quality.robust import bridge_gaps, robust_sigma

Period = tuple[float, float]  # start and end, in seconds

_TREND_S = 0.5
_THRESHOLD_SIGMAS = 5
_SHARE_OF_CHANNELS = 0.1
_MARGIN_S = 0.5
_BLOCK_S = 10


def find_artifacts(field: RecordedStream) -> tuple[list[Period], list[Period]]:
    """The artifact periods and the gaps of a stream of good neural channels.

    A sample is an artifact when a tenth of the channels lie over 5 robust standard deviations
    from their 500 ms moving average. Its period reaches 500 ms to either side. It takes at least
    three channels: on a short strip, a tenth is one channel, and every beta burst would count.
    """
    rate_hz = field.info.rate_hz
    trend = max(3, round(_TREND_S * rate_hz))
    whole = [x[np.isfinite(x).any(axis=1)] for x in excerpts(field)]
    sigmas = [robust_sigma(_detrended(bridge_gaps(x), trend)) for x in whole if len(x)]
    block = max(trend, round(_BLOCK_S * rate_hz))
    n_channels = len(field.info.channels)
    limits = _THRESHOLD_SIGMAS * np.median(sigmas or [np.full(n_channels, np.inf)], axis=0)
    fewest = max(_SHARE_OF_CHANNELS * n_channels, min(3, n_channels))
    artifacts: list[Period] = []
    gaps: list[Period] = []
    for start in range(0, field.n_samples, block):
        before = min(start, trend)
        samples = field.read(start - before, start + block + trend)
        inside = slice(before, before + block)
        bridged, is_missing = bridge_gaps(samples), np.zeros(len(samples[inside]), bool)
        if bridged is not samples:
            is_missing[:] = ~np.isfinite(samples[inside]).any(axis=1)
        high = _count_beyond(_detrended(bridged, trend)[inside], limits)
        is_artifact = (high >= fewest) & ~is_missing
        _extend(artifacts, is_artifact, start, rate_hz, _MARGIN_S)
        _extend(gaps, is_missing, start, rate_hz, 0)
    return [(max(low, 0), min(high, field.duration_s)) for low, high in artifacts], gaps


def overlaps(periods: list[Period], starts_s: NDArray[np.float64], length_s: float) -> NDArray:
    """Which windows touch one of the periods, which may themselves overlap."""
    lows, highs = np.sort(np.reshape(periods, (-1, 2)), axis=0).T
    return np.searchsorted(lows, starts_s + length_s) > np.searchsorted(highs, starts_s, "right")


@njit(cache=True, nogil=True)
def _detrended(samples: Samples, width: int) -> Samples:
    """Less SciPy's `uniform_filter1d`, which is slow along the first axis."""
    count, before = len(samples), width // 2
    total, out = np.zeros(samples.shape[1]), np.empty(samples.shape, np.float32)
    for row in range(-before - 1, width - before - 1):
        total += samples[_reflected(row, count)]
    for row in range(count):
        entering = samples[_reflected(row + width - before - 1, count)]
        leaving, values = samples[_reflected(row - before - 1, count)], samples[row]
        for c in range(total.size):
            total[c] += np.float64(entering[c]) - leaving[c]
            out[row, c] = values[c] - np.float32(total[c] * (1 / width))
    return out


@njit(cache=True, nogil=True)
def _reflected(row: int, count: int) -> int:
    """The row that stands for one beyond either end."""
    row %= 2 * count
    return row if row < count else 2 * count - 1 - row


@njit(cache=True, nogil=True)
def _count_beyond(samples: Samples, limits: NDArray[np.float64]) -> NDArray[np.int32]:
    """In each row, how many channels exceed their limit."""
    counts = np.empty(len(samples), np.int32)
    for row in range(len(samples)):
        count = 0
        for c in range(limits.size):
            count += abs(samples[row, c]) > limits[c]
        counts[row] = count
    return counts


def _extend(
    periods: list[Period], flags: NDArray[np.bool_], offset: int, rate_hz: float, margin_s: float
) -> None:
    """Add the runs of `flags`, widened by the margin, merging those that touch."""
    edges = offset + np.flatnonzero(np.diff(flags, prepend=False, append=False))
    for low, high in (edges.reshape(-1, 2) / rate_hz + [-margin_s, margin_s]).tolist():
        if periods and low <= periods[-1][1]:
            low = periods.pop()[0]
        periods.append((low, high))
