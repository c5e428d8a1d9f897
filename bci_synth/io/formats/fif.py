"""MNE's own format."""

from pathlib import Path

from bci_synth.io.formats.content import Channel, FileContent, FileStream, Section
from bci_synth.io.formats.kinds import stated_kind
from bci_synth.io.formats.mne_raw import block_reader, markers_of, place_as_in
from corpora.extras import import_extra


def read(path: Path) -> FileContent:
    mne = import_extra("mne", "formats")
    raw = mne.io.read_raw_fif(path, verbose="error")
    rate_hz = raw.info["sfreq"]
    channels = [
        Channel(
            channel["ch_name"],
            unit="V" if channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V else "",
            kind=stated_kind(channel_type) or "other",
            bad=channel["ch_name"] in raw.info["bads"],
        )
        for channel, channel_type in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]
    place_as_in(raw, channels)
    markers = markers_of(raw)
    edges = [0]
    for marker in markers:
        if marker.label == "BAD_ACQ_SKIP":  # a gap, which MNE fills with zeros
            start = round(marker.onset_s * rate_hz)
            edges += [start, start + round(marker.duration_s * rate_hz)]
    edges.append(raw.n_times)
    sections = [
        Section(start / rate_hz, stop - start, block_reader(raw), first=start)
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    ]
    stream = FileStream(path.name.split(".")[0], rate_hz, channels, sections)
    return FileContent([stream], markers, mains_hz=raw.info["line_freq"])
