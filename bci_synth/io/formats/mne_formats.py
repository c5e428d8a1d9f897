"""The formats that need little beyond MNE's adapter: FIF, Nihon Kohden, Persyst and MEF3."""

import subprocess
import sys
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np

from bci_synth.io.formats.content import FileContent, Section, cut_short, decoded
from bci_synth.io.formats.kinds import microvolts_per, stated_kind
from bci_synth.io.formats.mne_raw import block_reader, markers_of, read_raw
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


def read_fif(path: Path) -> FileContent:
    volts = import_extra("mne", "formats").io.constants.FIFF.FIFF_UNIT_V
    raw, content = read_raw("read_raw_fif", path)
    (stream,) = content.streams
    stream.name = path.name.split(".")[0]
    described = zip(stream.channels, raw.info["chs"], raw.get_channel_types(), strict=True)
    for channel, facts, type in described:
        channel.unit = "V" if facts["unit"] == volts and type != "stim" else ""
        channel.type = type if stated_kind(type) else "misc"
        channel.bad = channel.name in raw.info["bads"]
    edges = [0]
    for marker in content.markers:
        if marker.label == "BAD_ACQ_SKIP":  # a gap, which MNE fills with zeros
            start = round(marker.onset_s * stream.rate_hz)
            edges += [start, start + round(marker.duration_s * stream.rate_hz)]
    edges.append(raw.n_times)
    stream.sections = [
        Section(start / stream.rate_hz, stop - start, block_reader(raw), first=start)
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    ]
    return content


def read_nihon(path: Path) -> FileContent:
    raw, content = read_raw("read_raw_nihon", path, encoding="latin1")
    (stream,) = content.streams
    # MNE misreads a range that spans two of the file's blocks, so each is a section.
    blocks = raw._raw_extras[0]["header"]["controlblocks"][0]["datablocks"]
    edges = list(accumulate((int(block["n_samples"]) for block in blocks), initial=0))
    stream.sections = [
        Section(first / stream.rate_hz, last - first, block_reader(raw), first)
        for first, last in pairwise(edges)
    ]
    if len(blocks) > 1:
        content.notes.append(f"The recording has {len(blocks)} parts. Times leave out the pauses.")
    # Read as Latin-1, no marker is lost.
    content.markers = [replace(m, label=decoded(m.label.encode("latin1"))) for m in content.markers]
    return content


def read_persyst(path: Path) -> FileContent:
    import_extra("mne", "formats")
    # MNE fails on the blank birthday of an anonymised file, and we have no use for the patient's.
    with patch("mne.io.persyst.persyst._get_subjectinfo", return_value={}):
        raw, content = read_raw("read_raw_persyst", path)
    sample_bytes = raw._raw_extras[0]["dtype"].itemsize * len(raw.ch_names)
    if (samples := Path(raw.filenames[0])).stat().st_size % sample_bytes:
        content.notes.append(cut_short(samples.name, raw.n_times / raw.info["sfreq"]))
    return content


def read_mef(path: Path) -> FileContent:
    import_extra("pymef", "mef")
    mef = import_extra("mne.io.mef.mef", "formats")
    # pymef's C library crashes on some damaged files, so another process tries first.
    if subprocess.run([sys.executable, "-P", "-c", _TRY_MEF, path], capture_output=True).returncode:
        raise ValueError("it is damaged, or has a password")
    # MNE closes the gaps, and drops the markers that then lie past the end. We see them before.
    with patch.object(mef, "Annotations", wraps=mef.Annotations) as made:
        raw, content = read_raw("read_raw_mef", path)
    (stream,) = content.streams
    session = raw._raw_extras[0]["session"]
    for channel in stream.channels:
        stated = session.session_md["time_series_channels"][channel.name]["section_2"]
        unit = stated["units_description"][0].decode(errors="replace")
        channel.unit = "V" if microvolts_per(unit) else unit
    _, counts, firsts, times_us = session.get_channel_toc(raw.ch_names[0])
    starts_s = (times_us - times_us[0]) / 1e6
    breaks = np.flatnonzero(np.diff(starts_s) > (counts[:-1] + 0.5) / stream.rate_hz) + 1
    stream.sections = [
        Section(starts_s[a], int(counts[a:b].sum()), block_reader(raw), int(firsts[a]))
        for a, b in pairwise([0, *breaks, len(counts)])
    ]
    annotations = mef.Annotations(**made.call_args.kwargs) if made.called else []
    found = markers_of(annotations, stream.rate_hz)
    content.markers = [replace(m, label=m.label.split(": ", 1)[-1]) for m in found]  # "Note: a"
    return content
