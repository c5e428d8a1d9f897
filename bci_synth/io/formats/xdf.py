"""XDF, as LabRecorder writes it, through pyxdf. The whole file is held in memory."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from bci_synth.core.streams import NEURAL_KINDS, ChannelKind, Marker
from bci_synth.io.formats.content import Channel, FileContent, FileStream, place_channels
from bci_synth.io.formats.kinds import guess_kind, stated_kind
from bci_synth.io.formats.timestamps import segments_from_timestamps
from corpora.extras import import_extra


def read(path: Path) -> FileContent:
    pyxdf = import_extra("pyxdf", "formats")
    with path.open("rb") as file:
        if not file.read(4).startswith((b"XDF:", b"\x1f\x8b")):  # plain or gzipped
            raise ValueError("it does not begin as an XDF file does")
    logger, log = logging.getLogger("pyxdf"), BufferingHandler(capacity=10**6)
    logger.addHandler(log)
    try:
        # Its dejittering would spread a dropout of under a second over the whole stream.
        streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    finally:
        logger.removeHandler(log)
    content = FileContent()
    if any(record.levelno >= logging.ERROR for record in log.buffer):
        content.notes.append("The file is damaged; what could be read is used.")
    for stream in streams:
        info, times_s, values = stream["info"], stream["time_stamps"], stream["time_series"]
        name, nominal_hz = _text(info, "name") or "stream", float(_text(info, "nominal_srate") or 0)
        if not len(times_s):
            content.notes.append(f"Stream {name!r} is empty.")
        elif _text(info, "channel_format") == "string":
            content.markers += _markers(times_s, [row[0] for row in values])
        elif nominal_hz > 0:
            content.streams.append(_signal(name, nominal_hz, stream))
            content.simulated |= _text(_child(info, "desc"), "simulated") == "true"
        elif values.shape[1] == 1:  # a prefix, since "2" and "9" alone are vowels in SAMPA
            content.markers += _markers(times_s, [f"code {value:g}" for value in values[:, 0]])
        else:
            content.notes.append(f"Stream {name!r} has no regular rate and is left out.")
    return content


def _markers(times_s: Any, labels: list[str]) -> list[Marker]:
    return [Marker(float(time), 0.0, label) for time, label in zip(times_s, labels, strict=True)]


def _signal(name: str, nominal_hz: float, stream: dict[str, Any]) -> FileStream:
    values, info = stream["time_series"], stream["info"]
    described = _child(_child(info, "desc"), "channels").get("channel", [])
    if len(described) != values.shape[1]:
        described = [{}] * values.shape[1]
    channels, points = [], {}
    for number, description in enumerate(described, 1):
        label = _text(description, "label") or f"ch{number}"
        kind = stated_kind(_text(description, "type"))
        kind = kind or _kind_in_stream(label, _text(info, "type"), nominal_hz)
        channels.append(Channel(label, _text(description, "unit"), kind))
        location = _child(description, "location")
        points[label] = [float(_text(location, axis) or "nan") for axis in "XYZ"]
    place_channels(channels, points)
    rate_hz, segments = segments_from_timestamps(
        stream["time_stamps"], lambda start, stop: values[start:stop], nominal_hz
    )
    nominal = None if rate_hz == nominal_hz else nominal_hz
    return FileStream(name, rate_hz, channels, segments, nominal)


def _kind_in_stream(label: str, stream_type: str, rate_hz: float) -> ChannelKind:
    """Amplifiers call any stream "EEG", so a neural type leaves room for the name and the rate."""
    kind = stated_kind(stream_type)
    return guess_kind(label, rate_hz) if kind is None or kind in NEURAL_KINDS else kind


def _child(element: Any, tag: str) -> Any:
    """pyxdf gives each XML element as a list, of dictionaries, text or None."""
    first = element.get(tag, [None])[0] if isinstance(element, dict) else None
    return first if isinstance(first, dict) else {}


def _text(element: Any, tag: str) -> str:
    first = element.get(tag, [None])[0] if isinstance(element, dict) else None
    return first.strip() if isinstance(first, str) else ""
