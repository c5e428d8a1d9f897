"""The 100 Hz frame clock, counted in samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import Recording
from bci_synth.core.streams import Samples, StreamInfo
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

# Where the frames of a block of samples start, and lastly where the block ends.
Edges = NDArray[np.int64]

_BLOCK_FRAMES = 50


class Block(NamedTuple):
    """Consecutive frames of one stream."""

    samples: Samples
    edges: Edges

    @classmethod
    def of_frame(cls, samples: Samples) -> Self:
        return cls(samples, _edges_of_one(len(samples)))

    def frames(self) -> list[Samples]:
        return [self.samples[start:stop] for start, stop in pairwise(self.edges.tolist())]


@lru_cache
def _edges_of_one(count: int) -> Edges:
    return np.array([0, count], np.int64)


def samples_before(frame: int, rate_hz: float) -> int:
    """How many samples precede a frame. Fractions carry over, so no rate ever drifts."""
    return math.ceil(frame * rate_hz / FRAME_RATE_HZ - 1e-6)


def samples_in(frame: int, rate_hz: float) -> int:
    return samples_before(frame + 1, rate_hz) - samples_before(frame, rate_hz)


class Framer:
    """Cuts chunks of any length, from streams at any rates, into whole frames."""

    def __init__(self, streams: Sequence[StreamInfo]) -> None:
        self._rates_hz = {info.name: info.rate_hz for info in streams}
        self._held = {info.name: np.empty((0, len(info.channels)), np.float32) for info in streams}
        self._frame = 0

    def process(self, chunks: Mapping[str, Samples]) -> list[dict[str, Samples]]:
        """The frames that these chunks complete, each as samples by stream name."""
        for name, chunk in chunks.items():
            if name not in self._held:
                raise InputError(f"There is no stream {name!r}, only {', '.join(self._held)}.")
            if np.shape(chunk)[1:] != (channels := self._held[name].shape[1:]):
                raise InputError(
                    f"A chunk of {name!r} must be (samples, {channels[0]}), not {np.shape(chunk)}."
                )
            self._held[name] = np.concatenate([self._held[name], chunk], dtype=np.float32)
        frames: list[dict[str, Samples]] = []
        while True:
            counts = {name: samples_in(self._frame, rate) for name, rate in self._rates_hz.items()}
            if any(len(self._held[name]) < count for name, count in counts.items()):
                return frames
            frames.append({name: self._held[name][:count] for name, count in counts.items()})
            self._held = {name: self._held[name][count:] for name, count in counts.items()}
            self._frame += 1


def count_frames(recording: Recording) -> int:
    return math.floor(recording.duration_s * FRAME_RATE_HZ + 1e-6)


def read_blocks(recording: Recording, frames: int) -> Iterator[dict[str, Block]]:
    """So many frames at a time, by stream name. A stream that ends early goes on as NaN."""
    total = count_frames(recording)
    for first in range(0, total, frames):
        blocks, numbers = {}, range(first, min(first + frames, total) + 1)
        for stream in recording.streams:
            edges = np.array([samples_before(k, stream.info.rate_hz) for k in numbers], np.int64)
            start, stop = int(edges[0]), int(edges[-1])
            samples = stream.read(start, stop)
            if missing := stop - start - len(samples):
                samples = np.pad(samples, ((0, missing), (0, 0)), constant_values=np.nan)
            blocks[stream.info.name] = Block(samples, edges - start)
        yield blocks


def frames_of(blocks: Mapping[str, Block]) -> list[dict[str, Samples]]:
    by_frame = zip(*(block.frames() for block in blocks.values()), strict=True)
    return [dict(zip(blocks, samples, strict=True)) for samples in by_frame]


def read_frames(recording: Recording) -> Iterator[dict[str, Samples]]:
    """A recording frame by frame, read in blocks that are short enough for a paced run."""
    for blocks in read_blocks(recording, _BLOCK_FRAMES):
        yield from frames_of(blocks)
