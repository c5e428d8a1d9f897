"""A stream's field potentials: its usable neural channels, at a rate that is cheap to analyse."""

from collections.abc import Collection

import numpy as np

from bci_synth.core.recording import RecordedStream
from bci_synth.core.streams import VOLTAGE_KINDS, Samples, StreamInfo

_ENOUGH_RATE_HZ = 2500


def decimation(rate_hz: float) -> int:
    """How many samples to average into one, to keep what lies below 1 kHz."""
    return max(1, int(rate_hz // _ENOUGH_RATE_HZ))


def average_down(samples: Samples, factor: int) -> Samples:
    """Means of `factor` samples. What this lets fold back only adds a little noise."""
    if factor == 1:
        return samples
    whole = samples[: len(samples) // factor * factor]
    with np.errstate(invalid="ignore", over="ignore"):
        return whole.reshape(-1, factor, samples.shape[1]).mean(axis=1)


def field_potentials(stream: RecordedStream, leave_out: Collection[str]) -> RecordedStream | None:
    """The neural channels not in `leave_out`, at under 5 kHz; None if there are none."""
    info, factor = stream.info, decimation(stream.info.rate_hz)
    columns = [n for n in info.columns(*VOLTAGE_KINDS) if info.channels[n] not in leave_out]
    if not columns or stream.n_samples < factor:
        return None
    if factor == 1 and len(columns) == len(info.channels):
        return RecordedStream(info, stream.n_samples, stream.read_block)
    names, kinds = zip(*((info.channels[n], info.kinds[n]) for n in columns), strict=True)
    piece = factor * max(1, 2**22 // (factor * len(info.channels)))

    def read_block(start: int, stop: int) -> Samples:
        lows = range(start * factor, stop * factor, piece)
        pieces = (stream.read(low, min(low + piece, stop * factor)) for low in lows)
        return np.concatenate([average_down(x, factor).take(columns, axis=1) for x in pieces])

    slower = StreamInfo(info.name, info.rate_hz / factor, names, kinds)
    return RecordedStream(slower, stream.n_samples // factor, read_block)
