"""What is in a recording, for programs and for people."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.wording import some_names
from bci_synth.io.formats.assembly import StreamFromFile

_MOST_LABELS = 12


def overview(recording: Recording) -> dict[str, Any]:
    """What `info --json` prints. No samples are read."""
    return {
        "source": recording.name,
        "simulated": recording.simulated,
        "duration_s": recording.duration_s,
        "streams": [_stream_overview(stream) for stream in recording.streams],
        "markers": dict(Counter(marker.label for marker in recording.markers)),
        "mains_hz": recording.mains_hz,
        "bad_channels": sorted(recording.bad_channels),
        "positions_mm": dict(recording.positions_mm),
        "notes": list(recording.notes),
    }


def overview_lines(recording: Recording, every_channel: bool = False) -> Iterator[str]:
    """The same in words."""
    simulated = " (simulated data)" if recording.simulated else ""
    yield f"{recording.name}: {recording.duration_s:.6g} s{simulated}"
    for stream in recording.streams:
        facts = _stream_overview(stream)
        nominal = f" (nominal {stream.nominal_rate_hz:g} Hz)" if stream.nominal_rate_hz else ""
        rate = f"{stream.info.rate_hz:.7g} Hz{nominal}"
        yield ""
        yield f"Stream {stream.info.name!r}: {facts['samples']:,} samples at {rate}"
        for kind in dict.fromkeys(stream.info.kinds):
            names = [stream.info.channels[column] for column in stream.info.columns(kind)]
            listed = ", ".join(names) if every_channel else some_names(names)
            yield f"  {len(names):4} {kind:<11}{listed}"
    yield ""
    labels = Counter(marker.label for marker in recording.markers)
    shown = [f"{label[:30]!r} x {count}" for label, count in labels.most_common()]
    yield f"Markers: {some_names(shown, _MOST_LABELS) or 'none'}"
    yield f"Mains: {f'{recording.mains_hz:g} Hz' if recording.mains_hz else 'not stated'}"
    yield f"Marked as bad: {', '.join(sorted(recording.bad_channels)) or 'none'}"
    yield f"Electrode positions: {len(recording.positions_mm) or 'none'}"
    for note in recording.notes:
        yield f"Note: {note}"


def _stream_overview(stream: RecordedStream) -> dict[str, Any]:
    n_missing = int(stream.n_missing) if isinstance(stream, StreamFromFile) else 0
    return {
        "name": stream.info.name,
        "rate_hz": stream.info.rate_hz,
        "channels": len(stream.info.channels),
        "samples": int(stream.n_samples) - n_missing,
        "missing_samples": n_missing,
        "nominal_rate_hz": stream.nominal_rate_hz or stream.info.rate_hz,
        "channel_names": list(stream.info.channels),
        "channel_kinds": list(stream.info.kinds),
    }
