"""From articulator positions to MELs, causally: a linear map, a small network, and anchors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bci_synth.synthesis.network import Layers, layers_from_arrays, layers_to_arrays, run_network

if TYPE_CHECKING:
    from bci_synth.synthesis.mapper_stream import MapperStream

# The mapper sees the present position and how far it has moved in the last 20 and 50 ms.
LAGS = (2, 5)
_VOICING_SCALE = 0.25  # spreads voicing as widely as a standardised position


@dataclass(frozen=True, eq=False)
class Inputs:
    """How k positions and voicing become the mapper's 3k + 1 features."""

    centre: np.ndarray  # (k,) mm
    scale: np.ndarray  # (k,) mm
    # The range seen in training, in mm: positions (k,), then movement at each lag (2k,).
    low: np.ndarray
    high: np.ndarray

    def bound(self, positions: np.ndarray) -> np.ndarray:
        """Positions held inside the corpus's range; NaN becomes the centre."""
        known = np.where(positions == positions, positions, self.centre)
        k = len(self.centre)
        return np.minimum(np.maximum(known, self.low[:k]), self.high[:k])

    def features(
        self, now: np.ndarray, past: Sequence[np.ndarray], voicing: np.ndarray
    ) -> np.ndarray:
        """The features of one frame, or rows of them. `past` has the positions at each lag.

        The positions have been through `bound`, and `voicing` has a last axis of length 1.
        """
        low, high, centre, scale = self.limits
        raw = np.concatenate((now, *(now - before for before in past), voicing), axis=-1)
        return (np.minimum(np.maximum(raw, low), high) - centre) / scale

    def of_movement(self, positions: np.ndarray, voicing: np.ndarray) -> np.ndarray:
        """The features of a whole utterance, which starts from rest at its first position."""
        now = self.bound(positions)
        past = [now[np.maximum(np.arange(len(now)) - lag, 0)] for lag in LAGS]
        return self.features(now, past, voicing[:, None])

    def of_held(self, positions: np.ndarray, voicing: np.ndarray) -> np.ndarray:
        """The features of each position if it were held still."""
        now = self.bound(positions)
        return self.features(now, [now] * len(LAGS), voicing[:, None])

    @cached_property
    def limits(self) -> np.ndarray:
        """(4, features): the least, greatest, centre and scale of each."""
        centre = np.r_[self.centre, np.zeros(len(LAGS) * len(self.centre)), 0.5]
        scale = np.r_[np.tile(self.scale, 1 + len(LAGS)), _VOICING_SCALE]
        return np.array([np.r_[self.low, 0], np.r_[self.high, 1], centre, scale], np.float64)


@dataclass(frozen=True, eq=False)
class Mapper:
    """An articulatory-to-acoustic map. Each matrix has its bias as its last row."""

    inputs: Inputs
    linear: np.ndarray  # (features + 1, 25)
    layers: Layers  # a ReLU network for what the linear map misses; may be empty
    # Small Gaussian corrections, which make each held target give its phoneme's own MELs.
    anchors: np.ndarray  # (targets, features)
    anchor_widths: np.ndarray  # (targets,)
    corrections: np.ndarray  # (targets, 25)
    mel_low: np.ndarray  # (25,): the output stays within the corpus's range
    mel_high: np.ndarray

    def stream(self) -> "MapperStream":
        from bci_synth.synthesis.mapper_stream import MapperStream  # it loads the compiler

        return MapperStream(self)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """MELs for one frame's features, or for rows of them."""
        mel = features.dot(self.linear[:-1]) + self.linear[-1]
        if self.layers:
            mel += run_network(self.layers, features)
        mel += self.nearness(features).dot(self.corrections)
        return np.minimum(np.maximum(mel, self.mel_low), self.mel_high)

    def nearness(self, features: np.ndarray) -> np.ndarray:
        """For each target: 1 where it is held, falling to 0 away from it."""
        offsets = features[..., None, :] - self.anchors
        return np.exp(np.vecdot(offsets, offsets) / (-2.0 * self.anchor_widths**2))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {
            f.name: getattr(part, f.name) for part in (self, self.inputs) for f in fields(part)
        }
        arrays |= layers_to_arrays("layer", self.layers)
        return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Mapper":
        inputs = Inputs(*(arrays[field.name] for field in fields(Inputs)))
        rest = (arrays[field.name] for field in fields(cls)[3:])
        return cls(inputs, arrays["linear"], layers_from_arrays("layer", arrays), *rest)
