"""Firing against the phase of the slow LFP on the same electrode. 180° is the trough."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from bci_synth.studies.spikes.signals import BIN_RATE_HZ
from calibration.trials import FRAME_RATE_HZ
from calibration.verdict import SIGNIFICANCE, permutation_p_value

PHASES_DEG = np.arange(15, 360, 30)
_SHIFT_S = 2


def relate_to_phase(
    counts: NDArray[np.float64], slow: NDArray[np.float64], known: NDArray[np.bool_]
) -> tuple[dict, NDArray[np.float64]]:
    """From (bins, units) spike counts and the LFP at (frames, units), whose `known` frames count.

    Also returns each unit's rate in spikes/s at each of `PHASES_DEG`. Chance is what the same
    trains give when shifted in time.
    """
    width = FRAME_RATE_HZ // BIN_RATE_HZ
    frames = len(counts) * width
    analytic = signal.hilbert(slow, fft.next_fast_len(len(slow)), axis=0)[:frames]
    kept = known[:frames].reshape(-1, width).all(axis=1)
    angle = np.angle(analytic.reshape(len(counts), width, -1).mean(axis=1))[kept]
    counts = counts[kept]
    sector = np.floor(np.degrees(angle) / 30).astype(int) % len(PHASES_DEG)
    sectors = (sector == k for k in range(len(PHASES_DEG)))
    rates_hz = [np.sum(counts * own, axis=0) / np.maximum(own.sum(axis=0), 1) for own in sectors]
    # The mean phase vector of the spikes, at every circular shift at once.
    excess = counts - counts.mean(axis=0)
    spectrum = fft.fft(np.exp(1j * angle), axis=0) * fft.fft(excess, axis=0).conj()
    vectors = fft.ifft(spectrum, axis=0) / np.maximum(counts.sum(axis=0), 1)
    step = _SHIFT_S * BIN_RATE_HZ
    strength, chance = np.abs(vectors[0]), np.abs(vectors[step:-step:step])
    figures = {
        "p_value": float(permutation_p_value(strength.mean(), chance.mean(axis=1))),
        "locked_units": int(np.sum(permutation_p_value(strength, chance) < SIGNIFICANCE)),
        "mean_strength": float(strength.mean()),
        "preferred_deg": float(np.degrees(np.angle(vectors[0].mean())) % 360),
    }
    return figures, BIN_RATE_HZ * np.transpose(rates_hz)
