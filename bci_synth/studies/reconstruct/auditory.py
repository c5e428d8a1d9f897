"""The two representations of sound, and a way back from the spectrogram to something audible."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from bci_synth.studies.high_gamma import GaussianBands
from calibration.trials import FRAME_RATE_HZ

RATE_HZ = 16_000
_FINE_HZ = np.geomspace(180, 7000, 128)
_FINE_PER_OCTAVE = 1 / np.log2(_FINE_HZ[1] / _FINE_HZ[0])
CHANNELS_HZ = np.exp(np.log(_FINE_HZ).reshape(32, 4).mean(axis=1))
RATES_HZ = np.array([-32, -16, -8, -4, -2, -1, 1, 2, 4, 8, 16, 32])  # positive sweeps upward
SCALES_PER_OCTAVE = np.array([0.5, 1, 2, 4, 8])
_RELATIVE_SD = (2 ** (1 / 12) - 1) / 1.665  # a twelfth of an octave wide at half power
_BLOCK_FRAMES = 3000
_FILTER_FRAMES = 300  # the slowest modulation filter has died away by then

Frames = NDArray[np.float32]


def auditory_spectrogram(sound: NDArray[np.float32]) -> Frames:
    """(frames, 128): the cube root of each constant-Q band's envelope, for sound at `RATE_HZ`."""
    hop, margin, parts = RATE_HZ // FRAME_RATE_HZ, 30, []
    for first in range(0, len(sound) // hop, _BLOCK_FRAMES):
        start = max(first - margin, 0)
        bands = GaussianBands(sound[start * hop : (first + _BLOCK_FRAMES + margin) * hop], RATE_HZ)
        block = np.column_stack([bands.amplitude(hz, _RELATIVE_SD * hz) for hz in _FINE_HZ])
        parts.append(block[first - start :][:_BLOCK_FRAMES])
    return np.cbrt(np.concatenate(parts))


def coarsen(spectrogram: Frames) -> Frames:
    """128 channels to 32."""
    return spectrogram.reshape(len(spectrogram), len(CHANNELS_HZ), -1).mean(axis=2)


def refine(spectrogram: Frames) -> Frames:
    """32 channels to 128, by interpolation."""
    return spectrogram @ _interpolation(_FINE_HZ)


def rate_scale(spectrogram: Frames) -> Frames:
    """(frames, 128) to (frames, rates x scales): modulation magnitude, averaged over frequency.

    Each filter is a causal damped sine in time and a Mexican hat across frequency. Keeping one
    quadrant of their product makes it complex, and selective for the direction of a sweep.
    """
    size = fft.next_fast_len(len(spectrogram) + _FILTER_FRAMES)
    centred = spectrogram - spectrogram.mean(axis=0)
    temporal = [_temporal_filter(rate_hz, size) for rate_hz in RATES_HZ]
    out = np.empty((len(spectrogram), len(RATES_HZ), len(SCALES_PER_OCTAVE)), np.float32)
    ripples = fft.fftfreq(2 * len(_FINE_HZ), 1 / _FINE_PER_OCTAVE).clip(0)
    identity = fft.fft(np.eye(len(_FINE_HZ)), len(ripples))
    for column, scale in enumerate(SCALES_PER_OCTAVE):
        hat = (ripples / scale) ** 2 * np.exp(1 - (ripples / scale) ** 2)
        spectral = fft.ifft(identity * hat)[:, 2 : len(_FINE_HZ) : 4].astype(np.complex64)
        spectrum = fft.fft(spectral.T @ centred.T, size)
        for row, gain in enumerate(temporal):
            out[:, row, column] = np.abs(fft.ifft(spectrum * gain)).mean(axis=0)[: len(out)]
    return out.reshape(len(out), -1)


def to_sound(spectrogram: Frames) -> NDArray[np.float64]:
    """Noise shaped by (frames, 32). It sounds whispered: 32 channels do not hold the pitch."""
    hop = RATE_HZ // FRAME_RATE_HZ
    transform = signal.ShortTimeFFT(signal.get_window("hann", 4 * hop), hop, RATE_HZ)
    noise = transform.stft(np.random.default_rng(0).standard_normal(len(spectrogram) * hop))
    frames = (np.arange(noise.shape[1]) + transform.p_min).clip(0, len(spectrogram) - 1)
    hertz = transform.f.clip(_FINE_HZ[0])
    # A wider band gathers more noise, so the same envelope needs a lower density.
    density = (spectrogram[frames].clip(0) ** 3 @ _interpolation(hertz)) / np.sqrt(hertz)
    density[:, (transform.f < _FINE_HZ[0]) | (transform.f > _FINE_HZ[-1])] = 0
    sound = transform.istft(noise * density.T, k1=len(spectrogram) * hop)
    return 0.5 * sound / (np.abs(sound).max() + 1e-30)


def _interpolation(hertz: NDArray[np.floating]) -> Frames:
    rows = np.eye(len(CHANNELS_HZ))
    return np.array([np.interp(np.log(hertz), np.log(CHANNELS_HZ), x) for x in rows], np.float32)


def _temporal_filter(rate_hz: float, size: int) -> NDArray[np.complex64]:
    cycles = np.arange(_FILTER_FRAMES) / FRAME_RATE_HZ * abs(rate_hz)
    envelope, wave = cycles**2 * np.exp(-3.5 * cycles), np.sin(2 * np.pi * cycles)
    gain = fft.fft(envelope * (wave - np.average(wave, weights=envelope)), size)  # 0 at 0 Hz
    gain[np.sign(fft.fftfreq(size)) != -np.sign(rate_hz)] = 0
    return (gain / np.abs(gain).max()).astype(np.complex64)
