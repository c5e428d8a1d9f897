"""How a live stream keeps time, judged by when its samples arrive. It knows nothing of LSL."""

import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import BRIDGED_GAP_S

CLOCK_JUMP_S = 0.25
_IMPLAUSIBLE_AGE_S = 5.0
_LATE_FOR_S = 0.5  # samples that are older than usual for so long have a clock that lags
_TRUE_AGAIN_S = 2.0
_SHORTEST_STALL_S = 0.06
_FIRST_GUESS_S = 0.1  # at the pause between chunks, until a few have come
_LONGEST_CHUNK_S = 1.0
_LONG_CHUNK_S = 0.045  # then the chunks alone use up the latency that a speaker tolerates
_SECONDS_KEPT = 5
_RATE_TOLERANCE = 0.02
_GAPS_TO_WARN = 3


@dataclass
class _Second:
    """What one second of arrivals showed."""

    start_s: float
    arrived_s: float  # the promptest arrival, which says most about the rate
    count: int  # of the samples up to then
    longest_pause_s: float = 0.0


class StreamClock:
    """Gives samples their times, and tells a stall from a pause between bursts.

    Each kind of fault adds to `warnings` once.
    """

    def __init__(self, name: str, rate_hz: float, warnings: deque[str]) -> None:
        self._name, self._rate_hz, self._warnings = name, rate_hz, warnings
        self._warned: set[str] = set()
        self.arrived_s = self._empty_s = 0.0
        self.count = 0
        self.usual_pause_s = _FIRST_GUESS_S
        self._second: _Second | None = None
        self._pauses_s = deque[float](maxlen=_SECONDS_KEPT)
        self._seconds: deque[_Second] = deque(maxlen=_SECONDS_KEPT)
        self._by_arrival = False
        self._stamp_s = self._newest_s = -np.inf
        self._least_age_s = _IMPLAUSIBLE_AGE_S
        self._late: tuple[float, float] | None = None  # since when, and the age then
        self._true_since_s = np.inf
        self._exact = self._jittery = self._gaps = self._lost = 0

    def stalled(self, now_s: float) -> bool:
        """Silent for much longer than this stream's usual pause between chunks."""
        return now_s - self.arrived_s > max(_SHORTEST_STALL_S, 2.5 * self.usual_pause_s)

    @property
    def is_late(self) -> bool:
        """The last samples to arrive were much older than usual."""
        return self._late is not None

    def newest_due_s(self, now_s: float) -> float:
        """The time of the newest sample that could have arrived by now."""
        return now_s if self._by_arrival else now_s - self._least_age_s

    def found_nothing(self, now_s: float) -> None:
        """Only time in which we looked counts as a pause, so our own delays never do."""
        self._empty_s = now_s

    def take(self, times_s: NDArray[np.float64], offset_s: float, now_s: float) -> None:
        """Samples arrived. Their stamps, which `offset_s` puts on our clock, become their times."""
        stamp_s = float(times_s[-1])
        self._count_gap(stamp_s - self._stamp_s, len(times_s))
        self._stamp_s = stamp_s
        self._judge_stamp(stamp_s + offset_s, now_s)
        if self._by_arrival:
            times_s[:] = now_s - np.arange(len(times_s))[::-1] / self._rate_hz
        else:
            times_s += offset_s
        self._note_arrival(len(times_s), now_s)

    def totals(self) -> list[str]:
        """What is left to say at the end."""
        if "gaps" not in self._warned:
            return []
        return [
            f"Stream {self._name!r} had {self._gaps} short gaps, {self._lost:,} samples in all."
        ]

    def _warn(self, fault: str, text: str) -> None:
        if fault not in self._warned:
            self._warned.add(fault)
            self._warnings.append(text)

    def _judge_stamp(self, stamp_s: float, now_s: float) -> None:
        """Where timestamps cannot be true, count from the moment of arrival instead."""
        age_s, went_back = now_s - stamp_s, stamp_s < self._newest_s - CLOCK_JUMP_S
        self._newest_s = stamp_s
        if self._by_arrival:
            is_true = abs(age_s) < CLOCK_JUMP_S / 5
            self._true_since_s = min(self._true_since_s, now_s) if is_true else np.inf
            self._by_arrival = now_s - self._true_since_s < _TRUE_AGAIN_S
            return
        # Samples that a stall held up are old too, but each lot is younger than the last.
        if age_s < self._least_age_s + CLOCK_JUMP_S:
            self._late = None
        elif not self._late or age_s < self._late[1] - CLOCK_JUMP_S / 5:
            self._late = now_s, age_s
        lags = self._late is not None and now_s - self._late[0] > _LATE_FOR_S
        is_ancient = not self.count and age_s > _IMPLAUSIBLE_AGE_S
        if went_back or lags or is_ancient or not age_s > -CLOCK_JUMP_S:
            self._by_arrival, self._true_since_s, self._late = True, np.inf, None
            self._warn(
                "clock",
                f"The clock of stream {self._name!r} is off by {-age_s:+.1f} s. "
                "Its samples are timed by their arrival, so latency_ms lacks their transport.",
            )
        else:
            self._least_age_s = min(self._least_age_s, max(age_s, 0))

    def _count_gap(self, advance_s: float, count: int) -> None:
        """Frames count samples, which closes a gap. Only stamps without jitter can show one."""
        lost = advance_s * self._rate_hz - count
        if abs(lost) < 0.25:
            self._exact += 1
        elif 0 < lost < BRIDGED_GAP_S * self._rate_hz + 0.5 and abs(lost - round(lost)) < 0.25:
            self._gaps, self._lost = self._gaps + 1, self._lost + round(lost)
            is_exact = self._exact > max(self._gaps, 50 * self._jittery)
            if self._gaps >= _GAPS_TO_WARN and is_exact:
                self._warn(
                    "gaps",
                    f"Stream {self._name!r} loses a few samples at a time. Such gaps are bridged "
                    "and counted. Check the amplifier's connection.",
                )
        elif lost < 0:
            self._jittery += 1

    def _note_arrival(self, count: int, now_s: float) -> None:
        if self.stalled(now_s):
            self._seconds.clear()  # samples may have been lost, which is no matter of rate
        pause_s = min(self._empty_s - self.arrived_s, _LONGEST_CHUNK_S) if self.count else 0.0
        self.count, self.arrived_s = self.count + count, now_s
        second = self._second = self._second or _Second(now_s, now_s, self.count)
        second.longest_pause_s = max(second.longest_pause_s, pause_s)
        if now_s - second.arrived_s < (self.count - second.count) / self._rate_hz:
            second.arrived_s, second.count = now_s, self.count
        if not self._pauses_s and now_s - second.start_s > 2 * _FIRST_GUESS_S:
            self.usual_pause_s = second.longest_pause_s
        if now_s - second.start_s >= 1:
            self._second = None
            self._pauses_s.append(second.longest_pause_s)
            self.usual_pause_s = statistics.median_high(self._pauses_s)
            self._seconds.append(second)
            if len(self._seconds) == _SECONDS_KEPT:
                self._judge_pace()

    def _judge_pace(self) -> None:
        seconds = list(self._seconds)
        rates_hz = [
            (late.count - early.count) / (late.arrived_s - early.arrived_s)
            for early, late in zip(seconds, seconds[2:], strict=False)
        ]
        errors = np.array(rates_hz) / self._rate_hz - 1
        if (errors > _RATE_TOLERANCE).all() or (errors < -_RATE_TOLERANCE).all():
            real_hz = float(f"{statistics.median(rates_hz):.3g}")
            self._warn(
                "rate",
                f"Stream {self._name!r} sends about {real_hz:g} samples a second, not its nominal "
                f"{self._rate_hz:g} Hz, so the bands and the session's times are wrong. Correct "
                "the amplifier, or give its true rate under [input.rates_hz].",
            )
        if min(self._pauses_s) > max(_LONG_CHUNK_S, 1.5 / self._rate_hz):  # one bin is no burst
            self._warn(
                "bursts",
                f"Stream {self._name!r} comes in bursts, about {1000 * self.usual_pause_s:.0f} ms "
                "apart, and the voice is that much later. Have it sent in shorter chunks.",
            )
