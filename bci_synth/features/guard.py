"""Keeps missing, infinite and stuck samples out of the filters."""

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Samples
from bci_synth.features import _kernels

_STUCK_S = 0.02
_STUCK_SAMPLES = 16  # at a low rate, a few equal samples in a row are chance
_ABSENT_CALLS = 30  # this many frames with no sample: the stream has stopped


class Guard:
    """Bridges unusable samples, and tells which channels are not valid just now.

    A channel that was missing or stuck (flat or saturated) stays invalid for `hold_s`, until
    the fault has left the analysis window. At the start every channel waits that long.
    """

    def __init__(self, channels: int, rate_hz: float, hold_s: float) -> None:
        self._hold = round(hold_s * rate_hz)
        self._stuck_after = max(round(_STUCK_S * rate_hz), _STUCK_SAMPLES)
        self._last = np.zeros(channels, np.float32)
        self._offset = np.zeros(channels, np.float32)
        self._broken, self._moved, self._still = np.zeros((3, channels), np.int32)
        self._recovering = np.full(channels, self._hold, np.int32)
        self._started = self._rejoins = False
        self._empty_calls = 0
        self._out: Samples = np.empty((0, channels), np.float32)
        self.sound: NDArray[np.bool_] = np.ones(channels, bool)  # no fault in the latest chunk
        self.all_sound = True
        self.valid: NDArray[np.bool_] = np.zeros(channels, bool)

    def interrupt(self) -> None:
        """Samples were passed over, so every channel waits as it did at the start."""
        self._recovering[:] = self._hold
        self.valid[:] = False

    def rejoin(self) -> None:
        """Carry on from the last sample, however far an electrode has drifted in a long gap."""
        self._rejoins = True

    def process(self, chunk: Samples) -> Samples:
        """Finite samples, valid until the next call, less each channel's first value."""
        if chunk.shape[1:] != self._last.shape:  # the compiled loops would not notice
            raise ValueError(f"expected (samples, {len(self._last)}), not {chunk.shape}")
        if len(chunk) > len(self._out):
            self._out = np.empty(chunk.shape, np.float32)
        out = self._out[: len(chunk)]
        self._empty_calls = 0 if len(chunk) else self._empty_calls + 1
        if not len(chunk):
            if self._empty_calls == _ABSENT_CALLS:
                self.interrupt()
            return out
        if not self._started:
            self._started = True
            # An electrode's offset would otherwise ring through every filter as a step.
            is_sane = np.abs(chunk[0]) < _kernels.LARGEST_UV
            self._offset[:] = self._last[:] = np.where(is_sane, chunk[0], 0)
        if self._rejoins:
            self._rejoins = False
            jump = np.where(np.abs(chunk[0]) < _kernels.LARGEST_UV, chunk[0] - self._last, 0)
            self._offset += jump
            self._last += jump
        _kernels.repair(chunk, self._last, self._offset, out, self._broken, self._moved)
        self.all_sound = _kernels.count_faults(
            self._broken, self._moved, len(chunk), self._stuck_after, self._hold,
            self._still, self._recovering, self.sound, self.valid,
        )  # fmt: skip
        return out
