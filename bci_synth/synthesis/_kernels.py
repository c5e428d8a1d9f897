"""Per-sample loops of the vocoder."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Double = NDArray[np.float64]

# The modified Padé approximation of exp(), of order 5 (Imai, Sumita and Furuichi 1983).
PADE = np.array([1.0, 0.4999391, 0.1107098, 0.01369984, 0.0009564853, 0.00003041721])
ORDER = len(PADE) - 1


@njit(cache=True, nogil=True, fastmath=True)
def _exponential(x: float, b: Double, first: int, last: int, alpha: float, state: Double) -> float:
    """One sample through exp(F), where F is the warped FIR filter of b[first..last].

    F is applied ORDER times in a chain. `state` is (coefficients + 1, ORDER): row 0 holds each
    link's next input, the other rows its all-pass delay line. The links are independent within a
    sample, so they form the inner loop.
    """
    inputs, outputs = state[0], state[-1]
    for k in range(ORDER):
        outputs[k] = 0.0
    a0, a1, a2, a3, a4 = state[1, 0], state[1, 1], state[1, 2], state[1, 3], state[1, 4]
    for k in range(ORDER):
        state[1, k] = (1 - alpha * alpha) * inputs[k] + alpha * state[1, k]
        if first == 1:
            outputs[k] = b[1] * state[1, k]
    for m in range(2, last + 1):
        now, before = state[m], state[m - 1]
        o0, o1, o2, o3, o4 = now[0], now[1], now[2], now[3], now[4]
        now[0] = a0 + alpha * (o0 - before[0])
        now[1] = a1 + alpha * (o1 - before[1])
        now[2] = a2 + alpha * (o2 - before[2])
        now[3] = a3 + alpha * (o3 - before[3])
        now[4] = a4 + alpha * (o4 - before[4])
        a0, a1, a2, a3, a4 = o0, o1, o2, o3, o4
        for k in range(ORDER):
            outputs[k] += b[m] * now[k]
    forward = 0.0
    for k in range(ORDER - 1, -1, -1):
        term = PADE[k + 1] * outputs[k]
        x += -term if k % 2 else term
        forward += term
        if k:
            inputs[k] = outputs[k - 1]
    inputs[0] = x
    return x + forward


@njit(cache=True, nogil=True, fastmath=True)
def filter_mlsa(signal: Double, start: Double, end: Double, alpha: float, state: Double) -> None:
    """The MLSA filter, in place, while its coefficients glide from `start` to `end`."""
    b = start.copy()
    slope = (end - start) / max(signal.size, 1)
    # The first coefficient is much the largest, so it gets a stage to itself.
    tilt, detail = state[:3], state[3:]
    for n in range(signal.size):
        x = _exponential(signal[n] * np.exp(b[0]), b, 1, 1, alpha, tilt)
        signal[n] = _exponential(x, b, 2, b.size - 1, alpha, detail)
        for m in range(b.size):
            b[m] += slope[m]


@njit(cache=True, nogil=True, fastmath=True)
def to_stable_coefficients(
    mel: Double, alpha: float, spectra: Double, shares: Double, limit: float, loudest_rms: float
) -> Double:
    """Filter coefficients whose stages' log spectra stay within `limit`.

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
    largest, power = limit**2, 0.0
    for k in range(shares.size):
        largest = max(largest, real[k] ** 2 + imaginary[k] ** 2)
    scale = limit / np.sqrt(largest)
    for m in range(2, b.size):
        b[m] *= scale
    for k in range(shares.size):
        power += shares[k] * np.exp(2 * (scale * real[k] + b[1] * spectra[1, 0, k]))
    b[0] = min(max(b[0], -30.0), np.log(loudest_rms / np.sqrt(power)))
    return b


@njit(cache=True, nogil=True)
def excite(
    noise: Double, start: float, end: float, period: int, pole: float, state: Double
) -> None:
    """Turn unit noise into unit-power mixed excitation, in place, while voicing glides.

    Pulses take over below the crossover as voicing goes from 0 to 0.5, and above it from there
    to 1. `state` holds the samples since the last pulse and the crossover filter's memory.
    """
    height = np.sqrt(period)
    for n in range(noise.size):
        voicing = start + (end - start) * n / noise.size
        pulse = (height if state[0] == 0 else 0.0) - 1 / height
        state[0] = (state[0] + 1) % period
        below, above = min(2 * voicing, 1.0), max(2 * voicing - 1, 0.0)
        low = np.sqrt(below) * pulse + np.sqrt(1 - below) * noise[n]
        high = np.sqrt(above) * pulse + np.sqrt(1 - above) * noise[n]
        state[1] = pole * state[1] + (1 - pole) / 2 * (low - high + state[2])
        state[2] = low - high
        noise[n] = high + state[1]


@njit(cache=True, nogil=True)
def fade_and_limit(
    signal: Double, gain: float, wanted: float, step: float, knee: float, ceiling: float
) -> float:
    """Move the gain by at most `step` a sample, bend peaks under `ceiling`; return the gain."""
    for n in range(signal.size):
        gain += min(max(wanted - gain, -step), step)
        value = signal[n] * gain
        if abs(value) > knee:
            room = ceiling - knee
            value = np.sign(value) * (knee + room * np.tanh((abs(value) - knee) / room))
        signal[n] = value
    return gain
