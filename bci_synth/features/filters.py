"""Causal filters that keep their state from chunk to chunk."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import linalg

from bci_synth.core.framing import Block, Edges
from bci_synth.core.streams import Samples
from bci_synth.features import _kernels, _spike_kernels


class IirFilter:
    """Second-order sections, as SciPy designs them. Narrow or very low bands need float64."""

    def __init__(self, sections: ArrayLike, channels: int, dtype: DTypeLike = np.float64) -> None:
        self._sections = np.array(sections, dtype).reshape(-1, 6)
        self._state = np.zeros((2, len(self._sections), channels), dtype)

    def process(self, chunk: NDArray[np.floating]) -> NDArray[np.floating]:
        """Filter (samples, channels). A chunk of the filter's own dtype is overwritten."""
        chunk = np.ascontiguousarray(chunk, self._state.dtype)
        _kernels.filter_sections(self._sections, self._state, chunk)
        return chunk


class FirFilter:
    """A banded matrix product, which BLAS does far quicker than a loop over the taps."""

    _BLOCK = 64

    def __init__(self, taps: ArrayLike, channels: int) -> None:
        taps = np.asarray(taps)
        self._past = np.zeros((len(taps) - 1, channels), np.float32)
        bands = linalg.convolution_matrix(taps, self._BLOCK + len(self._past), mode="valid")
        self._matrix = np.ascontiguousarray(bands, np.float32)

    def process(self, chunk: Samples) -> Samples:
        """Filter (samples, channels), overwriting them."""
        padded = np.concatenate([self._past, chunk])
        self._past = padded[len(chunk) :]
        for start in range(0, len(chunk), self._BLOCK):
            out = chunk[start : start + self._BLOCK]
            span = len(out) + len(self._past)
            np.matmul(self._matrix[: len(out), :span], padded[start : start + span], out=out)
        return chunk


class Decimator:
    """Keeps every `factor`-th sample of a signal that is already low-passed."""

    def __init__(self, factor: int) -> None:
        self._factor = factor
        self._skip = factor - 1

    def process(self, samples: NDArray[np.floating], edges: Edges) -> Block:
        kept = samples[self._skip :: self._factor].astype(np.float32)
        held, self._skip = self._factor - 1 - self._skip, (self._skip - len(samples)) % self._factor
        return _at_lower_rate(kept, edges, held, self._factor)


class Averager:
    """Lowers the rate to a `factor`-th by averaging neighbouring samples.

    It reads each sample once, where a filter would cost more than the lower rate saves.
    """

    def __init__(self, factor: int, channels: int) -> None:
        self._factor = factor
        self._total, self._held = np.zeros(channels, np.float32), 0
        self._out: Samples = np.empty((0, channels), np.float32)

    def process(self, block: Block) -> Block:
        """Its samples are valid until the next call."""
        if self._factor == 1:
            return block
        chunk = block.samples
        if chunk.shape[1:] != self._total.shape:  # the compiled loop would not notice
            raise ValueError(f"expected (samples, {len(self._total)}), not {chunk.shape}")
        count, left_over = divmod(self._held + len(chunk), self._factor)
        if count != len(self._out):
            self._out = np.empty((count, len(self._total)), np.float32)
        out = self._out
        _spike_kernels.average_rows(chunk, self._factor, self._total, self._held, out)
        held, self._held = self._held, left_over
        return _at_lower_rate(out, block.edges, held, self._factor)


def _at_lower_rate(samples: Samples, edges: Edges, held: int, factor: int) -> Block:
    """`edges` are at the higher rate, at which `held` samples were left from the block before."""
    return Block.of_frame(samples) if len(edges) == 2 else Block(samples, (edges + held) // factor)
