"""XDF, as LabRecorder writes it, through pyxdf. The whole file is held in memory."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.io.formats.clocks import Epoch, follow_restarts, repair_timestamps
from bci_synth.io.formats.content import FileContent
from bci_synth.io.formats.description import Description, qualify_shared_labels
from bci_synth.io.formats.markers import series_markers
from bci_synth.io.formats.timestamps import follow_timestamps
from bci_synth.io.formats.xdf_chunks import sound_chunks
from corpora.extras import import_extra


def read(path: Path) -> FileContent:
    content = FileContent()
    sparse, clocks = [], [(0, list[Epoch]())]
    for description, times_s, values in _load(path, content):
        if not len(times_s):
            content.notes.append(f"Stream {description.name!r} is empty.")
        elif description.holds_markers or _is_triggers(description, times_s):
            sparse.append((description, times_s, values))
        else:
            with content.optional(f"Stream {description.name!r}"):
                clocks.append((values.size, _add_signal(content, description, times_s, values)))
    qualify_shared_labels(content.streams)
    _, epochs = max(clocks)  # of the largest stream
    for description, times_s, values in sparse:
        name, is_text = description.name, description.value_format == "string"
        is_meant = description.is_typed_as_markers or description.is_button
        if not (is_text or description.n_channels == 1 or is_meant):
            content.notes.append(f"Stream {name!r} has no regular rate and is left out.")
            continue
        with content.optional(f"Stream {name!r}"):
            said = description.marker_values(np.array(values, object) if is_text else values)
            series = np.array(said, object if isinstance(said[0], str) else None)
            times_s = follow_restarts(times_s, epochs)
            content.markers += series_markers(name, times_s, series, content.notes)
    return content


def _load(path: Path, content: FileContent) -> list[tuple[Description, Any, Any]]:
    """Each stream's description, timestamps and values."""
    pyxdf = import_extra("pyxdf", "formats")
    source, descriptions = sound_chunks(path, content)
    logger, log = logging.getLogger("pyxdf"), BufferingHandler(capacity=10**6)
    logger.addHandler(log)
    try:
        # Its dejittering would spread a dropout of under a second over the whole stream.
        streams, _ = pyxdf.load_xdf(source, dejitter_timestamps=False)
    finally:
        logger.removeHandler(log)
    if any(record.levelno >= logging.ERROR for record in log.buffer):
        content.notes.append("The file is damaged; what could be read is used.")
    return [
        (descriptions[stream["info"]["stream_id"]], stream["time_stamps"], stream["time_series"])
        for stream in streams
    ]


def _is_triggers(description: Description, times_s: Any) -> bool:
    """One channel that declares a rate, but only sends when something happens."""
    if description.n_channels > 1 or len(times_s) < 2 or description.value_format[0] != "i":
        return False
    return bool(np.median(np.diff(times_s)) * description.rate_hz > 100)


def _add_signal(
    content: FileContent, description: Description, stamps: Any, values: Any
) -> list[Epoch]:
    """Returns the epochs of the stream's clock."""
    stream = description.signal()
    times_s, epochs = repair_timestamps(stream.name, stamps, stream.rate_hz, content.notes)
    follow_timestamps(stream, times_s, lambda start, stop: values[start:stop])
    content.streams.append(stream)
    content.simulated |= description.simulated
    content.mains_hz = content.mains_hz or description.mains_hz
    return epochs
