"""BrainVision (.vhdr, .vmrk, .eeg), through MNE."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import FileContent, companion, cut_short, decoded
from bci_synth.io.formats.mne_raw import block_reader, markers_of, read_raw
from corpora.errors import InputError
from corpora.extras import import_extra

_VALUE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def read(path: Path) -> FileContent:
    header = decoded(path.read_bytes())
    listed = re.findall(r"^Ch\d+=(.*)", header.partition("[Coordinates]")[0], re.MULTILINE)
    announced = _entry(header, "NumberOfChannels")
    if not announced.isdecimal() or len(listed) < int(announced):
        raise InputError(
            f"{path} is cut short or no BrainVision header: it describes {len(listed)} of "
            f"{announced or 'its'} channels. Copy it again, or export the recording anew."
        )
    notes: list[str] = []
    samples = _companion(path, _entry(header, "DataFile"), (".eeg", ".dat"), notes)
    if samples is None:
        raise InputError(f"The samples of {path} are missing. Put {path.stem}.eeg beside it.")
    # MNE would drop the markers that lie past the end, so they are read apart.
    overrides = {"data_fname": str(samples.absolute()), "marker_fname": False}
    raw, content = read_raw("read_raw_brainvision", path, overrides=overrides)
    (stream,) = content.streams
    for channel, line in zip(stream.channels, listed, strict=False):
        channel.unit = [*line.strip().split(","), "", "", ""][3] or "µV"
    in_own_units = block_reader(raw, [channel["range"] for channel in raw.info["chs"]])
    stream.sections = [replace(stream.sections[0], read=in_own_units)]
    content.notes += notes + _notes_on_cut(header, samples, raw.n_times, stream.rate_hz)
    if named := _entry(header, "MarkerFile"):
        with content.optional(f"The marker file {named}"):
            if not (file := _companion(path, named, (".vmrk",), content.notes)):
                raise FileNotFoundError("it is not there")
            content.markers = _markers(file, stream.rate_hz, content.notes)
    return content


def _entry(header: str, key: str) -> str:
    found = re.search(f"^{key} *=(.*)", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _companion(path: Path, named: str, suffixes: tuple[str, ...], notes: list[str]) -> Path | None:
    return companion(path, named.replace("$b", path.stem), suffixes, notes)


def _notes_on_cut(header: str, samples: Path, n_samples: int, rate_hz: float) -> list[str]:
    announced = _entry(header, "DataPoints")
    whole_s = int(announced) / rate_hz if announced.isdecimal() else 0
    width = _VALUE_BYTES.get(_entry(header, "BinaryFormat"), 0)
    width *= int(_entry(header, "NumberOfChannels"))
    is_shorter = whole_s > n_samples / rate_hz
    if not (is_shorter or (width and samples.stat().st_size % width)):
        return []
    if _entry(header, "DataOrientation") == "VECTORIZED":
        raise InputError(
            f"{samples} was cut short, and holds one channel after another, so whole channels "
            "are missing. Copy it again."
        )
    return [cut_short(samples.name, n_samples / rate_hz, whole_s if is_shorter else None)]


def _markers(file: Path, rate_hz: float, notes: list[str]) -> list[Marker]:
    data = file.read_bytes()
    before, _, last = data.rpartition(b"\n")
    if last.startswith(b"M") and last.count(b",") < 4:
        notes.append(f"{file.name} was cut short: its last markers are missing.")
        data = before
    with tempfile.TemporaryDirectory() as folder:  # MNE only reads markers from a file
        (whole := Path(folder, "markers.vmrk")).write_bytes(data)
        annotations = import_extra("mne", "formats").read_annotations(whole, sfreq=rate_hz)
    markers = []
    for marker in markers_of(annotations, rate_hz):
        marker_type, _, description = marker.label.partition("/")
        markers.append(replace(marker, label=description or marker_type))
        if marker_type == "New Segment" and marker.onset_s > 0:
            # Markers and event tables count recorded samples, so a pause must stay closed.
            notes.append(
                f"The recording was paused at {marker.onset_s:.3f} s. Times leave the pause out."
            )
    return markers
