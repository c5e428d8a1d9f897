"""A TDT block, through the index that TDT's own library reads from its .tsq file.

Samples are taken from where that index puts them. The library's own reading of them loads a whole
store, closes its gaps, and gives zeros for what a cut file lacks.
"""

import glob
import re
import traceback
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import (
    Channel,
    FileContent,
    FileStream,
    Section,
    cut_short,
    sections_of_blocks,
)
from bci_synth.io.formats.kinds import kind_by_name
from bci_synth.io.formats.markers import code_label
from corpora.extras import import_extra

_NO_BRAIN_IS_BELOW_UV = 0.05
_FULL_SCALE_V = 10.0  # of the analog inputs
_INDEX_ROW_WORDS, _SEV_HEADER_BYTES = 10, 40
_TIME_SLACK_S = 1e-5  # the library rounds times to a clock of 195 kHz
_SEV_NAME = re.compile(r"(?:.*_)?(.{4})_ch(\d+)(?:-(\d+)h)?", re.IGNORECASE)
# Stores are named in four letters, by the lab. These are the usual ones for what is not a brain.
_INPUT_STORES = re.compile(r"an[ai]n|anlg|a[di]n.|ad[cs].?|au[dx].?", re.IGNORECASE)

SevFiles = dict[int, dict[int, Path]]  # by hour, then by channel


def read(path: Path) -> FileContent:
    tdt, content = import_extra("tdt", "formats"), FileContent()
    header = _read_index(tdt, path)
    if np.isnan(header.stop_time).any():
        content.notes.append(f"{path.name} was never closed, and may be cut short.")
    stores = {store.name: store for _, store in header.stores.items()}
    in_files = _sev_files(path.parent)
    indexed = [name for name, store in stores.items() if store.type_str == "streams"]
    for name in _in_rigs_order([*indexed, *in_files], path.with_suffix(".Tbk")):
        with content.optional(f"Store {name!r}"):
            if name in in_files:
                stream = _from_sev(tdt, name, in_files[name], stores.get(name), content.notes)
            elif stores[name].ucf:
                raise FileNotFoundError("its .sev files are not in the block's folder")
            else:
                stream = _from_tev(tdt, path.with_suffix(".tev"), stores[name], content.notes)
            _tell_kind_and_unit(stream, content.notes)
            content.streams.append(stream)
    for name, store in stores.items():
        if store.type_str == "epocs":
            with content.optional(f"Store {name!r}"):
                content.markers += _strobes(store)
    return content


def _read_index(tdt: Any, path: Path) -> Any:
    """The library takes a folder and searches it, so it is shown this block's index alone."""
    with patch.object(tdt, "get_files", return_value=[str(path)]):
        try:
            return tdt.read_block(str(path.parent), headers=1, evtype=["streams", "epocs"])
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # they hold the file open
            raise


def _in_rigs_order(names: list[str], listing: Path) -> list[str]:
    listed = listing.read_text("latin1") if listing.is_file() else ""
    return sorted(dict.fromkeys(names), key=lambda name: len(listed.partition(f"={name};")[0]))


def _sev_files(folder: Path) -> dict[str, SevFiles]:
    found: dict[str, SevFiles] = defaultdict(lambda: defaultdict(dict))
    for file in sorted(folder.glob("[!.]*.[sS][eE][vV]")):
        if parts := _SEV_NAME.fullmatch(file.stem):
            found[parts[1]][int(parts[3] or 0)][int(parts[2])] = file
    return found


