"""From articulator positions to MELs, causally: a linear map, a small network, and anchors."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from bci_synth.synthesis.mapper_inputs import MapperInputs
from bci_synth.synthesis.network import Layers, layers_from_arrays, layers_to_arrays, run_network

if TYPE_CHECKING:
    from bci_synth.synthesis.mapper_stream import MapperStream


@dataclass(frozen=True, eq=False)
class Mapper:
    """An articulatory-to-acoustic map. Each matrix has its bias as its last row."""

    inputs: MapperInputs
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

        return MapperStream(
            self.inputs,
            self.layers,
            linear=self.linear,
            anchors=(self.anchors, self.anchor_widths, self.corrections),
            limits=np.array([self.mel_low, self.mel_high]),
        )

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
        inputs = MapperInputs(*(arrays[field.name] for field in fields(MapperInputs)))
        rest = (arrays[field.name] for field in fields(cls)[3:])
        return cls(inputs, arrays["linear"], layers_from_arrays("layer", arrays), *rest)
