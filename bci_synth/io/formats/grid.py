"""A file's sections as one stream on an even grid, in microvolts."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream
from bci_synth.core.streams import BRIDGED_GAP_S, Samples, StreamInfo
from bci_synth.io.formats.content import FileStream, Section, cause_of, cut_short
from corpora.errors import InputError

MAX_DURATION_S = 30 * 86_400
_VALUES_PER_READ = 2**21  # libraries return float64, so long reads are made in pieces


@dataclass(frozen=True)
class StreamFromFile(RecordedStream):
    n_missing: int = 0  # of `n_samples`, those that stand for a gap or a late start
    n_bridged_gaps: int = 0


def keep_readable(source: str, stream: FileStream, notes: list[str]) -> None:
    """End the stream where its file does, so that a cut shows now and not an hour in."""
    ends = list(accumulate(section.n_samples for section in stream.sections))

    def read_sample(number: int) -> None:
        index = bisect_right(ends, number)
        within = number - ends[index] + stream.sections[index].n_samples
        _read(source, stream.sections[index], within, within + 1)

    def is_missing(number: int) -> bool:
        try:
            read_sample(number)
        except InputError:
            return True
        return False

    read_sample(0)
    if is_missing(ends[-1] - 1):
        kept = bisect_left(range(ends[-1]), True, key=is_missing)
        notes.append(cut_short(source, kept / stream.rate_hz, ends[-1] / stream.rate_hz))
        *whole, last = stream.sections[: bisect_left(ends, kept) + 1]
        cut = replace(last, n_samples=last.n_samples - ends[len(whole)] + kept)
        stream.sections = [*whole, cut]


def on_grid(
    source: str,
    stream: FileStream,
    info: StreamInfo,
    gains: NDArray[np.float64],
    zero_s: float,
    notes: list[str],
) -> StreamFromFile:
    """Gaps of up to `BRIDGED_GAP_S` read as a straight line, longer ones as NaN."""
    sections = stream.sections
    starts, gaps = _place(stream, zero_s)
    n_samples = int(starts[-1] + sections[-1].n_samples)  # libraries count in NumPy's integers
    if n_samples / info.rate_hz > MAX_DURATION_S:
        raise InputError(
            f"Stream {info.name!r} of {source} ends more than {MAX_DURATION_S // 86_400} days "
            "after the first sample, which is the limit. Check the file's clocks."
        )
    longest = round(BRIDGED_GAP_S * info.rate_hz)
    bridged = [(low, high) for low, high in gaps if high - low <= longest]
    if starts[0]:
        notes.append(f"Stream {info.name!r} starts {starts[0] / info.rate_hz:.3g} s late.")
    notes += _notes_on_gaps(info, [high - low for low, high in gaps], longest)
    piece, triggers = max(1, _VALUES_PER_READ // len(gains)), info.columns("trigger")
    in_microvolts = bool(np.all(gains == 1))

    def read_sections(start: int, stop: int) -> Samples:
        block = np.full((stop - start, len(gains)), np.nan, np.float32)
        for index in range(max(bisect_right(starts, start) - 1, 0), bisect_right(starts, stop - 1)):
            section, at = sections[index], starts[index]
            end = min(stop, at + section.n_samples)
            for low in range(max(start, at), end, piece):
                high = min(low + piece, end)
                values = _read(source, section, low - at, high - at)
                block[low - start : high - start] = values if in_microvolts else values * gains
        return block

    def read_block(start: int, stop: int) -> Samples:
        near = bridged[bisect_left(bridged, (start - longest,)) : bisect_left(bridged, (stop,))]
        first = min(start, near[0][0] - 1) if near else start
        last = max(stop, near[-1][1] + 1) if near else stop
        with np.errstate(over="ignore", invalid="ignore"):
            block = read_sections(first, last)
            for low, high in near:
                _bridge(block[low - 1 - first : high + 1 - first], triggers)
        return block[start - first : stop - first]

    n_missing = n_samples - sum(section.n_samples for section in sections)
    return StreamFromFile(
        info,
        n_samples,
        read_block,
        stream.nominal_rate_hz,
        n_missing=n_missing,
        n_bridged_gaps=len(bridged),
    )


def _bridge(rows: Samples, triggers: Sequence[int]) -> None:
    """Fill all but the outer rows. A trigger holds its code: a line would make up others."""
    rows[1:-1] = np.linspace(rows[0], rows[-1], len(rows))[1:-1]
    rows[1:-1, triggers] = rows[0, triggers]


def _read(source: str, section: Section, start: int, stop: int) -> Samples:
    try:
        values = section.read(section.first + start, section.first + stop)
        if len(values) != stop - start:
            raise ValueError("the file ends early")
    except Exception as error:  # these libraries raise anything at all on a damaged file
        raise InputError(
            f"Cannot read the samples of {source} ({cause_of(error)}). "
            "It may be damaged or cut short: copy it again."
        ) from error
    return values


def _place(stream: FileStream, zero_s: float) -> tuple[list[int], list[tuple[int, int]]]:
    """Each section's first sample on the grid, and the gaps between. Sections never overlap."""
    starts: list[int] = []
    gaps, end = [], 0
    for section in stream.sections:
        start = max(end, round((section.start_s - zero_s) * stream.rate_hz))
        if starts and start > end:
            gaps.append((end, start))
        starts.append(start)
        end = start + section.n_samples
    return starts, gaps


def _notes_on_gaps(info: StreamInfo, lengths: Sequence[int], longest_bridged: int) -> list[str]:
    def count(gaps: Sequence[int]) -> str:
        return f"Stream {info.name!r} has " + ("a gap" if len(gaps) == 1 else f"{len(gaps)} gaps")

    notes = []
    if long := [length for length in lengths if length > longest_bridged]:
        notes.append(f"{count(long)}; {sum(long) / info.rate_hz:.3g} s are missing.")
    if short := [length for length in lengths if length <= longest_bridged]:
        notes.append(
            f"{count(short)} of up to {1000 * max(short) / info.rate_hz:.2g} ms, "
            f"{sum(short):,} samples in all. Such gaps are bridged."
        )
    return notes
