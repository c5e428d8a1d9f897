"""Persyst: a layout file (.lay) in INI form, beside interleaved integers (.dat).

MNE's reader ignores the pauses, the header's length and the channels' numbers, and fails on
patients' details that we have no use for.
"""

import configparser
import re
from bisect import bisect_right
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bci_synth.core.streams import MAX_CHANNELS, Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    ReadBlock,
    Section,
    companion,
    cut_short,
    sections_of_blocks,
)
from corpora.errors import InputError
from corpora.text_files import read_text

_DATA_TYPES = {"0": "<i2", "7": "<i4"}
_DAY_S = 86_400
_CLOCK_JITTER_S = 0.01  # sample times are rounded, and may come from the computer's clock


def read(path: Path) -> FileContent:
    # Comments and the channel map are lists, whose lines may repeat, so they are read as lines.
    _, *parts = re.split(r"^\s*\[(.+)\][ \t]*$", read_text(path), flags=re.MULTILINE)
    lines = {name.lower(): body for name, body in zip(parts[::2], parts[1::2], strict=True)}
    layout = configparser.ConfigParser(strict=False, interpolation=None, allow_no_value=True)
    layout.read_string("[file]" + lines.get("fileinfo", ""))
    facts, content = layout["file"], FileContent()
    needed = ("SamplingRate", "WaveformCount", "Calibration", "DataType")
    if missing := [name for name in needed if not facts.get(name)]:
        raise ValueError(f"its [FileInfo] has no {', '.join(missing)}")
    file_type, data_type = facts.get("FileType", "Interleaved"), facts["DataType"]
    if file_type.lower() != "interleaved" or data_type not in _DATA_TYPES:
        raise InputError(
            f"{path} describes FileType={file_type} with DataType={data_type}, and only "
            "interleaved integers of 16 or 32 bits can be read. In Persyst, export it as EDF."
        )
    file = companion(path, facts.get("File", ""), (".dat",), content.notes)
    if file is None:
        raise InputError(f"The samples of {path} are missing. Put {path.stem}.dat beside it.")

    rate_hz, n_channels = float(facts["SamplingRate"]), int(facts["WaveformCount"])
    if not 0 < n_channels <= MAX_CHANNELS:
        raise ValueError(f"it has {n_channels} channels, and the limit is {MAX_CHANNELS}")
    dtype, offset = np.dtype(_DATA_TYPES[data_type]), int(facts.get("HeaderLength") or 0)
    n_samples, rest = divmod(file.stat().st_size - offset, dtype.itemsize * n_channels)
    if rest:
        content.notes.append(cut_short(file.name, n_samples / rate_hz))
    counts = np.memmap(file, dtype, "r", offset, (n_samples, n_channels))
    microvolts = float(facts["Calibration"])
    times_s = {round(float(n)): float(s) for n, s in _pairs(lines.get("sampletimes", ""))}
    sections = _sections(times_s, n_samples, rate_hz, lambda a, b: counts[a:b] * microvolts)
    channels = _channels(lines.get("channelmap", ""), n_channels, path.stem)
    content.streams = [FileStream(path.stem, rate_hz, channels, sections)]
    with content.optional("The list of comments"):
        content.markers = _comments(lines.get("comments", ""), sections, rate_hz, content.notes)
    return content


def _pairs(lines: str) -> list[tuple[str, str]]:
    return re.findall(r"^\s*(.+?)[ \t]*=[ \t]*([\d.]+)[ \t]*$", lines, re.MULTILINE)


def _channels(channel_map: str, n_channels: int, stem: str) -> list[Channel]:
    """The map gives each name's column, in any order. "G1-Ref" is G1."""
    names = {int(column): name.upper().split("-REF")[0] for name, column in _pairs(channel_map)}
    first = 0 if 0 in names else 1
    return [
        Channel(names.get(first + n, f"{stem}-{n + 1}"), "uV", is_named=first + n in names)
        for n in range(n_channels)
    ]


def _sections(
    times_s: Mapping[int, float], n_samples: int, rate_hz: float, read: ReadBlock
) -> list[Section]:
    """`times_s` has the time of day of some samples, among them the first after each pause."""
    firsts = sorted(number for number in times_s if number < n_samples)
    starts_s = np.array([times_s[number] for number in firsts] or [0.0])
    starts_s[1:] += _DAY_S * np.cumsum(np.diff(starts_s) < -_DAY_S / 2)  # past midnight
    if firsts:
        starts_s[0] -= firsts[0] / rate_hz
    lengths = np.diff([0, *firsts[1:], n_samples])
    return sections_of_blocks(starts_s, lengths, rate_hz, read, _CLOCK_JITTER_S)


def _comments(
    lines: str, sections: list[Section], rate_hz: float, notes: list[str]
) -> list[Marker]:
    """A comment's time counts recorded samples, so it moves with its section."""
    markers, unread = [], 0
    recorded_s = [section.first / rate_hz for section in sections]
    for line in filter(str.strip, lines.split("\n")):
        try:
            onset, duration, _, _, text = line.split(",", 4)
            index = max(bisect_right(recorded_s, float(onset)) - 1, 0)
            onset_s = sections[index].start_s + float(onset) - recorded_s[index]
            markers.append(Marker(onset_s, float(duration), text.strip()))
        except ValueError:
            unread += 1
    if unread:
        notes.append(f"{unread} lines under [Comments] have no time, and are left out.")
    return markers
