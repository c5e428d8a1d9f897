"""The formats that need little beyond MNE's adapter: FIF and Nihon Kohden."""

from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from bci_synth.io.formats.content import FileContent, Section, decoded
from bci_synth.io.formats.kinds import stated_kind
from bci_synth.io.formats.mne_raw import block_reader, read_raw
from corpora.errors import InputError
from corpora.extras import import_extra

_NIHON_SPARE_BYTES = 2**14  # more than this after the last block is more than padding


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
    header = raw._raw_extras[0]["header"]
    blocks = header["controlblocks"][0]["datablocks"]
    _check_nihon_size(path, header["version"], blocks, content.notes)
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


def _check_nihon_size(path: Path, version: str, blocks: list[Any], notes: list[str]) -> None:
    """EEG-1200A keeps a token block where MNE looks, and the real samples further on."""
    last = max(blocks, key=lambda block: block["address"])
    n_channels, n_samples = int(last["n_channels"]), int(last["n_samples"])
    end = int(last["address"]) + 39 + 10 * n_channels + 2 * (n_channels + 1) * n_samples
    unread = path.stat().st_size - end
    with path.open("rb") as file:
        file.seek(0x3EE)
        has_extension = version.startswith("EEG-1200") and any(file.read(4))
    if has_extension:
        raise InputError(
            f"{path} is in Nihon Kohden's {version} layout, of which only a token part can be "
            "read. Export it as EDF+, from Nihon Kohden's software or with Brainstorm."
        )
    if unread > _NIHON_SPARE_BYTES:
        notes.append(
            f"{path.name} ({version}) goes on for {unread:,} bytes after the samples that it "
            "lists. If the recording is too short, export it as EDF+."
        )
