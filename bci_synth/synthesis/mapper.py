"""From articulator positions to MELs, causally: a linear map, a small network, and anchors."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import count, takewhile

import numpy as np

# The mapper sees the present position and how far it has moved in the last 20 and 50 ms.
LAGS = (2, 5)
_VOICING_WEIGHT = 4.0  # spreads voicing as widely as a standardised position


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
        k = len(self.centre)
        inside = np.minimum(np.maximum(positions, self.low[:k]), self.high[:k])
        return np.where(inside == inside, inside, self.centre)

    def features(self, history: np.ndarray, voicing: np.ndarray) -> np.ndarray:
        """(frames, 3k + 1) from bounded positions that begin LAGS[-1] frames earlier."""
        frames, k = len(voicing), len(self.centre)
        now = history[LAGS[-1] :]
        features = np.empty((frames, 3 * k + 1))
        features[:, :k] = (now - self.centre) / self.scale
        for number, lag in enumerate(LAGS, 1):
            part = slice(number * k, (number + 1) * k)
            moved = now - history[LAGS[-1] - lag : -lag]
            bounded = np.minimum(np.maximum(moved, self.low[part]), self.high[part])
            features[:, part] = bounded / self.scale
        features[:, -1] = _VOICING_WEIGHT * (np.fmin(np.fmax(voicing, 0.0), 1.0) - 0.5)
        return features

    def of_movement(self, positions: np.ndarray, voicing: np.ndarray) -> np.ndarray:
        """The features of a whole utterance, which starts from rest at its first position."""
        inside = self.bound(positions)
        return self.features(np.concatenate([inside[:1].repeat(LAGS[-1], 0), inside]), voicing)

    def of_held(self, positions: np.ndarray, voicing: np.ndarray) -> np.ndarray:
        """The features of each position if it were held still."""
        features = self.of_movement(positions, voicing)
        features[:, len(self.centre) : -1] = 0
        return features


@dataclass(frozen=True, eq=False)
class Mapper:
    """An articulatory-to-acoustic map. Each matrix has its bias as its last row."""

    inputs: Inputs
    linear: np.ndarray  # (features + 1, 25)
    layers: tuple[np.ndarray, ...]  # a ReLU network for what the linear map misses; may be empty
    # Small Gaussian corrections, which make each held target give its phoneme's own MELs.
    anchors: np.ndarray  # (targets, features)
    anchor_widths: np.ndarray  # (targets,)
    corrections: np.ndarray  # (targets, 25)
    mel_low: np.ndarray  # (25,): the output stays within the corpus's range
    mel_high: np.ndarray

    def stream(self) -> "MapperStream":
        return MapperStream(self)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """MELs (frames, 25) for rows of features."""
        # One product for each frame: a matrix product would round differently by chunk size.
        rows = features[:, None, :]
        mel = rows @ self.linear[:-1] + self.linear[-1]
        if self.layers:
            hidden = rows
            for layer in self.layers[:-1]:
                hidden = np.maximum(hidden @ layer[:-1] + layer[-1], 0.0)
            mel += hidden @ self.layers[-1][:-1] + self.layers[-1][-1]
        mel += self.nearness(features)[:, None, :] @ self.corrections
        return np.minimum(np.maximum(mel[:, 0], self.mel_low), self.mel_high)

    def nearness(self, features: np.ndarray) -> np.ndarray:
        """(frames, targets): 1 at a held target, falling to 0 away from it."""
        offsets = features[:, None, :] - self.anchors
        return np.exp(np.vecdot(offsets, offsets) / (-2.0 * self.anchor_widths**2))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = vars(self) | vars(self.inputs)
        arrays |= {f"layer_{number}": layer for number, layer in enumerate(self.layers)}
        return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Mapper":
        inputs = Inputs(*(arrays[field.name] for field in fields(Inputs)))
        names = takewhile(arrays.__contains__, (f"layer_{number}" for number in count()))
        rest = (arrays[field.name] for field in fields(cls)[3:])
        return cls(inputs, arrays["linear"], tuple(arrays[name] for name in names), *rest)


class MapperStream:
    """The mapper as a stage. It answers in the same frame, and has settled 50 ms after a jump."""

    def __init__(self, mapper: Mapper) -> None:
        self._mapper = mapper
        self._history: np.ndarray | None = None

    def process(self, positions: np.ndarray, voicing: np.ndarray) -> np.ndarray:
        """MELs (frames, 25) for positions (frames, k) in mm and voicing (frames,)."""
        inputs = self._mapper.inputs
        inside = inputs.bound(positions)
        if not len(inside):
            return np.empty((0, len(self._mapper.mel_low)))
        if self._history is None:
            self._history = inside[:1].repeat(LAGS[-1], 0)
        history = np.concatenate((self._history, inside))
        self._history = history[-LAGS[-1] :]
        return self._mapper.predict(inputs.features(history, voicing))
