"""What is in a recording, for programs and for people."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.wording import some_names
from bci_synth.io.formats.grid import StreamFromFile
from bci_synth.io.formats.triggers import trigger_markers
from calibration.codes import parse_code

_MOST_LABELS = 12
_MOST_CODES = 64
_MOST_VALUES = 2e8  # read to find the codes of trigger channels: a few seconds' work


def overview(recording: Recording) -> dict[str, Any]:
    """What `info --json` prints. Samples are read only where there is a trigger channel."""
    steps, notes = trigger_markers(recording, _MOST_VALUES)
    labels = Counter(marker.label for marker in (*recording.markers, *steps))
    codes = sorted((code, label) for label in labels if (code := parse_code(label)))
    return {
        "source": recording.name,
        "simulated": recording.simulated,
        "duration_s": recording.duration_s,
        "streams": [_stream_overview(stream) for stream in recording.streams],
        "markers": dict(Counter(marker.label for marker in recording.markers)),
        "codes": {label: labels[label] for _, label in codes},
        "mains_hz": recording.mains_hz,
        "bad_channels": sorted(recording.bad_channels),
        "positions_mm": dict(recording.positions_mm),
        "notes": list(dict.fromkeys([*recording.notes, *notes])),
    }


def overview_lines(
    recording: Recording, summary: dict[str, Any], every_channel: bool = False
) -> Iterator[str]:
    """Its `overview` in words, without the notes."""
    simulated = " (simulated data)" if recording.simulated else ""
    yield f"{recording.name}: {recording.duration_s:.6g} s{simulated}"
    for stream, facts in zip(recording.streams, summary["streams"], strict=True):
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
    if codes := [f"{label[:40]!r} x {count}" for label, count in summary["codes"].items()]:
        yield f"Trigger codes, for [input.codes]: {some_names(codes, _MOST_CODES)}"
    yield f"Mains: {f'{recording.mains_hz:g} Hz' if recording.mains_hz else 'not stated'}"
    yield f"Marked as bad: {', '.join(sorted(recording.bad_channels)) or 'none'}"
    yield f"Electrode positions: {len(recording.positions_mm) or 'none'}"


def _stream_overview(stream: RecordedStream) -> dict[str, Any]:
    n_missing = int(stream.n_missing) if isinstance(stream, StreamFromFile) else 0
    return {
        "name": stream.info.name,
        "rate_hz": stream.info.rate_hz,
        "channels": len(stream.info.channels),
        "samples": int(stream.n_samples) - n_missing,
        "missing_samples": n_missing,
        "bridged_gaps": stream.n_bridged_gaps if isinstance(stream, StreamFromFile) else 0,
        "nominal_rate_hz": stream.nominal_rate_hz or stream.info.rate_hz,
        "channel_names": list(stream.info.channels),
        "channel_kinds": list(stream.info.kinds),
    }
