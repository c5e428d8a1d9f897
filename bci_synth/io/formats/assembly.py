"""From a file's content to a Recording: one clock, microvolts, kinds and unique names."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import NEURAL_KINDS, ChannelKind, Samples, StreamInfo
from bci_synth.core.wording import some_names
from bci_synth.io.formats.content import Channel, FileContent, FileStream, Section
from bci_synth.io.formats.kinds import guess_kind, microvolts_per
from corpora.errors import InputError

MAX_DURATION_S = 30 * 86_400
_VALUES_PER_READ = 2**21  # libraries return float64, so long reads are made in pieces


@dataclass(frozen=True)
class StreamFromFile(RecordedStream):
    n_missing: int = 0  # of `n_samples`, those that stand for a gap or a late start


def assemble(name: str, content: FileContent) -> Recording:
    """Time 0 of the result is the earliest sample of any stream."""
    for stream in content.streams:
        stream.sections = [section for section in stream.sections if section.n_samples > 0]
    streams = [stream for stream in content.streams if stream.sections and stream.channels]
    if not streams:
        holds = f"only {len(content.markers)} markers and " if content.markers else ""
        raise InputError(f"{name} holds {holds}no signal. Give the file that has the samples.")
    notes = content.notes
    notes += [f"Stream {s.name!r} is empty." for s in content.streams if not s.sections]
    _make_names_unique(streams, notes)
    zero_s = min(stream.sections[0].start_s for stream in streams)
    channels = [channel for stream in streams for channel in stream.channels]
    markers = [
        replace(marker, onset_s=marker.onset_s - zero_s)
        for marker in content.markers
        if np.isfinite(marker.onset_s)
    ]
    return Recording(
        name,
        tuple([_on_grid(name, stream, zero_s, notes) for stream in streams]),
        markers=tuple(sorted(markers, key=lambda marker: marker.onset_s)),
        mains_hz=content.mains_hz,
        bad_channels=frozenset(channel.name for channel in channels if channel.bad),
        positions_mm={c.name: c.position_mm for c in channels if c.position_mm},
        simulated=content.simulated,
        notes=tuple(notes),
    )


def _make_names_unique(streams: Sequence[FileStream], notes: list[str]) -> None:
    stream_names: set[str] = set()
    owners: dict[str, str] = {}
    renamed = []
    for stream in streams:
        stream.name = _numbered(stream.name, stream_names)
        stream_names.add(stream.name)
        for number, channel in enumerate(stream.channels, 1):
            name = wanted = channel.name.strip() or f"ch{number}"
            if owners.get(name, stream.name) != stream.name:
                name = f"{name}@{stream.name}"
            channel.name = _numbered(name, owners)
            owners[channel.name] = stream.name
            if channel.name != wanted:
                renamed.append(channel.name)
    if renamed:
        notes.append(f"Channels that shared a name are now called {some_names(renamed)}.")


def _numbered(name: str, taken: set[str] | dict[str, str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}#{number}"
    return candidate


def _kind(channel: Channel, rate_hz: float) -> ChannelKind:
    guess = guess_kind(channel.name, rate_hz)
    if channel.kind == "other" and guess in ("microphone", "trigger"):  # filed as "misc"
        return guess
    return channel.kind or guess


def _on_grid(source: str, stream: FileStream, zero_s: float, notes: list[str]) -> RecordedStream:
    names = tuple(channel.name for channel in stream.channels)
    kinds = tuple(_kind(channel, stream.rate_hz) for channel in stream.channels)
    info = StreamInfo(stream.name, float(stream.rate_hz), names, kinds)
    gains = np.ones(len(names))
    unitless = []
    for column, (channel, kind) in enumerate(zip(stream.channels, kinds, strict=True)):
        factor = microvolts_per(channel.unit)
        if factor and kind != "trigger":
            gains[column] = factor
        elif kind in NEURAL_KINDS:
            unitless.append(channel.name)
    if unitless:
        notes.append(f"No voltage unit is given for {some_names(unitless)}: taken as microvolts.")
    sections = stream.sections
    starts = _starts(stream, zero_s, notes)
    n_samples = int(starts[-1] + sections[-1].n_samples)
    if n_samples / info.rate_hz > MAX_DURATION_S:
        raise InputError(
            f"Stream {info.name!r} of {source} ends more than {MAX_DURATION_S // 86_400} days "
            "after the first sample, which is the limit. Check the file's clocks."
        )
    piece = max(1, _VALUES_PER_READ // len(names))

    def read_block(start: int, stop: int) -> Samples:
        block = np.full((stop - start, len(names)), np.nan, np.float32)
        for index in range(max(bisect_right(starts, start) - 1, 0), bisect_right(starts, stop - 1)):
            section, at = sections[index], starts[index]
            end = min(stop, at + section.n_samples)
            for low in range(max(start, at), end, piece):
                high = min(low + piece, end)
                with np.errstate(over="ignore", invalid="ignore"):
                    values = _read(source, section, low - at, high - at)
                    block[low - start : high - start] = values * gains
        return block

    read_block(n_samples - 1, n_samples)  # a file that was cut short fails now, not an hour in
    n_missing = n_samples - sum(section.n_samples for section in sections)
    return StreamFromFile(info, n_samples, read_block, stream.nominal_rate_hz, n_missing)


def _read(source: str, section: Section, start: int, stop: int) -> Samples:
    try:
        return section.read(section.first + start, section.first + stop)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the samples of {source} ({error}). It may be cut short: copy it again."
        ) from error


def _starts(stream: FileStream, zero_s: float, notes: list[str]) -> list[int]:
    """Each section's first sample on the grid. Sections never overlap."""
    starts: list[int] = []
    gaps, end = [], 0
    for section in stream.sections:
        start = max(end, round((section.start_s - zero_s) * stream.rate_hz))
        if starts and start > end:
            gaps.append((start - end) / stream.rate_hz)
        starts.append(start)
        end = start + section.n_samples
    if starts[0]:
        notes.append(f"Stream {stream.name!r} starts {starts[0] / stream.rate_hz:.3g} s late.")
    if gaps:
        count = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps"
        notes.append(f"Stream {stream.name!r} has {count}; {sum(gaps):.3g} s are missing.")
    return starts
