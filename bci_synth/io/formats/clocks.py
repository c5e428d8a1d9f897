"""Timestamps that cannot be true, and markers on a clock that restarted."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

_JUMP_BACK_S = 1.0  # less can be the jitter of chunks, or events that were written out of order
_LEAP_S = 60.0
_NO_PAUSE_S = 86_400.0  # a longer gap is a clock that was set
_STRAY_S = 2.0
_SMALL_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


class Epoch(NamedTuple):
    """A stretch between restarts, on the clock as it then ran, and what puts it in its place."""

    first_s: float
    last_s: float
    shift_s: float


def follow_restarts(times_s: Any, epochs: Sequence[Epoch]) -> Times:
    """Move events, given in the order of writing, along with the signal that they belong to."""
    moved_s = np.array(times_s, np.float64)
    if len(epochs) < 2:
        return moved_s
    current, previous_s = 0, -np.inf
    for index, time_s in enumerate(moved_s.tolist()):
        holders = [n for n, e in enumerate(epochs) if e.first_s - 0.01 <= time_s <= e.last_s + 0.01]
        first_s, last_s, _ = epochs[current]
        went_back = time_s < previous_s - min(_JUMP_BACK_S, (last_s - first_s) / 2)
        if went_back or current not in holders:
            current = next((n for n in holders if n > current), current)
        if current in holders:
            moved_s[index] += epochs[current].shift_s
            previous_s = time_s
    return moved_s


def repair_timestamps(
    name: str, stamps: Any, nominal_hz: float, notes: list[str]
) -> tuple[Times, list[Epoch]]:
    """A stream's timestamps as seconds that only advance, and the epochs of its clock."""
    times_s, period_s = np.array(stamps, np.float64), 1 / nominal_hz
    counted_s = np.arange(len(times_s)) * period_s
    known = np.abs(times_s) < 1e20
    if len(times_s) < 3 and known.all():
        return times_s, []
    if known.any():
        times_s = np.interp(counted_s, counted_s[known], times_s[known])
        times_s /= _unit(name, times_s, period_s, notes)
    if not (known.any() and np.ptp(times_s) and _restamp_strays(name, times_s, period_s, notes)):
        notes.append(
            f"The timestamps of {name!r} are of no use, so its samples are counted at the nominal "
            f"{nominal_hz:g} Hz. Markers may not line up with them."
        )
        return counted_s + (times_s[0] if known.any() else 0), []
    epochs: list[Epoch] = []
    for low, high in _between_jumps(times_s, _NO_PAUSE_S):
        shift_s = times_s[low - 1] + period_s - times_s[low] if low else 0.0
        epochs.append(Epoch(times_s[low], times_s[high - 1], shift_s))
        times_s[low:high] += shift_s
    if len(epochs) > 1:
        often = "once" if len(epochs) == 2 else f"{len(epochs) - 1} times"
        notes.append(f"The clock of {name!r} jumped {often}; the parts follow without a gap.")
    return times_s, epochs


def _unit(name: str, stamps: Times, period_s: float, notes: list[str]) -> float:
    """How many of the timestamps' units make a second."""
    lag = max(len(stamps) // 10, 1)
    ratio = np.median(stamps[lag:] - stamps[:-lag]) / (lag * period_s)
    for per_second, unit in _SMALL_UNITS.items():
        if 0.4 < ratio / per_second < 2.5:
            notes.append(f"The timestamps of {name!r} are taken as {unit}.")
            return per_second
    return 1.0


def _between_jumps(times_s: Times, ahead_s: float) -> list[tuple[int, int]]:
    steps_s = np.diff(times_s)
    jumps = np.flatnonzero((steps_s < -_JUMP_BACK_S) | (steps_s > ahead_s)) + 1
    return list(pairwise([0, *jumps.tolist(), len(times_s)]))


def _restamp_strays(name: str, times_s: Times, period_s: float, notes: list[str]) -> bool:
    """Put short runs that are stamped far from the rest next to it. False if there is no rest."""
    runs = _between_jumps(times_s, _LEAP_S + 2 * period_s)
    fewest = max(min(_STRAY_S / period_s, len(times_s) / 10), 2)
    anchor = next((low for low, high in runs if high - low >= fewest), None)
    if anchor is None:
        return False
    strays = [(low, high) for low, high in runs if high - low < fewest]
    for low, high in strays:
        known = anchor if low < anchor else low - 1
        times_s[low:high] = times_s[known] + (np.arange(low, high) - known) * period_s
    if count := sum(high - low for low, high in strays):
        notes.append(f"{count} samples of {name!r} had stray timestamps, and are placed by order.")
    return True