def _from_tev(tdt: Any, file: Path, store: Any, notes: list[str]) -> FileStream:
    """The .tev file holds the chunks of all stores and channels, in the order of their arrival."""
    dtype, rate_hz = np.dtype(tdt.ALLOWED_FORMATS[store.dform]), float(store.fs)
    chunk_bytes = 4 * (int(store.size) - _INDEX_ROW_WORDS)
    length, data = chunk_bytes // dtype.itemsize, np.memmap(file, np.uint8, "r")
    owners = np.broadcast_to(store.chan, store.ts.shape)
    numbers, columns = np.unique(owners, return_inverse=True)
    starts_s, rows = np.unique(store.ts, return_inverse=True)
    offsets = np.full((len(starts_s), len(numbers)), len(data), np.int64)
    offsets[rows, columns] = store.data
    is_whole = offsets.max(axis=1) + chunk_bytes <= len(data)
    if not is_whole[-1]:
        kept_s = is_whole.sum() * length / rate_hz
        notes.append(cut_short(f"Store {store.name!r}", kept_s, len(offsets) * length / rate_hz))
    offsets = offsets[is_whole]
    chunks = np.lib.stride_tricks.sliding_window_view(data, chunk_bytes)

    def read_block(start: int, stop: int) -> NDArray[Any]:
        first = start // length
        values = chunks[offsets[first : -(-stop // length)]].view(dtype)
        samples = values.transpose(0, 2, 1).reshape(-1, len(numbers))
        return samples[start - first * length : stop - first * length]

    sections = sections_of_blocks(starts_s[is_whole], length, rate_hz, read_block, _TIME_SLACK_S)
    return FileStream(store.name, rate_hz, _channels(store.name, numbers), sections)


def _from_sev(tdt: Any, name: str, files: SevFiles, store: Any, notes: list[str]) -> FileStream:
    """A file for each channel and hour. A store that a data streamer wrote is not in the index."""
    numbers = sorted(files[0])
    if store is not None:
        dtype, rate_hz = np.dtype(tdt.ALLOWED_FORMATS[store.dform]), float(store.fs)
        if lacking := sorted(set(np.unique(store.chan).tolist()) - set(numbers)):
            notes.append(f"Store {name!r} has no .sev file for the channels {lacking}.")
    else:
        found = tdt.read_sev(str(files[0][numbers[0]]), t2=1.0)
        (first,) = (value for key, value in found.items() if key != "time_ranges")
        dtype, rate_hz = first.data.dtype, float(first.fs)
    sections, position = [], _first_sample(files[0][numbers[0]].parent, name)
    for hour in range(max(files) + 1):
        if sorted(files[hour]) != numbers:
            raise FileNotFoundError(f"some .sev files of its hour {hour} are missing")
        paths = [files[hour][number] for number in numbers]
        sizes = [(p.stat().st_size - _SEV_HEADER_BYTES) // dtype.itemsize for p in paths]
        if min(sizes) < max(sizes):
            notes.append(cut_short(f"Store {name!r}", min(sizes) / rate_hz, max(sizes) / rate_hz))
        sections.append(Section(position / rate_hz, min(sizes), partial(_read_sev, paths, dtype)))
        position += max(sizes)
    return FileStream(name, rate_hz, _channels(name, numbers), sections)


def _read_sev(paths: list[Path], dtype: np.dtype[Any], start: int, stop: int) -> NDArray[Any]:
    offset = _SEV_HEADER_BYTES + start * dtype.itemsize
    return np.column_stack([np.fromfile(p, dtype, stop - start, offset=offset) for p in paths])


def _first_sample(folder: Path, name: str) -> int:
    """A data streamer's log tells where a store starts, and whether it lost samples."""
    logs = "".join(log.read_text("latin1") for log in folder.glob(f"{glob.escape(name)}*_log.txt"))
    if "gap detected" in logs:
        raise ValueError(
            "its log tells of lost samples. Convert it, to NWB for instance, with TDT's read_sev"
        )
    return min(map(int, re.findall(r"started at sample: (\d+)", logs)), default=1) - 1


def _channels(store: str, numbers: Any) -> list[Channel]:
    return [Channel(f"{store} {number}") for number in numbers]


def _tell_kind_and_unit(stream: FileStream, notes: list[str]) -> None:
    """The format states neither. Most rigs store volts, and some microvolts."""
    if not stream.sections or not (last := stream.sections[-1]).n_samples:
        return
    end = last.read(last.first + max(last.n_samples - 10_000, 0), last.first + last.n_samples)
    is_input = bool(_INPUT_STORES.fullmatch(stream.name))
    most_v = _FULL_SCALE_V if is_input or kind_by_name(stream.name) else _NO_BRAIN_IS_BELOW_UV
    is_volts = end.dtype.kind == "f" and np.abs(end).mean() < most_v
    if is_volts:
        notes.append(f"Stream {stream.name!r} is taken as volts, by the size of its values.")
    for channel in stream.channels:
        channel.unit, channel.type = "V" if is_volts else "", "analog" if is_input else ""
    if is_input:
        notes.append(
            f"Stream {stream.name!r} is taken as analog inputs, and is not decoded. If one is a "
            f'microphone, give --kind "{stream.channels[0].name}=microphone".'
        )


def _strobes(store: Any) -> list[Marker]:
    """A strobe with no end of its own is given the next one's onset, and is only a moment."""
    onsets_s, ends_s = np.atleast_1d(store.onset), np.atleast_1d(store.offset)
    following_s = np.append(onsets_s[1:], np.inf)
    has_ends = len(ends_s) == len(onsets_s) and not np.array_equal(ends_s, following_s)
    durations_s = np.nan_to_num(ends_s - onsets_s, posinf=0) if has_ends else 0 * onsets_s
    rows = zip(onsets_s.tolist(), durations_s.tolist(), store.data.tolist(), strict=True)
    return [Marker(at_s, length_s, code_label(value, store.name)) for at_s, length_s, value in rows]
