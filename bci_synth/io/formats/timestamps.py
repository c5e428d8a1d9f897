"""From a timestamp for each sample to a true rate and the segments between gaps."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from bci_synth.io.formats.content import FileStream, ReadBlock, Section

_MAX_TIMESTAMPS = 1_000_000  # of a longer series, only evenly spaced ones are loaded
_LOOK_AROUND_S = 2.0


def sections_from_timestamps(
    timestamps_s: Any, read: ReadBlock, nominal_rate_hz: float | None = None
) -> tuple[float, list[Section]]:
    """The rate that the timestamps (an array or HDF5 dataset) show, and the segments.

    The nominal rate is kept where it errs by under a sample, or under what jitter could explain.
    """
    n_samples = len(timestamps_s)
    step = math.ceil(n_samples / _MAX_TIMESTAMPS)
    times_s = np.asarray(timestamps_s[::step], np.float64)
    if n_samples < 3 or not times_s[-1] > times_s[0]:
        if not nominal_rate_hz:
            raise ValueError("a series has too few distinct timestamps to give a rate")
        return nominal_rate_hz, [Section(float(times_s[0]), n_samples, read)]
    cuts = _gaps(times_s, _period_s(times_s, nominal_rate_hz and step / nominal_rate_hz), step)
    pieces = [
        (np.arange(low, high) * float(step), times_s[low:high])
        for low, high in pairwise([0, *cuts, len(times_s)])
    ]
    # One slope for all the segments, by least squares.
    index = np.concatenate([i - i.mean() for i, _ in pieces])
    centred_s = np.concatenate([t - t.mean() for _, t in pieces])
    rate_hz = float(index @ index / (index @ centred_s))
    jitter_s = float(np.std(centred_s - index / rate_hz))
    nominal_hz = nominal_rate_hz or round(rate_hz, 4)
    if abs(n_samples / rate_hz - n_samples / nominal_hz) < max(0.5 / nominal_hz, jitter_s):
        rate_hz = nominal_hz
    edges = [0, *(_exact_cut(timestamps_s, cut, step) for cut in cuts), n_samples]
    return rate_hz, [
        Section(round(float(t.mean() - (i.mean() - first) / rate_hz), 9), last - first, read, first)
        for (i, t), (first, last) in zip(pieces, pairwise(edges), strict=True)
    ]


def sections_from_counter(
    numbers: Any, rate_hz: float, read: ReadBlock, notes: list[str]
) -> list[Section]:
    """The runs between lost samples, by the amplifier's own number for each sample."""
    breaks = [0]
    for first in range(0, len(numbers), _MAX_TIMESTAMPS):
        steps = np.diff(numbers[first : first + _MAX_TIMESTAMPS + 1].astype(np.int64))
        breaks += (first + 1 + np.flatnonzero(steps != 1)).tolist()
        if (steps < 1).any():
            notes.append(
                "The sample counter stands still or goes back, so the samples follow by their "
                "order. Markers may not line up with them."
            )
            return [Section(float(numbers[0]) / rate_hz, len(numbers), read)]
    return [
        Section(float(numbers[first]) / rate_hz, last - first, read, first)
        for first, last in pairwise([*breaks, len(numbers)])
        if last > first
    ]


def follow_timestamps(stream: FileStream, timestamps_s: Any, read: ReadBlock) -> None:
    """Give a stream at its nominal rate the sections and the rate that its timestamps show."""
    nominal_hz = stream.rate_hz
    stream.rate_hz, stream.sections = sections_from_timestamps(timestamps_s, read, nominal_hz)
    stream.nominal_rate_hz = None if stream.rate_hz == nominal_hz else nominal_hz


def _period_s(times_s: NDArray[np.float64], nominal_s: float | None) -> float:
    """Near enough to find gaps by. A nominal rate may be far off, and so may steps in a chunk."""
    lag = min(max(len(times_s) // 4, 1), 500)
    seen_s = float(np.median(times_s[lag:] - times_s[:-lag])) / lag
    seen_s = seen_s if seen_s > 0 else (times_s[-1] - times_s[0]) / len(times_s)
    offered_s = (nominal_s or 0.0, float(np.median(np.diff(times_s))))
    return next((period_s for period_s in offered_s if abs(period_s / seen_s - 1) < 0.25), seen_s)


def _gaps(times_s: NDArray[np.float64], period_s: float, step: int) -> list[int]:
    """Where samples were lost. Timestamps catch up after a late delivery, never after a gap."""
    lateness_s = times_s - np.arange(len(times_s)) * period_s
    width = max(2, min(round(_LOOK_AROUND_S / period_s), len(times_s)))
    ahead = minimum_filter1d(lateness_s, width, origin=-(width // 2), mode="nearest")
    behind = minimum_filter1d(lateness_s, width, origin=(width - 1) // 2, mode="nearest")
    jumps_s, sample_s = np.diff(lateness_s), period_s / step
    jitter_s = np.median(lateness_s - np.maximum(ahead, behind))
    # Only a clock with no jitter, such as an amplifier's own, can show one lost sample.
    least_s = (0.6 if jitter_s < 0.05 * sample_s else 1.5) * sample_s + 4 * jitter_s
    is_gap = (jumps_s > least_s) & (ahead[1:] - behind[:-1] > least_s)
    # For a while after a gap, a late delivery passes that test too: compare with the gap's end.
    cuts: list[int] = []
    for cut in (np.flatnonzero(is_gap) + 1).tolist():
        since = max(cuts[-1] if cuts else 0, cut - width)
        if ahead[cut] - lateness_s[since:cut].min() > least_s:
            cuts.append(cut)
    # The last delivery before a gap, or the end, has no time to catch up, however late it was.
    return [
        cut
        for cut, end in pairwise([*cuts, len(times_s)])
        if end - cut > width / 10 or ahead[cut] - behind[cut - 1] > 25 * jitter_s
    ]


def _exact_cut(timestamps_s: Any, cut: int, step: int) -> int:
    low = (cut - 1) * step
    return low + 1 + int(np.argmax(np.diff(timestamps_s[low : low + step + 1])))
