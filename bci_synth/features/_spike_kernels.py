"""The compiled loops of the microelectrodes. `_kernels` says what `edges` are."""

import numpy as np
from numba import njit

from bci_synth.features._kernels import Counts, Double, Edges, Flags, Single

_MEDIAN_GAIN = 2.33  # Newton's step for Gaussian noise: log(median) per share of samples above it
_SD_PER_MAD = 1.4826


@njit(cache=True, nogil=True)
def average_rows(chunk: Single, factor: int, total: Single, held: int, out: Single) -> None:
    """The mean of every `factor` rows. `total` is the sum of `held` rows that were left over."""
    share, row = np.float32(1 / factor), 0
    for done in range(len(out)):
        means, stop = out[done], row + factor - held
        if factor == 4 and not held:  # from 30 kHz, where it pays to read the rows together
            x0, x1, x2, x3 = chunk[row], chunk[row + 1], chunk[row + 2], chunk[row + 3]
            for c in range(means.size):
                means[c] = share * (x0[c] + x1[c] + x2[c] + x3[c])
        else:
            _add_rows(chunk[row:stop], total)
            for c in range(means.size):
                means[c], total[c] = share * total[c], 0
        row, held = stop, 0
    _add_rows(chunk[row:], total)


@njit(cache=True, nogil=True)
def _add_rows(chunk: Single, total: Single) -> None:
    for row in range(len(chunk)):
        values = chunk[row]
        for c in range(total.size):
            total[c] += values[c]


@njit(cache=True, nogil=True)
def follow_medians(
    chunk: Single, valid: Flags, longest: int, median: Single, looks: Counts
) -> Single:
    """Nudge each valid channel's `median` of absolute values by the share that exceeds it.

    Returns the standard deviations that the medians stand for; infinite where not valid.
    """
    above = np.zeros(median.size, np.float32)
    for row in range(chunk.shape[0]):
        values = chunk[row]
        for c in range(values.size):
            above[c] += np.float32(abs(values[c]) > median[c])
    deviation = np.empty_like(median)
    for c in range(median.size):
        if valid[c] and len(chunk):
            if looks[c]:
                median[c] *= np.exp(_MEDIAN_GAIN / looks[c] * (above[c] / len(chunk) - 0.5))
            else:
                median[c] = np.abs(chunk[:, c]).mean() + 1e-12
            looks[c] = min(looks[c] + 1, longest)
        deviation[c] = _SD_PER_MAD * median[c] if valid[c] else np.inf
    return deviation


@njit(cache=True, nogil=True, fastmath=True)
def sum_squares(chunk: Single, energy: Single) -> None:
    energy[:] = 0
    for row in range(chunk.shape[0]):
        values = chunk[row]
        for c in range(values.size):
            energy[c] += values[c] * values[c]


@njit(cache=True, nogil=True)
def count_spikes(
    chunk: Single,
    threshold: Single,
    length: Counts,
    blocked: Counts,
    spikes: Counts,
    millisecond: int,
    artifact_pause: int,
) -> None:
    """Count threshold crossings of either sign, each when it ends.

    `length` holds how long each channel's present crossing has lasted, `blocked` how many samples
    of its refractory period are left. All times are in samples.
    """
    zero, one = np.int32(0), np.int32(1)
    short, long = np.int32(millisecond), np.int32(artifact_pause)
    # Among one or two channels, every spike would be on "more than half" of them.
    most_channels = max(np.isfinite(threshold).sum() // 2, 2)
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
def crossings_by_frame(
    block: Single, edges: Edges, valid: Flags, good: Flags, threshold_sd: float, longest: int,
    median: Single, counts: Counts, millisecond: int, artifact_pause: int, out: Single,
) -> None:  # fmt: skip
    """Follow the noise, and count each frame's spikes into the first row of that frame's `out`."""
    looks, length, blocked, spikes = counts[0], counts[1], counts[2], counts[3]
    for frame in range(len(edges) - 1):
        chunk = block[edges[frame] : edges[frame + 1]]
        threshold = follow_medians(chunk, valid[frame] & good, longest, median, looks)
        threshold *= np.float32(threshold_sd)
        count_spikes(chunk, threshold, length, blocked, spikes, millisecond, artifact_pause)
        for c in range(spikes.size):
            out[frame, 0, c] = spikes[c]


@njit(cache=True, nogil=True)
def energy_by_frame(block: Single, edges: Edges, out: Single) -> None:
    """Each frame's sum of squares, into the last row of that frame's `out`."""
    for frame in range(len(edges) - 1):
        sum_squares(block[edges[frame] : edges[frame + 1]], out[frame, -1])


@njit(cache=True, nogil=True)
def per_sample(
    sums: Single, lengths: Edges, valid: Flags, good: Flags, rate_hz: float, has_power: bool
) -> Double:
    """Counts as rates in Hz and, if the last row has energy, that as the logarithm of its power."""
    values = np.empty(sums.shape)
    for frame in range(sums.shape[0]):
        for row in range(sums.shape[1]):
            is_power = has_power and row == sums.shape[1] - 1
            factor = (1.0 if is_power else rate_hz) / max(lengths[frame], 1)
            for c in range(sums.shape[2]):
                value = factor * sums[frame, row, c] if valid[frame, c] & good[c] else np.nan
                values[frame, row, c] = np.log(value + 1e-30) if is_power else value
    return values
