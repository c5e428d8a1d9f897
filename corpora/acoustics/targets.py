"""Each phoneme's typical articulation and sound (Roussel 2021, 7.2.4)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from corpora.acoustics.analysis import MEL_COUNT
from corpora.clock import FRAME_RATE_HZ
from corpora.phonetics.phonemes import is_voiceless
from corpora.readers.labels import Segment


@dataclass(frozen=True, eq=False)
class Frames:
    """One analysed item, at 100 frames a second."""

    name: str
    positions: np.ndarray  # (frames, k) mm; NaN in a long dropout; k is 0 without EMA
    mel: np.ndarray  # (frames, 25)
    voicing: np.ndarray
    f0_hz: np.ndarray
    speech: np.ndarray  # true where the item is not silent and every sensor is present
    segments: Sequence[Segment]  # canonical phonemes only
    loudness: np.ndarray


@dataclass(frozen=True, eq=False)
class Targets:
    """A row for each phoneme."""

    phonemes: tuple[str, ...]
    counts: np.ndarray
    positions: np.ndarray
    position_spread: np.ndarray  # standard deviation between instances, mm
    mel: np.ndarray
    mel_spread: np.ndarray
    voicing: np.ndarray


def measure_targets(items: Sequence[Frames], phonemes: Iterable[str]) -> Targets:
    """The targets of those `phonemes` that occur, in the order given.

    Stretching all instances to one length, averaging them and taking the midpoint is the same as
    averaging the instances' midpoints, which is what is done here.
    """
    k = items[0].positions.shape[1]
    midpoints = defaultdict(list)
    for item in items:
        values = np.column_stack([item.positions, item.mel, item.voicing])
        for start_s, end_s, phoneme in item.segments:
            frame, share = divmod(round((start_s + end_s) / 2 * FRAME_RATE_HZ, 6), 1)
            pair = [int(frame), int(frame) + (share > 0)]
            if pair[1] < len(values) and item.speech[pair].all():
                midpoints[phoneme].append([1 - share, share] @ values[pair])

    found = tuple(phoneme for phoneme in phonemes if phoneme in midpoints)
    instances = [np.array(midpoints[phoneme]) for phoneme in found]
    shape = len(found), k + MEL_COUNT + 1
    means = np.reshape([rows.mean(axis=0) for rows in instances], shape)
    spreads = np.reshape([rows.std(axis=0) for rows in instances], shape)
    return Targets(
        found,
        counts=np.array([len(rows) for rows in instances], dtype=int),
        positions=means[:, :k],
        position_spread=spreads[:, :k],
        mel=means[:, k:-1],
        mel_spread=spreads[:, k:-1],
        voicing=np.array(list(map(_held_voicing, found, instances))),
    )


def _held_voicing(phoneme: str, instances: np.ndarray) -> float:
    """Running speech devoices some /z/ and voices some /s/. A held phoneme does neither."""
    voiced = instances[instances[:, -1] > 0, -1]
    if is_voiceless(phoneme):
        return 0.0
    return max(0.5, float(np.median(voiced))) if len(voiced) else 0.5
