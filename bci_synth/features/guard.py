"""Keeps missing, infinite and stuck samples out of the filters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.framing import Block
from bci_synth.core.streams import Samples
from bci_synth.features import _kernels

_STUCK_S = 0.02
_STUCK_SAMPLES = 16  # at a low rate, a few equal samples in a row are chance
_ABSENT_FRAMES = 30  # this many frames with no sample: the stream has stopped


class Guarded(NamedTuple):
    samples: Samples  # finite, less each channel's first value, and valid until the next block
    sound: NDArray[np.bool_]  # (frames, channels)
    valid: NDArray[np.bool_]


class Guard:
    """Bridges unusable samples, and tells which channels are not valid just now.

    A channel that was missing or stuck (flat or saturated) stays invalid for `hold_s`, until
    the fault has left the analysis window. At the start every channel waits that long.
    """

    def __init__(self, channels: int, rate_hz: float, hold_s: float) -> None:
        self._hold = round(hold_s * rate_hz)
        self._stuck_after = max(round(_STUCK_S * rate_hz), _STUCK_SAMPLES)
        self._levels = np.zeros((2, channels), np.float32)
        self._last, self._offset = self._levels
        self._counts = np.zeros((4, channels), np.int32)  # broken, moved, still and recovering
        self._recovering = self._counts[-1]
        self._started = self._rejoins = False
        self._empty_frames = 0
        self._out: Samples = np.empty((0, channels), np.float32)
        # Of the latest frame. A channel is sound if it had no fault within that.
        self._flags = np.ones((2, channels), bool)
        self.sound, self.valid = self._flags
        self.all_sound = True  # in every frame of the latest block
        self.interrupt()

    def interrupt(self) -> None:
        """Samples were passed over, so every channel waits as it did at the start."""
        self._recovering[:] = self._hold
        self.valid[:] = False

    def rejoin(self) -> None:
        """Carry on from the last sample, however far an electrode has drifted in a long gap."""
        self._rejoins = True

    def process(self, block: Block) -> Guarded:
        chunk, edges = block
        if chunk.shape[1:] != self._last.shape:  # the compiled loops would not notice
            raise ValueError(f"expected (samples, {len(self._last)}), not {chunk.shape}")
        if len(chunk) > len(self._out):
            self._out = np.empty(chunk.shape, np.float32)
        out = self._out[: len(chunk)]
        if len(chunk) and not self._started:
            self._started = True
            # An electrode's offset would otherwise ring through every filter as a step.
            is_sane = np.abs(chunk[0]) < _kernels.LARGEST_UV
            self._offset[:] = self._last[:] = np.where(is_sane, chunk[0], 0)
        if len(chunk) and self._rejoins:
            self._rejoins = False
            jump = np.where(np.abs(chunk[0]) < _kernels.LARGEST_UV, chunk[0] - self._last, 0)
            self._offset += jump
            self._last += jump
        flags = np.empty((2, len(edges) - 1, chunk.shape[1]), bool)
        self._empty_frames, self.all_sound = _kernels.guard_frames(
            chunk, edges, self._levels, self._counts, self._flags, self._stuck_after, self._hold,
            self._empty_frames, _ABSENT_FRAMES, out, flags,
        )  # fmt: skip
        return Guarded(out, flags[0], flags[1])
