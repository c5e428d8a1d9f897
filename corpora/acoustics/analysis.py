"""Acoustic analysis at 100 frames a second. Frame n is centred on n / 100 s."""

import functools
from collections.abc import Iterator

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from corpora.clock import FRAME_RATE_HZ
from corpora.extras import import_extra

MEL_COUNT = 25
WINDOW_S = 0.05
_POWER_FLOOR = 1e-10  # -100 dB of full scale; digital silence has no logarithm
_BLOCK_FRAMES = 256
_NEWTON_STEPS, _SETTLED = 30, 0.02
_WORLD_RATE_HZ = 16000  # the least that D4C accepts
_WORLD_FRAMES, _WORLD_MARGIN = 3000, 50  # it takes a long recording in overlapping blocks
_APERIODICITY_BAND_HZ = (2500, 7000)
# D4C's aperiodicity in that band for a plain vowel, and for a voiced fricative.
_PERIODIC_DB, _NOISY_DB = -6.0, -2.0


@functools.cache
def alpha_for_rate(rate_hz: float) -> float:
    """The all-pass constant that best follows the mel scale: 0.41 at 16 kHz."""
    return round(float(import_extra("pysptk", "corpus").util.mcepalpha(rate_hz)), 3)


def resample(waveform: np.ndarray, rate_hz: float, new_rate_hz: float) -> np.ndarray:
    samples = np.ascontiguousarray(waveform, dtype=np.float64)
    return samples if rate_hz == new_rate_hz else soxr.resample(samples, rate_hz, new_rate_hz)


def count_frames(waveform: np.ndarray, rate_hz: float) -> int:
    return int(np.ceil(len(waveform) * FRAME_RATE_HZ / rate_hz))


