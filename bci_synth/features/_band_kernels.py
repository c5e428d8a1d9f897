"""The compiled loops of band power. `_kernels` says what `edges` are."""

import numpy as np
from numba import njit

from bci_synth.features._kernels import Counts, Double, Edges, Single, filter_sections


@njit(cache=True, nogil=True, inline="always")
def _wrapped(index: int, size: int) -> int:
    """`index % size` for an index under twice the size, without a slow division."""
    return index - size if index >= size else index


@njit(cache=True, nogil=True, fastmath={"contract"})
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
    fives, cosine, sine = len(chunk) // 5 * 5, turns[:, 0], turns[:, 1]
    for b in range(bins.size):
        real, imaginary = sums[0, b], sums[1, b]
        # The turn of each row is `bins[b]` further on than the one before.
        step, t0 = bins[b] % size, bins[b] * oldest % size
        for row in range(0, fives, 5):  # five rows for each load and store of the sums
            t1 = _wrapped(t0 + step, size)
            t2 = _wrapped(t1 + step, size)
            t3 = _wrapped(t2 + step, size)
            t4 = _wrapped(t3 + step, size)
            r0, r1, r2, r3, r4 = cosine[t0], cosine[t1], cosine[t2], cosine[t3], cosine[t4]
            i0, i1, i2, i3, i4 = sine[t0], sine[t1], sine[t2], sine[t3], sine[t4]
            x = change[row : row + 5]
            for c in range(channels):
                x0, x1, x2, x3, x4 = x[0, c], x[1, c], x[2, c], x[3, c], x[4, c]
                real[c] = real[c] + r0 * x0 + r1 * x1 + r2 * x2 + r3 * x3 + r4 * x4
                imaginary[c] = imaginary[c] + i0 * x0 + i1 * x1 + i2 * x2 + i3 * x3 + i4 * x4
            t0 = _wrapped(t4 + step, size)
        for row in range(fives, len(chunk)):
            r0, i0 = cosine[t0], sine[t0]
            for c in range(channels):
                real[c] += r0 * change[row, c]
                imaginary[c] += i0 * change[row, c]
            t0 = _wrapped(t0 + step, size)


@njit(cache=True, nogil=True, fastmath=True)
def hann_power(sums: Double, centres: Counts, turn: Double, scale: float, power: Single) -> None:
    """The power under a Hann window, which mixes each bin with its two neighbours.

    `turn` is the phase of the window's first sample within the ring.
    """
    cosine, sine = turn[0] / 2, turn[1] / 2
    for row, b in enumerate(centres):
        low_re, re, high_re = sums[0, b - 1], sums[0, b], sums[0, b + 1]
        low_im, im, high_im = sums[1, b - 1], sums[1, b], sums[1, b + 1]
        for c in range(re.size):
            real = re[c] - cosine * (low_re[c] + high_re[c]) + sine * (low_im[c] - high_im[c])
            imaginary = im[c] - cosine * (low_im[c] + high_im[c]) - sine * (low_re[c] - high_re[c])
            power[row, c] = scale * (real * real + imaginary * imaginary)


@njit(cache=True, nogil=True)
def fourier_frames(
    block: Single, edges: Edges, ring: Single, oldest: int, bins: Counts, centres: Counts,
    turns: Double, sums: Double, scale: float,
) -> Single:  # fmt: skip
    """(frames, centres, channels): the power at the end of each frame."""
    power = np.empty((len(edges) - 1, centres.size, block.shape[1]), np.float32)
    for frame in range(len(power)):
        chunk = block[edges[frame] : edges[frame + 1]]
        slide_fourier(chunk, ring, oldest, bins, turns, sums)
        oldest = (oldest + len(chunk)) % len(ring)
        hann_power(sums, centres, turns[oldest], scale, power[frame])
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
def band_pass_frames(
    block: Single, edges: Edges, sections: Double, state: Double, smoothing: Double, power: Double
) -> Double:
    """(frames, bands, channels): each frame's envelope or, with no `smoothing`, its mean square."""
    by_frame = np.empty((len(edges) - 1, *power.shape))
    for frame in range(len(by_frame)):
        chunk = block[edges[frame] : edges[frame + 1]]
        if smoothing.size:
            follow_envelopes(sections, state, smoothing, chunk, power)
        elif len(chunk):
            average_squares(sections, state, chunk, power)
        for band in range(power.shape[0]):
            for c in range(power.shape[1]):
                by_frame[frame, band, c] = power[band, c]
    return by_frame
