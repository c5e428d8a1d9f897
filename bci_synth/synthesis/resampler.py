"""A streaming resampler with under a millisecond of delay, whose ratio can be trimmed."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

_ZERO_CROSSINGS = 12
_PHASES = 256


@njit(cache=True, nogil=True, fastmath=True)
def _interpolate(
    samples: NDArray[np.float32], table: NDArray[np.float32], position: float, step: float
) -> tuple[NDArray[np.float32], float]:
    taps = table.shape[1]
    out = np.empty(max(int(np.ceil((samples.size - taps + 1 - position) / step)), 0), np.float32)
    for n in range(out.size):
        place = position + n * step
        first = min(int(place), samples.size - taps)
        phase = min((place - first) * _PHASES, _PHASES - 1e-6)
        low, high, share = table[int(phase)], table[int(phase) + 1], phase - int(phase)
        total = 0.0
        for k in range(taps):
            total += samples[first + k] * (low[k] + share * (high[k] - low[k]))
        out[n] = total
    return out, position + out.size * step


class Resampler:
    """Windowed-sinc interpolation. soxr's streams hold back several times as much sound."""

    def __init__(self, from_hz: float, to_hz: float) -> None:
        self._step = from_hz / to_hz
        cutoff = 0.92 * min(1.0, 1 / self._step)
        half = round(_ZERO_CROSSINGS * max(1.0, self._step))
        offsets = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        window = np.i0(7 * np.sqrt(np.maximum(1 - (offsets / half) ** 2, 0))) / np.i0(7)
        self._table = (cutoff * np.sinc(cutoff * offsets) * window).astype(np.float32)
        self._past = np.zeros(2 * half - 1, np.float32)
        self._position = 0.0
        self.delay_s = half / from_hz

    def process(self, chunk: NDArray[np.float32], speed: float = 1.0) -> NDArray[np.float32]:
        """Resample one channel. A `speed` above 1 gives correspondingly fewer samples."""
        samples = np.concatenate([self._past, chunk], dtype=np.float32)
        out, position = _interpolate(samples, self._table, self._position, self._step * speed)
        self._position = position - len(chunk)
        self._past = samples[len(chunk) :]
        return out
