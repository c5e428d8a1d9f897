"""MEF3, through pymef. Each channel has its own rate, start, gaps and scale."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    Section,
    decoded,
    sections_of_blocks,
    side_by_side,
)
from corpora.extras import import_extra

_TRY_MEF = """
import sys, pymef
session = pymef.mef_session.MefSession(sys.argv[1], "")
for name, channel in session.session_md["time_series_channels"].items():
    count = int(channel["section_2"]["number_of_samples"][0])
    session.get_channel_toc(name)
    for sample in (0, count - 1):
        session.read_ts_channels_sample(name, [sample, sample + 1])
"""


def read(path: Path) -> FileContent:
    pymef = import_extra("pymef", "mef")
    # pymef's C library crashes on some damaged files, so another process tries first.
    if subprocess.run([sys.executable, "-P", "-c", _TRY_MEF, path], capture_output=True).returncode:
        raise ValueError("it is damaged, or has a password")
    session, content = pymef.mef_session.MefSession(str(path), ""), FileContent()
    names = list(session.session_md["time_series_channels"])
    zero_us = min(int(session.get_channel_toc(name)[3, 0]) for name in names)
    channels = [_channel(session, name, zero_us, content.notes) for name in names]
    for rate_hz in dict.fromkeys(channel.rate_hz for channel in channels):
        alike = side_by_side([channel for channel in channels if channel.rate_hz == rate_hz])
        content.streams.append(alike[0] if len(alike) == 1 else _overlaid(alike, content.notes))
    for stream in content.streams:
        stream.name = f"{path.stem} {stream.name}" if len(content.streams) > 1 else path.stem
    with content.optional("The list of records"):
        content.markers = list(dict.fromkeys(_markers(session, zero_us)))
    return content


def _channel(session: Any, name: str, zero_us: int, notes: list[str]) -> FileStream:
    facts = session.session_md["time_series_channels"][name]["section_2"]
    rate_hz, unit = float(facts["sampling_frequency"][0]), decoded(facts["units_description"][0])
    factor = float(facts["units_conversion_factor"][0])
    if not factor or not np.isfinite(factor):  # 0 is the format's word for "not stated"
        notes.append("Some channels state no conversion factor, so it is taken as 1.")
        factor = 1.0

    def read_block(start: int, stop: int) -> NDArray[Any]:
        return factor * session.read_ts_channels_sample(name, [start, stop])[:, None]

    _, lengths, _, times_us = session.get_channel_toc(name)
    sections = sections_of_blocks((times_us - zero_us) / 1e6, lengths, rate_hz, read_block)
    return FileStream(name, rate_hz, [Channel(name, unit)], sections)


def _overlaid(streams: list[FileStream], notes: list[str]) -> FileStream:
    """One stream of channels that start, pause or end apart. Each is NaN where it has no sample."""
    rate_hz, channels = streams[0].rate_hz, [c for stream in streams for c in stream.channels]
    places = []  # of each section: its first row and first column
    for stream in streams:
        column = channels.index(stream.channels[0])
        places += [(round(part.start_s * rate_hz), column, part) for part in stream.sections]

    def read_block(start: int, stop: int) -> NDArray[Any]:
        block = np.full((stop - start, len(channels)), np.nan)
        for row, column, part in places:
            low, high = max(start, row), min(stop, row + part.n_samples)
            if low < high:
                values = part.read(part.first + low - row, part.first + high - row)
                block[low - start : high - start, column : column + values.shape[1]] = values
        return block

    spans: list[list[int]] = []
    for row, end in sorted((row, row + part.n_samples) for row, _, part in places):
        if spans and row <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([row, end])
    notes.append(
        f"The channels at {rate_hz:g} Hz start, pause or end at different times. Each keeps its "
        "own times, and has gaps where it has no samples."
    )
    sections = [Section(row / rate_hz, end - row, read_block, row) for row, end in spans]
    return FileStream(streams[0].name, rate_hz, channels, sections)


def _markers(session: Any, zero_us: int) -> Iterator[Marker]:
    """The records of the session, of its channels and of their segments."""
    records = import_extra("mne.io.mef._utils", "formats")._records_to_annotations
    onsets_s, durations_s, labels, *_ = records(
        session, session.session_md["time_series_channels"], zero_us
    )
    for onset_s, duration_s, label in zip(onsets_s, durations_s, labels, strict=True):
        yield Marker(onset_s, duration_s, label.split(": ", 1)[-1])  # "Note: a"
