"""Per-sample loops of the vocoder."""

from functools import cache

import numpy as np
from numba import config, njit
from numpy.typing import NDArray

Double = NDArray[np.float64]

# The modified Padé approximation of exp(), of order 5 (Imai, Sumita and Furuichi 1983).
PADE = np.array([1.0, 0.4999391, 0.1107098, 0.01369984, 0.0009564853, 0.00003041721])
ORDER = len(PADE) - 1


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _exponential(
    x: float, b: Double, first: int, last: int, alpha: float, state: Double, top: int
) -> float:
    """One sample through exp(F), where F is the warped FIR filter of b[first..last].

    F is applied five times in a chain. Row `top` of `state` holds each link's next input, the rows
    below it its all-pass delay line. The links are independent within a sample, so they are written
    out side by side, which keeps them in registers: d is a new value, o an old one, y an output.
    """
    one, gain = top + 1, 1 - alpha * alpha
    o0, o1, o2, o3, o4 = state[one, 0], state[one, 1], state[one, 2], state[one, 3], state[one, 4]
    d0, d1 = gain * state[top, 0] + alpha * o0, gain * state[top, 1] + alpha * o1
    d2, d3 = gain * state[top, 2] + alpha * o2, gain * state[top, 3] + alpha * o3
    d4 = gain * state[top, 4] + alpha * o4
    state[one, 0], state[one, 1], state[one, 2], state[one, 3], state[one, 4] = d0, d1, d2, d3, d4
    weight = b[1] if first == 1 else 0.0
    y0, y1, y2, y3, y4 = weight * d0, weight * d1, weight * d2, weight * d3, weight * d4
    for m in range(2, last + 1):
        k = np.uint64(top + m)  # unsigned, or every access would test for a negative index
        o0, d0 = state[k, 0], o0 + alpha * state[k, 0] - alpha * d0
        o1, d1 = state[k, 1], o1 + alpha * state[k, 1] - alpha * d1
        o2, d2 = state[k, 2], o2 + alpha * state[k, 2] - alpha * d2
        o3, d3 = state[k, 3], o3 + alpha * state[k, 3] - alpha * d3
        o4, d4 = state[k, 4], o4 + alpha * state[k, 4] - alpha * d4
        state[k, 0], state[k, 1], state[k, 2], state[k, 3], state[k, 4] = d0, d1, d2, d3, d4
        weight = b[np.uint64(m)]
        y0, y1, y2 = y0 + weight * d0, y1 + weight * d1, y2 + weight * d2
        y3, y4 = y3 + weight * d3, y4 + weight * d4
    odd, even = PADE[1] * y0 + PADE[3] * y2 + PADE[5] * y4, PADE[2] * y1 + PADE[4] * y3
    x += odd - even
    state[top, 0], state[top, 1], state[top, 2], state[top, 3], state[top, 4] = x, y0, y1, y2, y3
    return x + odd + even


@njit(cache=True, nogil=True, fastmath={"contract"})
def filter_mlsa(signal: Double, start: Double, end: Double, alpha: float, state: Double) -> None:
    """The MLSA filter, in place, while its coefficients glide from `start` to `end`."""
    b = start.copy()
    slope = (end - start) / max(signal.size, 1)
    gain, growth, energy = np.exp(b[0]), np.exp(slope[0]), 0.0
    for n in range(signal.size):
        # The first coefficient is much the largest, so it gets a stage to itself.
        x = _exponential(signal[n] * gain, b, 1, 1, alpha, state, 0)
        signal[n] = _exponential(x, b, 2, b.size - 1, alpha, state, 2)
        energy += signal[n] ** 2
        gain *= growth
        for m in range(b.size):
            b[m] += slope[m]
    # Every fixed filter is stable, but wild changes between them can still pump energy in.
    if not energy < 1e4 * signal.size:
        state[:] = 0
        signal[:] = 0


@cache
def compile_mlsa() -> None:
    """Let the compiler put the five links in one register, which doubles the filter's speed.

    Numba leaves that pass out unless it is asked, and it can only be asked for all code at once.
    """
    before, config.SLP_VECTORIZE = config.SLP_VECTORIZE, True  # type: ignore[attr-defined]
    try:
        filter_mlsa(np.zeros(1), np.zeros(3), np.zeros(3), 0.0, np.zeros((5, ORDER)))
    finally:
        config.SLP_VECTORIZE = before  # type: ignore[attr-defined]


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _rough_exp(x: float) -> float:
    """Within 0.05% for x up to ±30. Unlike `exp`, it takes several values at a time."""
    x = 1 + x / 2**20
    for _ in range(20):
        x *= x
    return x


