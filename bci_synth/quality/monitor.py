"""The live contamination monitor. It is pure: the runner feeds it, off the real-time path."""

import numpy as np
from numpy.typing import ArrayLike

from bci_synth.core.streams import VOLTAGE_KINDS, Samples, StreamInfo
from bci_synth.quality.field import average_down, decimation
from bci_synth.quality.finding import Contamination, exclusions
from bci_synth.quality.spectrum import detect_mains
from bci_synth.quality.waveform_test import WaveformTest

FALSE_ALARM_RISK = 0.01  # for a whole session, however long
_SHORTEST_BLOCK_S = 0.8


class ContaminationMonitor:
    """Looks for the sound in one stream's neural channels. A leak, once found, stays found.

    The sound may lead the electrodes by up to about 0.1 s, but that delay must be steady to a
    millisecond from one call to the next: pair the two by counting samples, not by the clock.
    """

    def __init__(self, info: StreamInfo, sound_rate_hz: float, mains_hz: float | None = None):
        self._columns = info.columns(*VOLTAGE_KINDS)
        self._names = np.array(info.channels)[self._columns]
        self._factor = decimation(info.rate_hz)
        self._rate_hz, self._sound_rate_hz = info.rate_hz, sound_rate_hz
        self._mains_hz = mains_hz
        self._test = WaveformTest(len(self._columns), info.rate_hz / self._factor, sound_rate_hz)
        self._waiting: list[tuple[Samples, np.ndarray]] = []

    def update(self, samples: Samples, sound: ArrayLike) -> Contamination | None:
        """Take about a second of (samples, channels) and the mono sound of the same second.

        Returns all the evidence so far, or None while there has been no sound to judge by.
        """
        self._waiting.append((samples, np.ravel(sound)))
        duration_s = sum(len(part) for part, _ in self._waiting) / self._rate_hz
        if duration_s >= _SHORTEST_BLOCK_S:
            samples, heard = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
            self._waiting.clear()
            field = average_down(samples, self._factor)[:, self._columns]
            rate_hz = self._rate_hz / self._factor
            self._mains_hz = self._mains_hz or detect_mains(field, rate_hz)
            start = 0
            for block in np.array_split(field, max(1, int(duration_s))):
                sound_start = round(start / rate_hz * self._sound_rate_hz)
                self._test.add(block, heard[sound_start:], self._mains_hz)
                start += len(block)
        return self._result() if self._test.blocks and self._columns else None

    def _result(self) -> Contamination:
        p_values = self._test.p_values()
        is_affected = p_values < FALSE_ALARM_RISK
        channels = tuple(self._names[is_affected.any(axis=0)].tolist())
        frequencies_hz = tuple(self._test.frequencies_hz[is_affected.any(axis=1)].tolist())
        excluded = exclusions(channels, frequencies_hz)
        p_value = float(p_values.min())
        return Contamination(bool(channels), p_value, channels, frequencies_hz, excluded)
