"""Percentiles of a duration, in memory that does not grow with the session."""

import numpy as np

from bci_synth.loop.summary_types import Percentiles

_BIN_S = 1e-5
_LONGEST_S = 1.0


class Timings:
    def __init__(self) -> None:
        self._counts = np.full(round(_LONGEST_S / _BIN_S), 0, np.int32)
        self._longest_s = 0.0
        self.latest_ms: float | None = None

    def add(self, duration_s: float) -> None:
        self._counts[min(max(int(duration_s / _BIN_S), 0), len(self._counts) - 1)] += 1
        self._longest_s = max(self._longest_s, duration_s)
        self.latest_ms = 1000 * duration_s

    def summary_ms(self) -> Percentiles:
        """p50, p99 and max, to 0.01 ms and never rounded down; None if nothing was timed."""
        if self.latest_ms is None:
            return {"p50": None, "p99": None, "max": None}
        below = np.cumsum(self._counts)
        p50, p99 = (np.searchsorted(below, np.array([0.5, 0.99]) * below[-1]) + 1) * _BIN_S
        p50, p99, most = (round(1000 * float(s), 2) for s in (p50, p99, self._longest_s))
        return {"p50": p50, "p99": p99, "max": most}