def frame_blocks(waveform: np.ndarray, rate_hz: float, window_s: float) -> Iterator[np.ndarray]:
    """A window of samples around each frame's time, with zeros past the ends.

    They come as blocks of (frames, samples), so that a long recording takes little memory.
    """
    length, frames = round(window_s * rate_hz), count_frames(waveform, rate_hz)
    starts = np.round(np.arange(frames) * rate_hz / FRAME_RATE_HZ).astype(int)
    windows = sliding_window_view(np.pad(waveform, (length // 2, length)), length)
    for block in np.array_split(starts, 1 + frames // _BLOCK_FRAMES):
        yield windows[block].astype(np.float64)


def frame_power(waveform: np.ndarray, rate_hz: float, window_s: float = WINDOW_S) -> np.ndarray:
    """The mean square in the windows of `mel_cepstra`, (frames,)."""
    weights = _window(rate_hz, window_s) ** 2
    return np.concatenate([x**2 @ weights for x in frame_blocks(waveform, rate_hz, window_s)])


def mel_cepstra(
    waveform: np.ndarray, rate_hz: float, alpha: float | None = None, *, window_s: float = WINDOW_S
) -> np.ndarray:
    """25 MELs for each frame of a mono waveform, (frames, 25).

    They are scaled so that excitation of unit power through their MLSA filter has the
    waveform's level. `alpha` is `alpha_for_rate(rate_hz)` by default.
    """
    alpha = alpha_for_rate(rate_hz) if alpha is None else alpha
    window = _window(rate_hz, window_s)
    size = 1 << (len(window) - 1).bit_length()
    blocks = []
    for frames in frame_blocks(waveform, rate_hz, window_s):
        power = np.abs(np.fft.rfft(frames * window, size)) ** 2
        # A floor 80 dB under the peak keeps the Newton steps solvable for tones and empty bands.
        power += np.maximum(_POWER_FLOOR, 1e-8 * power.max(axis=1, keepdims=True))
        blocks.append(_fit_mel_cepstra(power, alpha))
    return np.concatenate(blocks)


def mel_power(mel: np.ndarray, alpha: float) -> np.ndarray:
    """The mean square of the sound that each row of MELs describes."""
    warped = _warp((np.arange(256) + 0.5) * np.pi / 256, alpha)
    return np.exp(2 * mel @ np.cos(np.outer(np.arange(mel.shape[-1]), warped))).mean(axis=-1)


def _warp(angles: np.ndarray, alpha: float) -> np.ndarray:
    return angles + 2 * np.arctan2(alpha * np.sin(angles), 1 - alpha * np.cos(angles))


def _window(rate_hz: float, window_s: float) -> np.ndarray:
    window = np.blackman(round(window_s * rate_hz))
    return window / np.linalg.norm(window)


def _fit_mel_cepstra(power: np.ndarray, alpha: float) -> np.ndarray:
    """What SPTK's `mcep` finds, for many spectra (frames, bins) at once, which is far quicker.

    Newton's method minimises the mean over frequency of r - log r, where r is the spectrum
    divided by the model's.
    """
    angles = np.linspace(0, np.pi, power.shape[1])
    cosines = np.cos(np.outer(_warp(angles, alpha), np.arange(2 * MEL_COUNT - 1)))
    shares = np.r_[0.5, np.ones(len(angles) - 2), 0.5] / (len(angles) - 1)
    basis, averages = cosines[:, :MEL_COUNT], shares[:, None] * cosines
    row, column = np.indices((MEL_COUNT, MEL_COUNT))

    mel = np.log(power) @ np.linalg.pinv(2 * basis).T
    unsettled = np.arange(len(mel))
    for _ in range(_NEWTON_STEPS):
        moments = (power[unsettled] * np.exp(mel[unsettled] @ (-2 * basis.T))) @ averages
        slope = moments[:, :MEL_COUNT] - averages[:, :MEL_COUNT].sum(axis=0)
        curvature = moments[:, row + column] + moments[:, abs(row - column)]
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        mel[unsettled] += step
        unsettled = unsettled[np.abs(step).max(axis=1) > _SETTLED]
        if not len(unsettled):
            break
    return mel


def mel_cepstral_distortion(mel: np.ndarray, reference: np.ndarray) -> float:
    """The mean MCD in dB between two (frames, 25) arrays, over coefficients 1 to 24."""
    difference = (np.asarray(mel) - reference)[..., 1:]
    return float(10 / np.log(10) * np.sqrt(2 * np.sum(difference**2, axis=-1)).mean())


def pitch_and_voicing(waveform: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """F0 in Hz (0 where unvoiced) and voicing, each (frames,).

    Voicing is 0 for noise, 0.5 for pulses with noise above them (/z/) and 1 for a plain vowel.
    """
    frames, hop = count_frames(waveform, rate_hz), _WORLD_RATE_HZ // FRAME_RATE_HZ
    samples = np.pad(resample(waveform, rate_hz, _WORLD_RATE_HZ), (0, 800))
    blocks = []
    for start in range(0, frames, _WORLD_FRAMES):
        before = min(start, _WORLD_MARGIN)
        block = samples[(start - before) * hop : (start + _WORLD_FRAMES + _WORLD_MARGIN) * hop]
        blocks.append(_world(block)[:, before : before + _WORLD_FRAMES])
    f0_hz, voicing = np.hstack(blocks)
    return f0_hz[:frames], median_filter(voicing, 3, mode="nearest")[:frames]


def bridge_pitch(f0_hz: np.ndarray, otherwise_hz: float) -> np.ndarray:
    """A pitch for every frame: it glides through the unvoiced ones, and has no octave jumps."""
    voiced = np.flatnonzero(f0_hz > 0)
    if not len(voiced):
        return np.full(len(f0_hz), otherwise_hz)
    octaves = np.log2(f0_hz[voiced])
    usual = median_filter(octaves, 31, mode="reflect")
    octaves = median_filter(np.where(abs(octaves - usual) < 0.6, octaves, usual), 3, mode="nearest")
    return 2 ** np.interp(np.arange(len(f0_hz)), voiced, octaves)


def _world(samples: np.ndarray) -> np.ndarray:
    pyworld = import_extra("pyworld", "corpus")
    f0_hz, times_s = pyworld.dio(samples, _WORLD_RATE_HZ, f0_floor=60.0, frame_period=10.0)
    f0_hz = pyworld.stonemask(samples, f0_hz, times_s, _WORLD_RATE_HZ)
    # D4C's own voicing decision is turned off: it takes /z/ for unvoiced.
    aperiodicity = pyworld.d4c(samples, f0_hz, times_s, _WORLD_RATE_HZ, threshold=0.0)
    frequencies_hz = np.linspace(0, _WORLD_RATE_HZ / 2, aperiodicity.shape[1])
    low_hz, high_hz = _APERIODICITY_BAND_HZ
    band = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
    noise_db = 20 * np.log10(aperiodicity[:, band]).mean(axis=1)
    voicing = np.where(f0_hz > 0, np.interp(noise_db, (_PERIODIC_DB, _NOISY_DB), (1, 0.5)), 0)
    return np.array([f0_hz, voicing])
