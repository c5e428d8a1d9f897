"""EDF, EDF+ and BDF, through MNE, with one stream for each sampling rate."""

import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from bci_synth.io.formats.content import FileContent, FileStream, Section
from bci_synth.io.formats.mne_raw import block_reader, channels_of, markers_of
from corpora.extras import import_extra

_ANNOTATION = re.compile(r"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")


def read(path: Path) -> FileContent:
    mne = import_extra("mne", "formats")
    read_raw = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    options = {"stim_channel": None, "exclude_after_unique": True, "verbose": "error"}
    try:
        whole = read_raw(path, **options)
    except Exception:  # MNE's error for annotations that are not UTF-8 has no class of its own
        options["encoding"] = "latin1"
        whole = read_raw(path, **options)
    header = whole._raw_extras[0]  # the record layout has no public name
    record_s = header["record_length"][0] / header["record_length"][1]
    content = FileContent(markers=markers_of(whole))
    record_starts_s = np.arange(header["n_records"]) * record_s
    with path.open("rb") as file:
        is_discontinuous = file.read(197).endswith(b"DF+D")
    if len(header["tal_idx"]) and (is_discontinuous or not whole.ch_names):
        # MNE closes the gaps, and drops the annotations that then lie past the end.
        record_starts_s, content.markers = _timekeeping(path, header, options.get("encoding"))
    per_record = header["n_samps"][header["sel"]]
    counts = list(dict.fromkeys(per_record.tolist()))
    for count in counts:
        others = [name for name, n in zip(whole.ch_names, per_record, strict=True) if n != count]
        raw = read_raw(path, exclude=others, **options) if others else whole  # never resampled
        rate_hz = count / record_s
        samples = block_reader(raw, raw._raw_extras[0]["units"])
        breaks = np.flatnonzero(np.diff(record_starts_s) > record_s + 0.5 / rate_hz) + 1
        edges = [0, *breaks.tolist(), len(record_starts_s)] if len(record_starts_s) else []
        sections = [
            Section(float(record_starts_s[first]), (last - first) * count, samples, first * count)
            for first, last in pairwise(edges)
        ]
        name = path.stem if len(counts) == 1 else f"{path.stem} {rate_hz:g} Hz"
        content.streams.append(FileStream(name, rate_hz, channels_of(raw), sections))
    return content


def _timekeeping(
    path: Path, header: Mapping[str, Any], encoding: Any
) -> tuple[NDArray[np.float64], list[Marker]]:
    """Each data record's start in seconds, which is its first annotation, and the markers."""
    offsets = np.cumsum([0, *header["n_samps"]], dtype=np.int64) * header["dtype_byte"]
    starts_s, markers = [], []
    with path.open("rb") as file:
        for record in range(header["n_records"]):
            found = []
            for signal in header["tal_idx"]:
                file.seek(header["data_offset"] + record * offsets[-1] + offsets[signal])
                data = file.read(offsets[signal + 1] - offsets[signal])
                found += _ANNOTATION.findall(data.decode(encoding or "utf-8", "replace"))
            starts_s.append(float(found[0][0]))
            markers += [
                Marker(float(onset), float(duration or 0), label)
                for onset, duration, labels in found
                for label in labels.split("\x14")
                if label
            ]
    return np.array(starts_s), markers
