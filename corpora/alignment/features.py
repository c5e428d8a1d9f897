"""What the aligner hears: MFCCs and their slopes, with the speaker and microphone taken out."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.fft import dct
from scipy.signal import savgol_filter

from corpora.acoustics.analysis import frame_blocks, resample

_RATE_HZ, _WINDOW_S, _FFT_SIZE, _BANDS, _CEPSTRA = 16000, 0.02, 512, 26, 13
_RANGE_DB = 45  # a floor this far under the loud frames makes all quiet rooms alike
_OWN_MEAN_FRAMES = 1000  # an item with this much speech is normalised half by its own mean
# How far each feature carries over from one voice to another: level and broad shape do best.
_STATIC_WEIGHTS = np.r_[2, 1.5, 1.2, [1] * 5, [0.6] * 5]
SPEAKER_FREE_WEIGHTS = np.r_[_STATIC_WEIGHTS, _STATIC_WEIGHTS / 2, np.zeros(_CEPSTRA)]


def cepstra(waveform: np.ndarray, rate_hz: float) -> np.ndarray:
    """MFCCs (frames, 13). Frame n is centred on (n + 0.5) / 100 s, so its edges are whole 10 ms."""
    samples = resample(waveform, rate_hz, _RATE_HZ)
    emphasised = (samples[1:] - 0.97 * samples[:-1])[_RATE_HZ // 200 :]
    window = np.hamming(round(_WINDOW_S * _RATE_HZ))
    blocks = frame_blocks(emphasised, _RATE_HZ, _WINDOW_S)
    powers = (np.abs(np.fft.rfft(frames * window, _FFT_SIZE)) ** 2 for frames in blocks)
    bands = np.concatenate([power @ _filter_bank() for power in powers])
    loud = max(np.percentile(bands.mean(axis=1), 95), 1e-20)
    return dct(np.log(bands / loud + 10 ** (-_RANGE_DB / 10)), norm="ortho")[:, :_CEPSTRA]


def is_loud(item: np.ndarray) -> np.ndarray:
    """A first guess, from the level alone, at which frames of `cepstra` are speech."""
    quiet, loud = np.percentile(item[:, 0], [2, 95])
    return item[:, 0] > quiet + 0.3 * (loud - quiet)


def normalised(items: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Features (frames, 39) for the `cepstra` of all the items of a corpus."""
    speech = [item[is_loud(item)] for item in items]
    pooled = np.concatenate(speech)
    mean, spread = pooled.mean(axis=0), pooled.std(axis=0) + 1e-6
    features = []
    for item, loud in zip(items, speech, strict=True):
        # A short item's own mean is mostly that of its vowels, so it leans on the corpus's.
        own = (loud.sum(axis=0) + _OWN_MEAN_FRAMES * mean) / (len(loud) + _OWN_MEAN_FRAMES)
        static = (item - own) / spread
        slope = savgol_filter(static, 3, 1, deriv=1, axis=0, mode="nearest")
        curve = savgol_filter(static, 5, 2, deriv=2, axis=0, mode="nearest")
        features.append(np.hstack([static, 2 * slope, 4 * curve]).astype(np.float32))
    return features


@functools.cache
def _filter_bank() -> np.ndarray:
    """Triangles evenly spaced in mel, (bins, bands)."""
    bins = np.log1p(np.fft.rfftfreq(_FFT_SIZE, 1 / _RATE_HZ) / 700)
    centres, step = np.linspace(np.log1p(60 / 700), np.log1p(7600 / 700), _BANDS + 2, retstep=True)
    return np.maximum(0, 1 - np.abs(bins[:, None] - centres[1:-1]) / step)
