"""Whether a decoder has learnt from the very data that it is being scored on.

A decoder keeps the features of its examples. Their quick wiggles are noise, which no other
recording shares, and they survive a crop, another file format and another gain.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from calibration.pairing import Example

Rows = NDArray[np.float32]

_EXCERPT_FRAMES = 126
_MOST_EXCERPTS = 48
_STEP_FRAMES = 3  # of the second difference; a crop can move the frames by half of one
_MIXTURES = 32  # of the features, which stand in for all of them
_ALIKE_SD = 7.0  # of the correlations at all other times
_ALIKE_R = 0.25  # in each third of an excerpt: a response to a cue only matches around the cue
_ENOUGH_MATCHES = 2


class Excerpts:
    """Short runs of features, evenly spread over a run of any length."""

    def __init__(self) -> None:
        self._kept: list[list[Rows]] = []
        self._period, self._count = _EXCERPT_FRAMES, 0

    def add(self, features: Rows) -> None:
        place = self._count % self._period
        self._count += 1
        if place == 0:
            if len(self._kept) == _MOST_EXCERPTS:
                self._kept, self._period = self._kept[::2], 2 * self._period
            self._kept.append([])
        if place < _EXCERPT_FRAMES:
            self._kept[-1].append(features)

    def found_in(self, examples: Sequence[Example]) -> bool:
        """Whether these examples hold some of the same data."""
        known = [_wiggles(e.features) for e in examples if len(e.features) > 2 * _STEP_FRAMES]
        whole = [rows for rows in self._kept if len(rows) == _EXCERPT_FRAMES]
        if sum(map(len, known)) < 2 * _EXCERPT_FRAMES:
            return False
        search = _Search(np.concatenate(known))
        return sum(search.finds(_wiggles(np.array(rows))) for rows in whole) >= _ENOUGH_MATCHES


class _Search:
    def __init__(self, known: Rows) -> None:
        self._known, self._size = known, fft.next_fast_len(len(known), real=True)
        self._spectrum = fft.rfft(known.T, self._size)

    def finds(self, excerpt: Rows) -> bool:
        spectrum = np.sum(self._spectrum * fft.rfft(excerpt.T, self._size).conj(), axis=0)
        products = fft.irfft(spectrum, self._size)[: len(self._known) - len(excerpt) + 1]
        r = np.clip(products / len(excerpt), -0.999, 0.999)
        at = int(r.argmax())
        thirds = np.sum(excerpt * self._known[at : at + len(excerpt)], axis=1).reshape(3, -1)
        stands_out = np.arctanh(r[at]) > _ALIKE_SD * np.median(np.abs(r)) / 0.6745
        return bool(stands_out and thirds.mean(axis=1).min() > _ALIKE_R)


def _wiggles(features: Rows) -> Rows:
    """(frames, mixtures) of the second difference in time, each frame of length 1 or 0."""
    step = _STEP_FRAMES
    bends = features[2 * step :] - 2 * features[step:-step] + features[: -2 * step]
    bends = np.tanh(bends / (np.abs(bends).mean(axis=0) + 1e-6))
    count = features.shape[1]
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(count, _MIXTURES)))[0]
    mixed = (bends @ mixing).astype(np.float32)
    return mixed / (np.linalg.norm(mixed, axis=1, keepdims=True) + np.float32(1e-9))
