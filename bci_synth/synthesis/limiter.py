"""The last stage of every voice, ours or a user's: it fades, and keeps the peaks down."""

import numpy as np
from numpy.typing import NDArray

from bci_synth.synthesis import _kernels

CEILING = 0.9
_KNEE = 0.7
_FADE_S = 0.02


class Limiter:
    def __init__(self, rate_hz: float) -> None:
        self._fade_samples, self._gain = _FADE_S * rate_hz, 0.0

    @property
    def silent(self) -> bool:
        return self._gain == 0

    def process(self, sound: NDArray[np.float64], gain: float) -> NDArray[np.float32]:
        """Move towards `gain`. `sound` must be finite, and is overwritten."""
        step = max(self._gain, gain, 1.0) / self._fade_samples
        self._gain = _kernels.fade_and_limit(sound, self._gain, gain, step, _KNEE, CEILING)
        return sound.astype(np.float32)
