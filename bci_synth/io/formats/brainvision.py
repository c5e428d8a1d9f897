"""BrainVision (.vhdr, .vmrk, .eeg), through MNE."""

from dataclasses import replace
from pathlib import Path

from bci_synth.io.formats.content import FileContent, FileStream, Section
from bci_synth.io.formats.mne_raw import block_reader, channels_of, markers_of, place_as_in
from corpora.extras import import_extra


def read(path: Path) -> FileContent:
    raw = import_extra("mne", "formats").io.read_raw_brainvision(path, verbose="error")
    channels = channels_of(raw)
    place_as_in(raw, channels)
    samples = block_reader(raw, [channel["range"] for channel in raw.info["chs"]])
    stream = FileStream(path.stem, raw.info["sfreq"], channels, [Section(0, raw.n_times, samples)])
    content = FileContent([stream])
    for marker in markers_of(raw):
        marker_type, _, description = marker.label.partition("/")
        content.markers.append(replace(marker, label=description or marker_type))
        if marker_type == "New Section" and marker.onset_s > 0:
            # Markers and event tables count recorded samples, so a pause must stay closed.
            content.notes.append(
                f"The recording was paused at {marker.onset_s:.3f} s. Times leave the pause out."
            )
    return content
