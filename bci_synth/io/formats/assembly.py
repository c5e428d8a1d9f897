"""From a file's content to a Recording: one clock, microvolts, kinds and unique names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.recording import Recording, note_on_guesses
from bci_synth.core.streams import NEURAL_KINDS, VOLTAGE_KINDS, ChannelKind, StreamInfo
from bci_synth.core.wording import some_names
from bci_synth.io.formats.content import FileContent, FileStream
from bci_synth.io.formats.grid import keep_readable, on_grid
from bci_synth.io.formats.kinds import judge_channels, microvolts_per
from bci_synth.io.formats.markers import note_on_span
from bci_synth.io.formats.montage import settle_montage
from corpora.errors import InputError

_ANOTHER_CLOCK_S = 60.0  # a stream that never comes nearer to the main one is on another clock


def assemble(name: str, content: FileContent, kinds: Mapping[str, str]) -> Recording:
    """Time 0 of the result is the earliest sample of any stream. `kinds` are the user's."""
    streams, notes = _usable_streams(name, content), content.notes
    montage = settle_montage(name, streams, kinds, notes)
    zero_s = min(stream.sections[0].start_s for stream in streams)
    placed = [
        on_grid(name, stream, info, _gains(stream, info.kinds, notes), zero_s, notes)
        for stream, info in zip(streams, montage.streams, strict=True)
    ]
    timed = [marker for marker in content.markers if np.isfinite(marker.onset_s)]
    if untimed := len(content.markers) - len(timed):
        notes.append(f"{untimed} markers have no time, and are left out.")
    markers = [replace(marker, onset_s=marker.onset_s - zero_s) for marker in timed]
    notes += note_on_span(markers, max(stream.duration_s for stream in placed))
    channels = [channel for stream in streams for channel in stream.channels]
    return Recording(
        name,
        tuple(placed),
        markers=tuple(sorted(markers, key=lambda marker: marker.onset_s)),
        mains_hz=content.mains_hz,
        bad_channels=frozenset(channel.name for channel in channels if channel.bad),
        positions_mm={c.name: c.position_mm for c in channels if c.position_mm},
        simulated=content.simulated,
        notes=tuple(dict.fromkeys([*notes, *note_on_guesses(montage.guesses)])),
        guesses=montage.guesses,
        former_names=montage.former_names,
    )


def _usable_streams(name: str, content: FileContent) -> list[FileStream]:
    """A fault in the main stream, the largest neural one, is an error. Any other is left out."""
    for stream in content.streams:
        stream.sections = [section for section in stream.sections if section.n_samples > 0]
    streams = [stream for stream in content.streams if stream.sections and stream.channels]
    if not streams and content.failures:
        raise content.failures[0]
    if not streams:
        holds = f"only {len(content.markers)} markers and " if content.markers else ""
        raise InputError(f"{name} holds {holds}no signal. Give the file that has the samples.")
    content.notes += [f"Stream {s.name!r} is empty." for s in content.streams if not s.sections]
    main = max(streams, key=_neural_values)
    _check(name, main, content.notes)
    usable = []
    for stream in streams:
        with content.optional(f"Stream {stream.name!r}"):
            if stream is not main:
                _check(name, stream, content.notes)
                _check_clock(stream, main)
            usable.append(stream)
    return usable


def _neural_values(stream: FileStream) -> int:
    judged = judge_channels(stream.channels, stream.rate_hz, stream.type)
    n_samples = sum(section.n_samples for section in stream.sections)
    return n_samples * sum(kind in NEURAL_KINDS for kind, _ in judged)


def _check(source: str, stream: FileStream, notes: list[str]) -> None:
    numbers = tuple(map(str, range(len(stream.channels))))
    kinds: tuple[ChannelKind, ...] = tuple("other" for _ in numbers)
    StreamInfo(stream.name, float(stream.rate_hz), numbers, kinds)  # refuses what is out of bounds
    if not np.isfinite([section.start_s for section in stream.sections]).all():
        raise ValueError(f"the times of stream {stream.name!r} are not numbers")
    keep_readable(source, stream, notes)


def _check_clock(stream: FileStream, main: FileStream) -> None:
    def end_s(of: FileStream) -> float:
        return of.sections[-1].start_s + of.sections[-1].n_samples / of.rate_hz

    after_s = stream.sections[0].start_s - end_s(main)
    before_s = main.sections[0].start_s - end_s(stream)
    if (apart_s := max(after_s, before_s)) > _ANOTHER_CLOCK_S:
        raise ValueError(f"it lies {apart_s:.6g} s from {main.name!r}, as if on another clock")


def _gains(stream: FileStream, kinds: Sequence[ChannelKind], notes: list[str]) -> np.ndarray:
    """To microvolts. Codes and binned features stay as they are, whatever unit they have."""
    gains, unitless = np.ones(len(kinds)), []
    for column, (channel, kind) in enumerate(zip(stream.channels, kinds, strict=True)):
        factor = microvolts_per(channel.unit)
        if factor and kind not in ("trigger", "binned"):
            gains[column] = factor
        elif kind in VOLTAGE_KINDS:
            unitless.append(channel.name)
    if unitless:
        notes.append(f"No voltage unit is given for {some_names(unitless)}: taken as microvolts.")
    return gains
