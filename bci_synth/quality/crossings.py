"""Whether a microelectrode's threshold crossings look like spikes or like noise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from bci_synth.core.streams import Samples

THRESHOLD_SIGMAS = 5.0  # Gaussian noise crosses this only a few times a minute
_FEWEST_EVENTS = 8
_SAME_EVENT_S = 0.0015  # crossings this close are lobes of one waveform
_LONGEST_SPIKE_S = 0.003
_NARROWEST_SPIKE_S = 0.00006  # at half height

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Crossings:
    looks_like: Literal["spikes", "noise", "quiet"]
    reason: str
    rate_hz: float
    waveform_uv: tuple[float, ...] = ()  # the median, from 0.5 ms before the peak to 1 ms after


def spike_band(samples: Samples, rate_hz: float) -> Samples:
    """Above 300 Hz, in zero phase. A low-pass would widen a glitch into a spike's shape."""
    sections = butter(2, min(300, rate_hz / 4), "highpass", fs=rate_hz, output="sos")
    return sosfiltfilt(sections.astype(np.float32), samples.T, padtype=None).T


def judge_crossings(band: Samples, sigmas: NDArray[np.float64], rate_hz: float) -> list[Crossings]:
    """Judge each channel of `band` (samples, channels), given its noise level."""
    events = [_events(x, sigma, rate_hz) for x, sigma in zip(band.T, sigmas, strict=True)]
    crowd = np.zeros(len(band), np.int32)  # how many channels have an event about now
    reach = round(0.0003 * rate_hz)
    for peaks, _ in events:
        near = peaks[:, None] + np.arange(-reach, reach + 1)
        crowd[np.clip(near, 0, len(band) - 1)] += 1
    is_shared = crowd >= max(5, band.shape[1] / 5)  # a tetrode's four wires may share a neuron
    return [
        _judge(x, sigma, peaks, lengths, is_shared[peaks], rate_hz)
        for x, sigma, (peaks, lengths) in zip(band.T, sigmas, events, strict=True)
    ]


def _events(signal: Samples, sigma: float, rate_hz: float) -> tuple[Indices, Indices]:
    """Each event's highest sample and its length. Both signs count."""
    above = np.flatnonzero(np.abs(signal) > THRESHOLD_SIGMAS * sigma)
    if not len(above) or not sigma:
        return above[:0], above[:0]
    is_first = np.diff(above, prepend=-np.inf) > _SAME_EVENT_S * rate_hz
    firsts = np.flatnonzero(is_first)
    by_height = np.lexsort((-np.abs(signal[above]), np.cumsum(is_first)))
    return above[by_height[firsts]], np.maximum.reduceat(above, firsts) - above[firsts] + 1


def _judge(
    signal: Samples,
    sigma: float,
    peaks: Indices,
    lengths: Indices,
    is_shared: NDArray[np.bool_],
    rate_hz: float,
) -> Crossings:
    events_hz = len(peaks) * rate_hz / len(signal)
    own = peaks[~is_shared]
    judged = own if len(own) >= _FEWEST_EVENTS else peaks
    quarters_active = len(np.unique(judged * 4 // len(signal)))
    if len(judged) < _FEWEST_EVENTS or quarters_active < 3:  # one artifact says little
        return Crossings("quiet", "too few crossings to judge", events_hz)
    around = np.arange(-round(0.0005 * rate_hz), round(0.001 * rate_hz) + 1)
    waveforms = signal[np.clip(judged[:, None] + around, 0, len(signal) - 1)]
    signs = np.sign(signal[judged])
    upright = np.median(waveforms * signs[:, None], axis=0)
    shown = tuple((upright * (1 if signs.mean() > 0 else -1)).tolist())
    is_steady = len(np.unique(peaks * 20 // len(signal))) >= 10  # not just a few movements
    if len(own) < _FEWEST_EVENTS and not (is_steady and is_shared.mean() > 0.75):
        return Crossings("quiet", "too few crossings of its own to judge", events_hz)
    if len(own) < _FEWEST_EVENTS:
        reason = f"{is_shared.mean():.0%} of its crossings happen on many channels at once"
    else:
        reason = _waveform_fault(upright, signs, lengths[~is_shared], sigma, rate_hz)
        reason = reason or _interval_fault(own / rate_hz)
    if reason:
        return Crossings("noise", reason, events_hz, shown)
    return Crossings("spikes", "its crossings look like spikes", events_hz, shown)


def _waveform_fault(
    upright: Samples, signs: Samples, lengths: Indices, sigma: float, rate_hz: float
) -> str:
    if np.mean(lengths > _LONGEST_SPIKE_S * rate_hz) > 0.5:
        return "its crossings come in bursts too long for a spike"
    if np.sum(upright > upright.max() / 2) / rate_hz < _NARROWEST_SPIKE_S:
        return "its crossings are single-sample glitches, too narrow for a spike"
    if len(signs) >= 20 and abs(signs.mean()) < 0.3 and upright.max() < 6.5 * sigma:
        return "its crossings barely pass the threshold, as often upward as downward"
    return ""


def _interval_fault(times_s: NDArray[np.float64]) -> str:
    if len(times_s) < 20:
        return ""
    for line_hz in (50, 60, 100, 120):
        if abs(np.exp(2j * np.pi * line_hz * times_s).mean()) > 0.8:
            return f"its crossings are locked to {line_hz} Hz, so they follow the mains"
    intervals_s = np.diff(times_s)
    typical_s = np.median(intervals_s)
    if np.mean(np.abs(intervals_s - typical_s) < 0.01 * typical_s) > 0.7:
        return f"its crossings repeat like a clock, at {1 / typical_s:.3g} Hz"
    return ""
