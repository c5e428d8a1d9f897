"""A test for a copy of the sound's waveform, which may be looked at as often as one likes.

A leak is a filtered copy of the sound, so at each frequency it keeps a steady phase to it. Brain
activity may rise and fall with the sound, but its phase is its own. Each second, for every channel
and 5 Hz band, the test bets that the phase will be what the last seconds suggest. Without a leak
the bet is fair, whatever the amplitudes do, so the chance that a stake ever grows k-fold is at most
1/k (Ville's inequality). That bounds false alarms over a session of any length.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.signal.windows import hann
from scipy.sparse import csr_array
from scipy.special import i0e

from bci_synth.core.streams import Samples

LOWEST_HZ = 75.0
HIGHEST_HZ = 1000.0
BAND_HZ = 5.0

# A short memory follows two clocks that drift apart; a long one finds a faint leak.
_MEMORIES = np.array([0.7, 0.97])[:, None, None]
_BOLDEST = 20.0  # the largest concentration of a bet
_HELD_BACK = 0.05  # of each stake, so that one artifact cannot lose it all
_TINY = 1e-200


def tested_frequencies(*rates_hz: float) -> NDArray[np.float64]:
    """The centres of the bands that signals at these rates can both carry."""
    return np.arange(LOWEST_HZ, min(HIGHEST_HZ, 0.45 * min(rates_hz)) + 1e-6, BAND_HZ)


class WaveformTest:
    """Evidence of a leak for each band and channel, from blocks that do not overlap."""

    def __init__(self, n_channels: int, rate_hz: float, sound_rate_hz: float) -> None:
        self.frequencies_hz = tested_frequencies(rate_hz, sound_rate_hz)
        self._rate_hz, self._sound_rate_hz = rate_hz, sound_rate_hz
        shape = (len(_MEMORIES), len(self.frequencies_hz), n_channels)
        # Fading sums, for a regression of each channel on the sound.
        self._cross = np.zeros(shape, complex)
        self._neural_power = np.zeros(shape)
        self._sound_power = np.zeros((*shape[:2], 1))
        self._count = np.zeros_like(_MEMORIES)
        self._stake = np.zeros(shape)
        self._best = np.zeros(shape[1:])
        self.blocks = 0

    def add(self, samples: Samples, sound: NDArray[np.floating], mains_hz: float | None) -> None:
        """Take about a second of (samples, channels), and the sound from the same moment on."""
        if not len(self.frequencies_hz):
            return
        cross, sound_power = self._cross_spectrum(samples, sound, mains_hz)
        if not sound_power.any():
            return
        neural_power = (cross.real**2 + cross.imag**2) / (sound_power + _TINY)
        # Each block opens a new stake, for a leak that begins only now. The shares sum to 1.
        share = 30 / ((self.blocks + 30) * (self.blocks + 31))
        self._stake = np.minimum((self._stake + share) * self._return(cross, sound_power), 1e300)
        self._best = np.maximum(self._best, self._stake.max(axis=0))
        self._cross = _MEMORIES * self._cross + cross
        self._neural_power = _MEMORIES * self._neural_power + neural_power
        self._sound_power = _MEMORIES * self._sound_power + sound_power
        self._count = _MEMORIES * self._count + 1
        self.blocks += 1

    def p_values(self) -> NDArray[np.float64]:
        """(bands, channels), corrected for all bands, channels and looks so far."""
        return self._stake.size / np.maximum(self._best, self._stake.size)

    def _cross_spectrum(
        self, samples: Samples, sound: NDArray[np.floating], mains_hz: float | None
    ) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
        """(bands, channels) of cross-spectrum and (bands, 1) of sound power."""
        duration_s = len(samples) / self._rate_hz
        heard = np.zeros(round(duration_s * self._sound_rate_hz))
        heard[: len(sound)] = np.nan_to_num(sound[: len(heard)], posinf=0, neginf=0)
        bins, weights = _bands(duration_s, len(self.frequencies_hz), mains_hz)
        voice = _spectrum(heard[:, None], bins)
        if np.abs(voice).max(initial=0) <= 1e-9 * np.abs(heard).sum():  # only rounding errors
            voice[:] = 0
        if not np.isfinite(samples).all():
            samples = np.where(np.isfinite(samples).all(axis=0), samples, 0)
        return weights @ (_spectrum(samples, bins) * voice.conj()), weights @ np.abs(voice) ** 2

    def _return(
        self, cross: NDArray[np.complex128], sound_power: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """What each stake is multiplied by: the ratio of a von Mises density to a uniform one."""
        past_power = self._sound_power + _TINY
        explained = (self._cross.real**2 + self._cross.imag**2) / past_power
        noise = (self._neural_power - 0.9 * explained) / np.maximum(self._count - 0.9, 0.1) + _TINY
        bets = explained > noise  # elsewhere the past says nothing, and the stake stays as it is
        agreement = (cross * self._cross.conj())[bets]
        size = np.abs(agreement) + _TINY
        noise, reliability = noise[bets], 1 - noise[bets] / explained[bets]
        powers = np.broadcast_to(past_power + sound_power, bets.shape)[bets]
        boldness = np.minimum(2 * reliability * size / powers, _BOLDEST * noise) / noise
        density = np.exp(boldness * (agreement.real / size - 1)) / i0e(boldness)
        factors = np.ones(bets.shape)
        factors[bets] = _HELD_BACK + (1 - _HELD_BACK) * density
        return factors


@lru_cache(maxsize=8)
def _bands(duration_s: float, n_bands: int, mains_hz: float | None) -> tuple[NDArray, csr_array]:
    """The Fourier bins in use, and the (bands, bins) matrix that sums them into bands."""
    bin_hz = np.arange(round(1.1 * HIGHEST_HZ * duration_s)) / duration_s
    band = np.floor((bin_hz - LOWEST_HZ) / BAND_HZ + 0.5).astype(int)
    is_used = (band >= 0) & (band < n_bands)
    # Hum in both signals keeps a steady phase too, and so does hum against a steady voice.
    for line_hz in [mains_hz] if mains_hz else [50, 60]:
        off_line_hz = np.abs((bin_hz + line_hz / 2) % line_hz - line_hz / 2)
        is_used &= off_line_hz > 2.2 / duration_s + 0.001 * bin_hz
    bins = np.flatnonzero(is_used)
    return bins, csr_array((band[bins] == np.arange(n_bands)[:, None]).astype(np.float64))


def _spectrum(signals: NDArray[np.floating], bins: NDArray[np.intp]) -> NDArray[np.complex128]:
    taper = hann(len(signals), sym=False)[:, None]
    return rfft((signals - signals[0].astype(np.float64)) * taper, axis=0)[bins]
