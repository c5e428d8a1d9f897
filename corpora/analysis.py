"""Acoustic analysis at 100 frames a second. Frame n is centred on n / 100 s."""

import functools

import numpy as np
import soxr
from scipy.ndimage import median_filter

from corpora.clock import FRAME_RATE_HZ
from corpora.extras import import_extra

MEL_COUNT = 25
WINDOW_S = 0.05
_POWER_FLOOR = 1e-10  # -100 dB of full scale; mcep fails on digital silence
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


def frame_waveform(waveform: np.ndarray, rate_hz: float, window_s: float) -> np.ndarray:
    """A window of samples around each frame's time, (frames, samples), with zeros past the ends."""
    length = round(window_s * rate_hz)
    frames = int(np.ceil(len(waveform) * FRAME_RATE_HZ / rate_hz))
    starts = np.round(np.arange(frames) * rate_hz / FRAME_RATE_HZ).astype(int)
    padded = np.pad(np.asarray(waveform, dtype=np.float64), (length // 2, length))
    return np.lib.stride_tricks.sliding_window_view(padded, length)[starts]


def mel_cepstra(
    waveform: np.ndarray,
    rate_hz: float,
    alpha: float | None = None,
    *,
    where: np.ndarray | None = None,
) -> np.ndarray:
    """25 MELs for each 50 ms window of a mono waveform, (frames, 25).

    They are scaled so that excitation of unit power through their MLSA filter has the
    waveform's level. `alpha` is `alpha_for_rate(rate_hz)` by default. With a mask `where`
    (frames,), the other frames are NaN and cost no time.
    """
    pysptk = import_extra("pysptk", "corpus")
    alpha = alpha_for_rate(rate_hz) if alpha is None else alpha
    frames = frame_waveform(waveform, rate_hz, WINDOW_S)
    window = np.blackman(frames.shape[1])
    window /= np.linalg.norm(window)
    size = 1 << (len(window) - 1).bit_length()
    mel = np.full((len(frames), MEL_COUNT), np.nan)
    for index in range(len(frames)) if where is None else np.flatnonzero(where):
        power = np.abs(np.fft.rfft(frames[index] * window, size)) ** 2
        # A floor 80 dB under the peak keeps the Newton steps solvable for tones and empty bands.
        power += max(_POWER_FLOOR, 1e-8 * power.max())
        mel[index] = pysptk.mcep(power, MEL_COUNT - 1, alpha, threshold=0.01, itype=4)
    return mel


def mel_cepstral_distortion(mel: np.ndarray, reference: np.ndarray) -> float:
    """The mean MCD in dB between two (frames, 25) arrays, over coefficients 1 to 24."""
    difference = (np.asarray(mel) - reference)[..., 1:]
    return float(10 / np.log(10) * np.sqrt(2 * np.sum(difference**2, axis=-1)).mean())


def pitch_and_voicing(waveform: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """F0 in Hz (0 where unvoiced) and voicing, each (frames,).

    Voicing is 0 for noise, 0.5 for pulses with noise above them (/z/) and 1 for a plain vowel.
    """
    pyworld = import_extra("pyworld", "corpus")
    frames = int(np.ceil(len(waveform) * FRAME_RATE_HZ / rate_hz))
    world_rate_hz = 16000  # the least that D4C accepts
    samples = np.pad(resample(waveform, rate_hz, world_rate_hz), (0, 800))
    f0_hz, times_s = pyworld.dio(samples, world_rate_hz, f0_floor=60.0, frame_period=10.0)
    f0_hz = pyworld.stonemask(samples, f0_hz, times_s, world_rate_hz)
    # D4C's own voicing decision is turned off: it takes /z/ for unvoiced.
    aperiodicity = pyworld.d4c(samples, f0_hz, times_s, world_rate_hz, threshold=0.0)
    frequencies_hz = np.linspace(0, world_rate_hz / 2, aperiodicity.shape[1])
    low_hz, high_hz = _APERIODICITY_BAND_HZ
    band = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
    noise_db = 20 * np.log10(aperiodicity[:, band]).mean(axis=1)
    voicing = np.where(f0_hz > 0, np.interp(noise_db, (_PERIODIC_DB, _NOISY_DB), (1, 0.5)), 0)
    return f0_hz[:frames], median_filter(voicing, 3, mode="nearest")[:frames]
