"""Per-sample loops. Channels are the inner loop, so that the compiler vectorises across them.

A kernel that takes `edges` works through a block of frames, where frame `k` is the rows from
`edges[k]` to `edges[k + 1]`. The live loop gives it blocks of one, and so gets the same bits.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Single = NDArray[np.float32]
Double = NDArray[np.float64]
Counts = NDArray[np.int32]
Edges = NDArray[np.int64]
Flags = NDArray[np.bool_]
Real = NDArray[np.floating]

LARGEST_UV = np.float32(1e12)  # squares and their sums stay finite in float32
LINEAR, LOG, CUBE_ROOT = range(3)  # the scales of `put_valid`


@njit(cache=True, nogil=True)
def repair(
    chunk: Single, last: Single, offset: Single, out: Single, broken: Counts, moved: Counts
) -> None:
    """Copy, less `offset`, holding `last` over unusable samples.

    `broken` becomes 1 for a channel that had any of those, and `moved` for one that changed.
    """
    broken[:] = 0
    moved[:] = 0
    # Two rows for each load and store of the state. An odd last row is simply taken twice.
    for row in range(0, len(chunk), 2):
        is_pair = row + 1 < len(chunk)
        firsts, seconds = chunk[row], chunk[row + is_pair]
        first_out, second_out = out[row], out[row + 1] if is_pair else np.empty_like(last)
        for c in range(last.size):
            previous, first, second = last[c], firsts[c], seconds[c]
            is_first, is_second = abs(first) < LARGEST_UV, abs(second) < LARGEST_UV  # not NaN
            first = first if is_first else previous
            second = second if is_second else first
            broken[c] |= np.int32(not (is_first & is_second))
            moved[c] |= np.int32((first != previous) | (second != first))
            last[c] = second
            first_out[c], second_out[c] = first - offset[c], second - offset[c]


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
) -> None:
    """After `count` more samples: for how long each channel has been still, or is invalid."""
    for c in range(broken.size):
        still[c] = 0 if moved[c] else min(still[c] + count, stuck_after)
        sound[c] = broken[c] == 0 and still[c] < stuck_after
        recovering[c] = max(recovering[c] - count, -1) if sound[c] else hold
        valid[c] = recovering[c] < 0


@njit(cache=True, nogil=True)
def guard_frames(
    block: Single, edges: Edges, levels: Single, counts: Counts, flags: Flags, stuck_after: int,
    hold: int, empty: int, absent_after: int, out: Single, by_frame: Flags,
) -> tuple[int, bool]:  # fmt: skip
    """Repair each frame, and copy its `flags` (sound, valid) to `by_frame`.

    `empty` counts the frames in a row that had no sample. Returns that count, and whether every
    channel was sound in every frame.
    """
    last, offset, sound, valid = levels[0], levels[1], flags[0], flags[1]
    broken, moved, still, recovering = counts[0], counts[1], counts[2], counts[3]
    unsound = 0
    for frame in range(len(edges) - 1):
        start, stop = edges[frame], edges[frame + 1]
        empty = 0 if stop > start else empty + 1
        if stop > start:
            repair(block[start:stop], last, offset, out[start:stop], broken, moved)
            count_faults(
                broken, moved, stop - start, stuck_after, hold, still, recovering, sound, valid
            )
        elif empty == absent_after:
            recovering[:] = hold
            valid[:] = False
        for kind in range(2):
            copied, own = by_frame[kind, frame], flags[kind]
            for c in range(own.size):
                copied[c] = own[c]
        for c in range(sound.size):
            unsound += not sound[c]
    return empty, unsound == 0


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


@njit(cache=True, nogil=True)
def put_valid(power: Real, valid: Flags, good: Flags, scale: int, first: int, out: Double) -> None:
    """(frames, bands, channels) on that scale, into the bands of `out` from `first` on.

    It is NaN where a channel is not both `good`, and `valid` in that frame.
    """
    for frame in range(power.shape[0]):
        for band in range(power.shape[1]):
            values, row, is_valid = power[frame, band], out[frame, first + band], valid[frame]
            for c in range(row.size):
                row[c] = values[c] if is_valid[c] & good[c] else np.nan
            if scale == LOG:
                for c in range(row.size):
                    row[c] = np.log(row[c] + 1e-30)
            elif scale == CUBE_ROOT:
                for c in range(row.size):
                    row[c] = np.cbrt(row[c])


@njit(cache=True, nogil=True, error_model="numpy")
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
    # Both loops choose between results, and do not branch, so that they take several at a time.
    for i in range(values.size if learning else 0):
        is_known, counted = abs(values[i]) < np.inf, count[i] + 1
        weight = max(1 / counted, slowest)
        step, bound = values[i] - mean[i], limit * np.sqrt(variance[i])
        is_bounded = (counted > settled) & (variance[i] > 0)
        step = min(max(step, -bound), bound) if is_bounded else step
        new_variance = (1 - weight) * (variance[i] + weight * step * step)
        count[i] = counted if is_known else count[i]
        mean[i] = mean[i] + weight * step if is_known else mean[i]
        variance[i] = new_variance if is_known else variance[i]
    centre, spread = aim[0], aim[1]
    for i in range(values.size):
        z = (values[i] - mean[i]) / np.sqrt(variance[i]) if variance[i] > 0 else 0.0
        score = min(max(centre[i] + spread[i] * z, -limit), limit)
        out[i] = score if abs(values[i]) < np.inf else np.nan


@njit(cache=True, nogil=True)
def gather_row(
    scores: Double, raw: Real, is_score: Flags, extreme: float
) -> tuple[Single, int, int]:
    """A frame's features, with 0 for NaN; how many were not NaN; and how many pass `extreme`."""
    row = np.empty(scores.size, np.float32)
    in_use = beyond = 0
    for i in range(row.size):
        value = raw[i] if is_score[i] else scores[i]
        is_known = value == value
        row[i] = value if is_known else 0.0
        in_use += is_known
        beyond += value > extreme
    return row, in_use, beyond
