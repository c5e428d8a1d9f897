"""Per-sample loops. Channels are the inner loop, so that the compiler vectorises across them."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Single = NDArray[np.float32]
Double = NDArray[np.float64]
Counts = NDArray[np.int32]
Flags = NDArray[np.bool_]
Real = NDArray[np.floating]

LARGEST_UV = np.float32(1e12)  # squares and their sums stay finite in float32
LINEAR, LOG, CUBE_ROOT = range(3)  # the scales of `valid_values`
_MEDIAN_GAIN = 2.33  # Newton's step for Gaussian noise: log(median) per share of samples above it
_SD_PER_MAD = 1.4826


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
            usable = abs(value) < LARGEST_UV  # false for NaN too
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
    recovering: Counts,
    sound: Flags,
    valid: Flags,
) -> bool:
    """After `count` more samples: for how long each channel has been still, or is invalid.

    Returns whether all are sound.
    """
    for c in range(broken.size):
        still[c] = 0 if moved[c] else min(still[c] + count, stuck_after)
        sound[c] = broken[c] == 0 and still[c] < stuck_after
        recovering[c] = max(recovering[c] - count, -1) if sound[c] else hold
        valid[c] = recovering[c] < 0
    return bool(sound.all())


@njit(cache=True, nogil=True, fastmath=True)
def filter_sections(sections: Real, state: Real, chunk: Real) -> None:
    """Biquads in transposed direct form II, in place.

    `state` is (2, sections, channels). Were its halves interleaved, the compiler would fear that
    they overlap, and take one channel at a time.
    """
    tiny = sections.dtype.type(1e-18)  # keeps a silent channel's state out of slow denormals
    for row in range(chunk.shape[0]):
        for s in range(sections.shape[0]):
            b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
            a1, a2 = sections[s, 4], sections[s, 5]
            for c in range(chunk.shape[1]):
                x = chunk[row, c] + tiny
                y = b0 * x + state[0, s, c]
                state[0, s, c] = b1 * x - a1 * y + state[1, s, c]
                state[1, s, c] = b2 * x - a2 * y
                chunk[row, c] = y


@njit(cache=True, nogil=True)
def subtract_median(chunk: Real, ordered: Real) -> Real:
    """Each row of `chunk`, less the middle of that row of `ordered`."""
    out, count = np.empty(chunk.shape, chunk.dtype), ordered.shape[1]
    for row in range(chunk.shape[0]):
        median = chunk.dtype.type((ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2)
        for c in range(chunk.shape[1]):
            out[row, c] = chunk[row, c] - median
    return out


@njit(cache=True, nogil=True, fastmath=True)
def slide_fourier(
    chunk: Single, ring: Single, oldest: int, bins: Counts, turns: Double, sums: Double
) -> None:
    """Put samples in `ring` from row `oldest` on, and keep `sums` its Fourier transform at `bins`.

    `turns` is (samples, 2) and `sums` is (2, bins, channels): real and imaginary parts.
    """
    size, channels = ring.shape
    change = np.empty(chunk.shape)
    for row in range(chunk.shape[0]):
        place = (oldest + row) % size
        for c in range(channels):
            change[row, c] = np.float64(chunk[row, c]) - ring[place, c]
            ring[place, c] = chunk[row, c]
    for b in range(bins.size):
        for row in range(chunk.shape[0]):
            turn = bins[b] * (oldest + row) % size
            real, imaginary = turns[turn, 0], turns[turn, 1]
            for c in range(channels):
                sums[0, b, c] += real * change[row, c]
                sums[1, b, c] += imaginary * change[row, c]


@njit(cache=True, nogil=True, fastmath=True)
def hann_power(sums: Double, centres: Counts, turn: Double, scale: float) -> Single:
    """The power under a Hann window, which mixes each bin with its two neighbours.

    `turn` is the phase of the window's first sample within the ring.
    """
    power = np.empty((centres.size, sums.shape[2]), np.float32)
    cosine, sine = turn[0] / 2, turn[1] / 2
    for row, b in enumerate(centres):
        low_re, re, high_re = sums[0, b - 1], sums[0, b], sums[0, b + 1]
        low_im, im, high_im = sums[1, b - 1], sums[1, b], sums[1, b + 1]
        for c in range(re.size):
            real = re[c] - cosine * (low_re[c] + high_re[c]) + sine * (low_im[c] - high_im[c])
            imaginary = im[c] - cosine * (low_im[c] + high_im[c]) - sine * (low_re[c] - high_re[c])
            power[row, c] = scale * (real * real + imaginary * imaginary)
    return power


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
def average_squares(sections: Double, state: Double, chunk: Single, power: Double) -> None:
    """For each band: filter, and put the mean square into `power`, which is (bands, channels).

    The samples' weights rise from 0.5 to 1.5, so that a change shows sooner.
    """
    for band in range(sections.shape[0]):
        passed = chunk.astype(np.float64)
        filter_sections(sections[band], state[band], passed)
        level, count = power[band], passed.shape[0]
        level[:] = 0
        for row in range(passed.shape[0]):
            values, share = passed[row], (0.5 + (row + 0.5) / count) / count
            for c in range(values.size):
                level[c] += share * values[c] * values[c]


@njit(cache=True, nogil=True)
def average_rows(chunk: Single, factor: int, total: Single, held: int, out: Single) -> None:
    """The mean of every `factor` rows. `total` is the sum of `held` rows that were left over."""
    share, done = np.float32(1 / factor), 0
    for row in range(chunk.shape[0]):
        values = chunk[row]
        held += 1
        if held < factor:
            for c in range(values.size):
                total[c] += values[c]
        else:
            means = out[done]
            for c in range(values.size):
                means[c] = share * (total[c] + values[c])
                total[c] = 0
            held, done = 0, done + 1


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
def valid_values(power: Real, valid: Flags, factor: float, scale: int) -> Double:
    """(bands, channels) times `factor`, on that scale; NaN where not valid."""
    values = np.empty(power.shape)
    for band in range(power.shape[0]):
        row = values[band]
        for c in range(row.size):
            row[c] = factor * power[band, c] if valid[c] else np.nan
        if scale == LOG:
            for c in range(row.size):
                row[c] = np.log(row[c] + 1e-30)
        elif scale == CUBE_ROOT:
            for c in range(row.size):
                row[c] = np.cbrt(row[c])
    return values


@njit(cache=True, nogil=True)
def standardise(
    values: Double,
    state: Double,
    aim: Double,
    learning: bool,
    slowest: float,
    settled: int,
    limit: float,
    out: Double,
) -> None:
    """Update each feature's (count, mean, variance) in `state`, and write its z-score.

    That is moved to the feature's (mean, spread) in `aim`.
    The weight of a new value is 1/count until that falls to `slowest`, so the first seconds get
    the plain mean and variance, with no trace of a starting value. NaN changes nothing.
    """
    count, mean, variance = state[0], state[1], state[2]
    for i in range(values.size):
        if not np.isfinite(values[i]):
            out[i] = np.nan
            continue
        if learning:
            count[i] += 1
            weight = max(1 / count[i], slowest)
            step = values[i] - mean[i]
            if count[i] > settled and variance[i] > 0:
                bound = limit * np.sqrt(variance[i])
                step = min(max(step, -bound), bound)
            mean[i] += weight * step
            variance[i] = (1 - weight) * (variance[i] + weight * step * step)
        z = (values[i] - mean[i]) / np.sqrt(variance[i]) if variance[i] > 0 else 0.0
        out[i] = min(max(aim[0, i] + aim[1, i] * z, -limit), limit)


@njit(cache=True, nogil=True)
def gather_row(
    scores: Double, raw: Real, is_score: Flags, extreme: float
) -> tuple[Single, int, int]:
    """A frame's features, with 0 for NaN; how many were not NaN; and how many pass `extreme`."""
    row = np.zeros(scores.size, np.float32)
    in_use = beyond = 0
    for i in range(row.size):
        value = raw[i] if is_score[i] else scores[i]
        if not np.isnan(value):
            row[i] = value
            in_use += 1
            beyond += value > extreme
    return row, in_use, beyond