@njit(cache=True, nogil=True, fastmath=True)
def to_stable_coefficients(
    mel: Double,
    alpha: float,
    spectra: Double,
    shares: Double,
    limit: float,
    rms: float,
    exactly: bool,
) -> Double:
    """Filter coefficients whose stages' log spectra stay within `limit`.

    The level is at most `rms`, or `exactly` that.
    `spectra` is (coefficients, 2, frequencies): each one's real and imaginary log spectrum.
    `shares` says how much of the band each of those frequencies stands for.
    """
    b = mel.copy()
    for m in range(b.size - 2, -1, -1):
        b[m] -= alpha * b[m + 1]
    b[1] = min(max(b[1], -limit / (1 + abs(alpha))), limit / (1 + abs(alpha)))
    real, imaginary = np.zeros(shares.size), np.zeros(shares.size)
    for m in range(2, b.size):
        for k in range(shares.size):
            real[k] += b[m] * spectra[m, 0, k]
            imaginary[k] += b[m] * spectra[m, 1, k]
    largest, power, rough_power = limit**2, 0.0, 0.0
    for k in range(shares.size):
        largest = max(largest, real[k] ** 2 + imaginary[k] ** 2)
    scale = limit / np.sqrt(largest)
    for m in range(2, b.size):
        b[m] *= scale
    for k in range(shares.size):
        rough_power += shares[k] * _rough_exp(2 * (scale * real[k] + b[1] * spectra[1, 0, k]))
    loudest = np.log(rms / np.sqrt(rough_power))
    b[0] = loudest if exactly else max(b[0], -30.0)
    if not exactly and b[0] > loudest - 0.01:  # stored sessions were turned down by the exact sum
        for k in range(shares.size):
            power += shares[k] * np.exp(2 * (scale * real[k] + b[1] * spectra[1, 0, k]))
        b[0] = min(b[0], np.log(rms / np.sqrt(power)))
    return b


@njit(cache=True, nogil=True)
def steady_pulses(count: int, period: int, since: Double) -> Double:
    """Unit-power pulses a whole `period` apart. `since` holds the samples since the last one."""
    pulses, height = np.empty(count), np.sqrt(period)
    for n in range(count):
        pulses[n] = (height if since[0] == 0 else 0.0) - 1 / height
        since[0] = since[0] + 1 if since[0] + 1 < period else 0
    return pulses


@njit(cache=True, nogil=True, fastmath=True)
def gliding_pulses(count: int, start: float, end: float, phase: Double, spill: Double) -> Double:
    """Unit-power pulses, whose rate glides from `start` to `end` in cycles a sample.

    A pulse falls between samples, so it is a windowed sinc. `spill` holds what reaches into the
    next frame, and is as long as one pulse. `phase` holds the part of a cycle that has gone by.
    """
    taps = spill.size
    pulses = np.zeros(count + taps)
    for tap in range(taps):  # a loop is several times quicker than Numba's copy of a slice
        pulses[tap] = spill[tap]
    centred, mean = pulses[taps // 2 :], np.sqrt(start)
    slope, mean_slope, cycle = (end - start) / count, (np.sqrt(end) - mean) / count, phase[0]
    for n in range(count):
        centred[n] -= mean + mean_slope * n
    for n in range(count):
        rate = start + slope * n
        cycle += rate
        if cycle >= 1:
            cycle -= 1
            late, height = cycle / rate, 1 / np.sqrt(rate)
            sine = np.sin(np.pi * late)  # the sinc's, which only changes sign from tap to tap
            for tap in range(taps):
                offset = tap - taps // 2 + late
                sinc = sine / (np.pi * offset) if abs(offset) > 1e-6 else 1.0
                pulses[n + tap] += height * sinc * (1 - (2 * offset / taps) ** 2) ** 2
                sine = -sine
    phase[0] = cycle
    for tap in range(taps):
        spill[tap] = pulses[count + tap]
    return pulses[:count]


@njit(cache=True, nogil=True, error_model="numpy")
def excite(
    noise: Double, pulses: Double, start: float, end: float, pole: float, state: Double
) -> None:
    """Turn unit noise into unit-power mixed excitation, in place, while voicing glides.

    Pulses take over below the crossover as voicing goes from 0 to 0.5, and above it from there
    to 1. `state` holds the crossover filter's memory.
    """
    excess = np.empty(noise.size)  # of the low band's mix over the high band's
    for n in range(noise.size):  # apart from the filter, this takes several samples at a time
        voicing = start + (end - start) * n / noise.size
        below, above = min(2 * voicing, 1.0), max(2 * voicing - 1, 0.0)
        low = np.sqrt(below) * pulses[n] + np.sqrt(1 - below) * noise[n]
        noise[n] = np.sqrt(above) * pulses[n] + np.sqrt(1 - above) * noise[n]
        excess[n] = low - noise[n]
    filtered, before = state[0], state[1]
    for n in range(noise.size):
        filtered, before = pole * filtered + (1 - pole) / 2 * (excess[n] + before), excess[n]
        noise[n] += filtered
    state[0], state[1] = filtered, before


@njit(cache=True, nogil=True)
def is_tame(values: Double) -> bool:
    """Whether all are finite, and small enough to stay so."""
    tame = True
    for value in values:
        tame &= abs(value) < 1e6
    return tame


@njit(cache=True, nogil=True)
def fade_and_limit(
    signal: Double, gain: float, wanted: float, step: float, knee: float, ceiling: float
) -> float:
    """Move the gain by at most `step` a sample, bend peaks under `ceiling`; return the gain."""
    if gain == wanted:  # as it nearly always is, and then no sample waits for the one before
        for n in range(signal.size):
            signal[n] *= gain
    else:
        for n in range(signal.size):
            gain += min(max(wanted - gain, -step), step)
            signal[n] *= gain
    peaks = 0
    for n in range(signal.size):
        peaks += abs(signal[n]) > knee
    if peaks:
        room = ceiling - knee
        for n, value in enumerate(signal):
            if abs(value) > knee:
                signal[n] = np.sign(value) * (knee + room * np.tanh((abs(value) - knee) / room))
    return gain
