"""From phones in their context to durations and smooth tracks: statistical parametric synthesis.

One network gives each phone's duration. Another gives each frame's values and their slopes, and
the tracks are those that agree best with both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from bci_synth.synthesis.network import Layers, layers_from_arrays, layers_to_arrays, run_network
from corpora.phonetics.phone_context import PAUSE, Phone, frame_features, phone_features

_SLOPE_WEIGHT = 2.0  # slopes are easier to foresee than values, so they count for more


@dataclass(frozen=True, eq=False)
class SpeechModel:
    """Its tracks are the positions, the MELs, voicing, loudness and the log of pitch in Hz."""

    timing: Layers  # `phone_features` to the log of a duration in frames
    frames: Layers  # those and `frame_features` to each track's value, and then its slope

    def durations(self, phones: Sequence[Phone], language: str) -> np.ndarray:
        """In frames, with fractions, (phones,). Those of pauses mean nothing."""
        log_frames = run_network(self.timing, phone_features(phones, language))[:, 0]
        return np.exp(np.clip(log_frames, np.log(2), np.log(100)))

    def tracks(self, phones: Sequence[Phone], durations: np.ndarray, language: str) -> np.ndarray:
        """(frames, tracks), for phones that last `durations` whole frames."""
        context = np.repeat(phone_features(phones, language), durations, axis=0)
        features = np.hstack([context, frame_features(phones, durations)])
        return smooth_tracks(*np.hsplit(run_network(self.frames, features).astype(float), 2))

    def count_tracks(self, language: str) -> int:
        """Run both networks once, which fails if they do not fit the language's features."""
        self.durations([PAUSE], language)
        return self.tracks([PAUSE], np.array([2]), language).shape[1]

    def to_arrays(self) -> dict[str, np.ndarray]:
        return layers_to_arrays("timing", self.timing) | layers_to_arrays("frames", self.frames)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "SpeechModel":
        timing, frames = (
            tuple(layer.astype(np.float32) for layer in layers_from_arrays(name, arrays))
            for name in ("timing", "frames")
        )
        return cls(timing, frames)


def smooth_tracks(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The least-squares tracks for wanted values and wanted steps to the next frame."""
    bands = np.full((2, len(values)), -_SLOPE_WEIGHT)
    bands[0] = 1 + 2 * _SLOPE_WEIGHT
    bands[0, [0, -1]] = 1 + _SLOPE_WEIGHT
    pull = -np.diff(slopes[:-1], axis=0, prepend=0, append=0)
    return solveh_banded(bands, values + _SLOPE_WEIGHT * pull, lower=True)
