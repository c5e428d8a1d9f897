"""From articulator positions and voicing to what the mapper sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The mapper sees the present position and how far it has moved in the last 20 and 50 ms.
LAGS = (2, 5)
_VOICING_SCALE = 0.25  # spreads voicing as widely as a standardised position


@dataclass(frozen=True, eq=False)
class MapperInputs:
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
