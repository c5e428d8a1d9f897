"""From recorded sound to delays."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

Sound = NDArray[np.floating]
_WINDOW_S = 0.016
_HOP_S = 0.001
_BAND_EDGES_HZ = np.array([100, 500, 1000, 1600, 2400, 3400, 4600, 6000, 7200])
_PLATEAU_S = 0.25
_SAME_SOUND = 0.6
_PEAK_S = 0.002
_CLEAR_LEAD = 1.4


def half_change_s(sound: Sound, rate_hz: float, step_s: float) -> float:
    """How long after `step_s` the log spectrum is half-way from before it to the sound's end.

    The analysis windows are centred, so they add no delay. NaN if the sound does not change.
    """
    size, hop = round(_WINDOW_S * rate_hz), round(_HOP_S * rate_hz)
    if len(sound) < (step_s + 2 * _PLATEAU_S) * rate_hz:
        return np.nan
    windows = np.lib.stride_tricks.sliding_window_view(sound, size)[::hop]
    power = np.abs(np.fft.rfft(windows * signal.get_window("hann", size))) ** 2
    edges = np.round(_BAND_EDGES_HZ * size / rate_hz).astype(int)
    levels = np.log(np.add.reduceat(power, edges[edges < power.shape[1]], axis=1)[:, :-1] + 1e-12)
    times_s = (np.arange(len(levels)) * hop + size / 2) / rate_hz - step_s
    before = np.median(levels[(times_s < 0) & (times_s > -_PLATEAU_S)], axis=0)
    change = np.median(levels[times_s > times_s[-1] - _PLATEAU_S], axis=0) - before
    if change @ change < 1:
        return np.nan
    beyond = (levels - before) @ change / (change @ change) - 0.5
    # The moment that best splits "before" from "after", which a brief excursion cannot fake.
    return float(times_s[np.argmin(np.cumsum(np.sign(beyond)))])


def find_piece_s(piece: Sound, sound: Sound, rate_hz: float) -> float:
    """Where a piece of noise begins in the sound, of either polarity; NaN if it is not there."""
    if len(sound) <= len(piece) or not piece.any():
        return np.nan
    match = np.abs(signal.correlate(sound, piece, "valid"))
    best = int(np.argmax(match))
    size = np.linalg.norm(piece) * np.linalg.norm(sound[best : best + len(piece)])
    # Where the piece was lost in an underrun, or is periodic, other places match about as well.
    rival = np.max(match, where=np.abs(np.arange(len(match)) - best) > _PEAK_S * rate_hz, initial=0)
    is_there = match[best] > max(_SAME_SOUND * size, _CLEAR_LEAD * rival)
    return best / rate_hz if is_there else np.nan
