"""Records an audio input, and knows when each sample came."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.io.audio.playback_queue import ONE_BREAK_S
from bci_synth.io.audio.speaker import import_sounddevice
from corpora.errors import InputError


class Recorder:
    def __init__(self, device: str) -> None:
        sounddevice = import_sounddevice()
        self._blocks: list[NDArray[np.float32]] = []
        self._starts_s: list[float] = []
        self.overflows, self._since_overflow_s = 0, np.inf
        chosen = None if device == "default" else int(device) if device.isdigit() else device
        try:
            self._stream = sounddevice.InputStream(
                device=chosen, channels=1, latency="low", callback=self._take
            )
            self.rate_hz: float = self._stream.samplerate
            self._stream.start()
        except (ValueError, sounddevice.PortAudioError) as error:
            raise InputError(
                f"Cannot record from {device!r}: {error}. Choose another --listen."
            ) from error

    def close(self) -> None:
        self._stream.close()

    def excerpt(self, start_s: float, duration_s: float) -> tuple[NDArray[np.float32], float]:
        """About that stretch, by `time.perf_counter`, and the exact time of its first sample."""
        first, last = np.searchsorted(self._starts_s, [start_s, start_s + duration_s])
        first = max(first - 1, 0)
        if first >= last:
            return np.empty(0, np.float32), start_s
        return np.concatenate(self._blocks[first:last]), self._starts_s[first]

    def _take(self, block: NDArray[np.float32], count: int, times: Any, status: Any) -> None:
        self._since_overflow_s += count / self.rate_hz
        if status and self._since_overflow_s >= ONE_BREAK_S:  # counted as the loop counts its own
            self.overflows, self._since_overflow_s = self.overflows + 1, 0.0
        age_s = count / self.rate_hz + self._stream.latency
        if times.inputBufferAdcTime:
            age_s = self._stream.time - times.inputBufferAdcTime
        self._starts_s.append(time.perf_counter() - age_s)
        self._blocks.append(block[:, 0].copy())
