"""Per-sample loops. Channels are the inner loop, so that the compiler vectorises across them."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Single = NDArray[np.float32]
Double = NDArray[np.float64]
Counts = NDArray[np.int32]
Flags = NDArray[np.bool_]
Real = NDArray[np.floating]

_LARGEST_UV = np.float32(1e12)  # squares and their sums stay finite in float32
_MEDIAN_GAIN = 2.33  # Newton's step for Gaussian noise: log(median) per share of samples above it


@njit(cache=True, nogil=True)
def repair(
    chunk: Single, last: Single, offset: Single, out: Single, broken: Counts, moved: Counts
) -> None:
    """Copy, less `offset`, holding `last` over unusable samples; count those, and the changes."""
    broken[:] = 0
    moved[:] = 0
    for row in range(chunk.shape[0]):
        source, target = chunk[row], out[row]
        for c in range(source.size):
            value, previous = source[c], last[c]
            usable = abs(value) < _LARGEST_UV  # false for NaN too
            value = value if usable else previous
            broken[c] += np.int32(not usable)
            moved[c] += np.int32(value != previous)
            last[c] = value
            target[c] = value - offset[c]


@njit(cache=True, nogil=True)
def count_faults(
    broken: Counts,
    moved: Counts,
    count: int,
    stuck_after: int,
    hold: int,
    still: Counts,
    distrust: Counts,
    sound: Flags,
    trusted: Flags,
) -> None:
    """After `count` more samples: for how long each channel has been still, or is distrusted."""
    for c in range(broken.size):
        still[c] = 0 if moved[c] else min(still[c] + count, stuck_after)
        sound[c] = broken[c] == 0 and still[c] < stuck_after
        distrust[c] = max(distrust[c] - count, -1) if sound[c] else hold
        trusted[c] = distrust[c] < 0


@njit(cache=True, nogil=True, fastmath=True)
def filter_sections(sections: Real, state: Real, chunk: Real) -> None:
    """Biquads in transposed direct form II, in place. `state` is (sections, 2, channels)."""
    tiny = sections.dtype.type(1e-18)  # keeps a silent channel's state out of slow denormals
    pairs = chunk.shape[0] // 2
    for s in range(sections.shape[0]):
        b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
        a1, a2 = sections[s, 4], sections[s, 5]
        first, second = state[s, 0], state[s, 1]
        for pair in range(pairs):  # two samples a pass halve the traffic to the state
            early, late = chunk[2 * pair], chunk[2 * pair + 1]
            for c in range(early.size):
                x0, x1 = early[c] + tiny, late[c] + tiny
                y0 = b0 * x0 + first[c]
                y1 = b0 * x1 + b1 * x0 - a1 * y0 + second[c]
                first[c] = b1 * x1 - a1 * y1 + b2 * x0 - a2 * y0
                second[c] = b2 * x1 - a2 * y1
                early[c], late[c] = y0, y1
        if chunk.shape[0] % 2:
            values = chunk[-1]
            for c in range(values.size):
                x = values[c] + tiny
                y = b0 * x + first[c]
                first[c] = b1 * x - a1 * y + second[c]
                second[c] = b2 * x - a2 * y
                values[c] = y


@njit(cache=True, nogil=True, fastmath=True)
def follow_envelopes(
    sections: Double, state: Double, smoothing: Double, chunk: Single, power: Double
) -> None:
    """For each band: filter, square and smooth into `power`, which is (bands, channels)."""
    for band in range(sections.shape[0]):
        passed = chunk.astype(np.float64)
        filter_sections(sections[band], state[band], passed)
        level, step = power[band], smoothing[band]
        for row in range(passed.shape[0]):
            values = passed[row]
            for c in range(values.size):
                level[c] += step * (values[c] * values[c] - level[c])


@njit(cache=True, nogil=True, fastmath=True)
def follow_medians(
    chunk: Single, trusted: Flags, longest: int, median: Single, looks: Counts, above: Single
) -> None:
    """Nudge each trusted channel's `median` of absolute values by the share that exceeds it."""
    above[:] = 0
    for row in range(chunk.shape[0]):
        values = chunk[row]
        for c in range(values.size):
            above[c] += np.float32(abs(values[c]) > median[c])
    for c in range(median.size):
        if trusted[c] and looks[c] == 0:
            median[c] = np.abs(chunk[:, c]).mean() + 1e-12
        elif trusted[c]:
            median[c] *= np.exp(_MEDIAN_GAIN / looks[c] * (above[c] / chunk.shape[0] - 0.5))
        looks[c] = min(looks[c] + trusted[c], longest)


@njit(cache=True, nogil=True, fastmath=True)
def sum_squares(chunk: Single, energy: Single) -> None:
    energy[:] = 0
    for row in range(chunk.shape[0]):
        values = chunk[row]
        for c in range(values.size):
            energy[c] += values[c] * values[c]


@njit(cache=True, nogil=True, fastmath=True)
def count_spikes(
    chunk: Single,
    threshold: Single,
    length: Counts,
    blocked: Counts,
    spikes: Counts,
    millisecond: int,
    artifact_pause: int,
    most_channels: int,
) -> None:
    """Count threshold crossings of either sign, each when it ends.

    `length` holds how long each channel's present crossing has lasted, `blocked` how many samples
    of its refractory period are left. All times are in samples.
    """
    zero, one = np.int32(0), np.int32(1)
    short, long = np.int32(millisecond), np.int32(artifact_pause)
    spikes[:] = 0
    for row in range(chunk.shape[0]):
        values = chunk[row]
        crossing = zero
        for c in range(values.size):
            over = np.int32(abs(values[c]) > threshold[c])
            crossing = np.int32(crossing + over)
            wait, lasted = blocked[c], length[c]
            active = np.int32(over & np.int32(wait == zero))
            ended = np.int32(np.int32(lasted > zero) & np.int32(active == zero))
            too_long = np.int32(active & np.int32(lasted >= short))
            spikes[c] += ended
            length[c] = np.int32(lasted + one) if active > too_long else zero
            wait = max(np.int32(wait - one), zero)
            blocked[c] = long if too_long else (short if ended else wait)
        if crossing > most_channels:
            length[:] = 0
            blocked[:] = long


@njit(cache=True, nogil=True)
def standardise(
    values: Double, state: Double, slowest: float, settled: int, limit: float, out: Double
) -> None:
    """Update each feature's (count, mean, variance) in `state`, and write its z-score.

    The weight of a new value is 1/count until that falls to `slowest`, so the first seconds get
    the plain mean and variance, with no trace of a starting value. NaN changes nothing.
    """
    count, mean, variance = state[0], state[1], state[2]
    for i in range(values.size):
        if not np.isfinite(values[i]):
            out[i] = np.nan
            continue
        count[i] += 1
        weight = max(1 / count[i], slowest)
        step = values[i] - mean[i]
        if count[i] > settled and variance[i] > 0:
            bound = limit * np.sqrt(variance[i])
            step = min(max(step, -bound), bound)
        mean[i] += weight * step
        variance[i] = (1 - weight) * (variance[i] + weight * step * step)
        z = (values[i] - mean[i]) / np.sqrt(variance[i]) if variance[i] > 0 else 0.0
        out[i] = min(max(z, -limit), limit)
