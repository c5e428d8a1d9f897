"""EDF, EDF+ and BDF, through MNE, with one stream for each sampling rate."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    ReadBlock,
    cut_short,
    decoded,
    sections_of_blocks,
)
from bci_synth.io.formats.mne_raw import block_reader
from corpora.extras import import_extra

_TIME = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d+|\d+\.)?)?")  # an onset, then a duration


def read(path: Path) -> FileContent:
    mne = import_extra("mne", "formats")
    read_raw = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    options = {"stim_channel": None, "exclude_after_unique": True, "encoding": "latin1"}
    # MNE would warn of the annotations that it drops, and which `_timekeeping` keeps.
    warnings.filterwarnings("ignore", r"Omitted \d+ annotation")
    whole = read_raw(path, verbose="warning", **options)
    header = whole._raw_extras[0]  # the record layout has no public name
    record_s = header["record_length"][0] / header["record_length"][1]
    with path.open("rb") as file:
        fields = file.read(header["data_offset"])
    content = FileContent(notes=_notes_on_cut(path, fields, header, record_s))
    record_starts_s, content.markers = _timekeeping(path, header, record_s)
    if not fields[192:197].endswith(b"DF+D"):
        record_starts_s = record_starts_s[:1] + np.arange(len(record_starts_s)) * record_s
    # MNE turns a unit that it does not know, such as bpm, into "n/a".
    at = 256 + 96 * len(header["n_samps"])
    units = [decoded(fields[at + 8 * n : at + 8 * n + 8]).strip("\0 ") for n in header["sel"]]
    channels = [Channel(*pair) for pair in zip(whole.ch_names, units, strict=True)]
    per_record = header["n_samps"][header["sel"]]
    counts = list(dict.fromkeys(per_record.tolist()))
    for count in counts:
        others = [name for name, n in zip(whole.ch_names, per_record, strict=True) if n != count]
        raw = read_raw(path, exclude=others, verbose="error", **options) if others else whole
        rate_hz = count / record_s
        sections = sections_of_blocks(record_starts_s, count, rate_hz, _samples(raw))
        name = path.stem if len(counts) == 1 else f"{path.stem} {rate_hz:g} Hz"
        own = [channel for channel in channels if channel.name not in others]
        content.streams.append(FileStream(name, rate_hz, own, sections))
    return content


def _samples(raw: Any) -> ReadBlock:
    """In the file's units. BioSemi's Status holds bits, whatever range its header gives it."""
    header = raw._raw_extras[0]
    is_bits = np.array([name == "Status" for name in raw.ch_names]) & (header["dtype_byte"] == 3)
    gains, offsets = np.where(is_bits, header["cal"], 1), np.where(is_bits, header["offsets"], 0)
    physical = block_reader(raw, header["units"])
    return lambda start, stop: (physical(start, stop) - offsets) / gains


def _notes_on_cut(
    path: Path, fields: bytes, header: Mapping[str, Any], record_s: float
) -> list[str]:
    announced, found = int(fields[236:244].strip(b"\0 ")), header["n_records"]
    record_bytes = int(header["n_samps"].sum()) * header["dtype_byte"]
    if announced > found:
        return [cut_short(path.name, found * record_s, announced * record_s)]
    if announced < 0 or (announced < found and (path.stat().st_size - len(fields)) % record_bytes):
        return [f"{path.name} was never closed. It may be cut short after {found * record_s:g} s."]
    return []


def _timekeeping(
    path: Path, header: Mapping[str, Any], record_s: float
) -> tuple[NDArray[np.float64], list[Marker]]:
    """Each data record's start in seconds, which is its first annotation, and the markers.

    MNE closes the gaps, and drops the annotations that then lie past the end.
    """
    if not len(header["tal_idx"]):
        return np.arange(header["n_records"]) * record_s, []
    offsets = np.cumsum([0, *header["n_samps"]], dtype=np.int64) * header["dtype_byte"]
    starts_s, markers = [-record_s], []
    with path.open("rb") as file:
        for record in range(header["n_records"]):
            found: list[Marker] = []
            for signal in header["tal_idx"]:
                file.seek(header["data_offset"] + record * offsets[-1] + offsets[signal])
                found += _annotations(decoded(file.read(offsets[signal + 1] - offsets[signal])))
            is_timed = found and not found[0].label
            starts_s.append(found[0].onset_s if is_timed else starts_s[-1] + record_s)
            markers += [marker for marker in found if marker.label]
    return np.array(starts_s[1:]), markers


def _annotations(text: str) -> Iterator[Marker]:
    """Each list is a time and its labels, and ends with a NUL, which Nihon Kohden leaves out."""
    for listed in filter(None, text.split("\0")):
        fields, time = listed.split("\x14")[:-1], None
        for index, field in enumerate(fields):
            stated = _TIME.fullmatch(field)
            # A label such as "+1" is told from a time by what stands around it.
            is_joined = index + 1 < len(fields) and ("." in field or not fields[index - 1])
            if stated and (index == 0 or is_joined):
                time = stated
            elif time:
                yield Marker(float(time[1]), float(time[2] or 0), field.partition("@@")[0])
