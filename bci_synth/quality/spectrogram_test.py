"""The published test for acoustic contamination (Roussel 2021, 5.3.2 to 5.3.4 and 5.4.1.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import stats
from scipy.fft import rfft
from scipy.signal.windows import hamming

from bci_synth.core.recording import RecordedStream
from bci_synth.quality.artifacts import Period, overlaps
from bci_synth.quality.robust import bridge_gaps

Values = NDArray[np.float64]

WINDOW_S = 0.2
_COLUMNS_PER_S = 50
SHUFFLES = 10_000
_LONGEST_LAG = 25  # frames: 500 ms
_BESIDE = (-4, -3, 3, 4)  # bins just outside the window's main lobe
_FEWEST_FRAMES = 100
_VALUES_PER_BLOCK = 2**23


@dataclass(frozen=True)
class SpectrogramTest:
    frequencies_hz: Values
    correlations: Values  # (frequencies, channels): neural with sound power at the same frequency
    excess: Values  # (frequencies, channels): what that has over the frequencies beside it
    significant_r: float  # Student's t, Bonferroni over frequencies and channels
    matrix: Values  # (neural, sound frequencies): the highest correlation of any channel
    index: float  # the mean of its diagonal
    shuffled: Values  # (SHUFFLES,) of the same, with rows or columns shuffled
    ridge_z: float  # see `ridge_heights`
    channel_ridge_z: Values  # (channels,): the same, for each channel's own matrix
    lags_s: Values  # positive where the electrodes follow the sound
    lag_curves: Values  # (curves, lags): the 1% of channels and frequencies that peak highest
    duration_s: float  # how much of the recording was used

    @property
    def p_value(self) -> float:
        return float(1 + np.sum(self.shuffled >= self.index)) / (1 + len(self.shuffled))

    @property
    def ridge_p_value(self) -> float:
        return float(stats.t.sf(self.ridge_z, len(self.matrix) / 3))  # bins overlap about threefold

    @property
    def lag_s(self) -> float:
        """The median of the lags at which the curves peak."""
        return float(np.median(self.lags_s[self.lag_curves.argmax(axis=1)]))


def run_spectrogram_test(
    field: RecordedStream, sound: NDArray[np.float32], frequencies_hz: Values, skip: list[Period]
) -> SpectrogramTest | None:
    """Correlate spectrograms, a block at a time. `sound` has the field's rate and time 0.

    Windows that touch a period in `skip` are left out. None if under two seconds remain.
    """
    rate_hz, n_channels = field.info.rate_hz, len(field.info.channels)
    width = round(WINDOW_S * rate_hz)
    bins = np.round(frequencies_hz * width / rate_hz).astype(int)
    last = min(field.n_samples, len(sound)) - width
    starts = np.arange(0, last + 0.25, rate_hz / _COLUMNS_PER_S).round().astype(int)
    is_kept = ~overlaps(skip, starts / rate_hz, WINDOW_S)
    n_kept = int(is_kept.sum())
    if n_kept < _FEWEST_FRAMES:
        return None
    sums = _Sums(len(bins), n_channels)
    step = max(_COLUMNS_PER_S, _VALUES_PER_BLOCK // (n_channels * width))
    scale = 0.0
    for first in range(0, len(starts), step):
        frames = first + np.flatnonzero(is_kept[first : first + step])
        if not len(frames):
            continue
        samples = bridge_gaps(field.read(starts[frames[0]], starts[frames[-1]] + width))
        # Scaled to about 1, which keeps single precision in range.
        scale = scale or float(np.median(np.ptp(samples, axis=0)))
        samples = np.clip(samples / np.float32(scale or 1), -1e7, 1e7)
        neural = _power(samples, starts[frames] - starts[frames[0]], width, bins)
        around = np.arange(frames[0] - _LONGEST_LAG, frames[-1] + _LONGEST_LAG + 1)
        heard = starts[around.clip(0, len(starts) - 1)]
        voice = _power(sound[heard[0] : heard[-1] + width, None], heard - heard[0], width, bins)
        lagged = sliding_window_view(voice[:, 0], 2 * _LONGEST_LAG + 1, axis=1)[..., ::-1]
        sums.add(neural, lagged[:, frames - frames[0]])
    by_frequency, by_lag = sums.correlations()
    matrix = by_frequency.max(axis=1)
    curves = by_lag.reshape(-1, by_lag.shape[-1])
    highest = np.argsort(-curves.max(axis=1))[: max(1, len(curves) // 100)]
    t = stats.t.isf(0.05 / len(curves) / 2, n_kept - 2)
    return SpectrogramTest(
        frequencies_hz,
        correlations=by_lag[..., _LONGEST_LAG],
        excess=_excess(by_frequency),
        significant_r=float(t / np.sqrt(n_kept - 2 + t**2)),
        matrix=matrix,
        index=float(np.diag(matrix).mean()),
        shuffled=shuffled_indices(matrix),
        ridge_z=float(ridge_heights(matrix[:, None])[0]),
        channel_ridge_z=ridge_heights(by_frequency),
        lags_s=np.arange(-_LONGEST_LAG, _LONGEST_LAG + 1) / _COLUMNS_PER_S,
        lag_curves=curves[highest],
        duration_s=n_kept / _COLUMNS_PER_S,
    )


def shuffled_indices(matrix: Values) -> Values:
    """The diagonal's mean with the rows shuffled (half of the times) or the columns."""
    in_order = np.tile(np.arange(len(matrix)), (SHUFFLES // 2, 1))
    rows, columns = np.random.default_rng(0).permuted([in_order, in_order], axis=2)
    return np.r_[matrix[rows, in_order].mean(axis=1), matrix[in_order, columns].mean(axis=1)]


def ridge_heights(matrices: Values) -> Values:
    """How far the diagonal stands above the lines that run beside it, in standard deviations.

    `matrices` is (neural frequencies, n, sound frequencies). Shuffling treats neighbouring
    frequencies as independent, which they are not, so its p-value can be too small. Here the
    diagonal is shifted whole instead, and only a narrow ridge counts.
    """
    size = len(matrices)
    rows = np.arange(size)
    means = np.array([matrices[rows, :, (rows + shift) % size].mean(axis=0) for shift in rows])
    beside = np.mean([np.roll(means, shift, axis=0) for shift in _BESIDE], axis=0)
    heights = means - beside
    elsewhere = heights[6:-5] if size > 20 else heights[1:]
    return heights[0] / np.maximum(np.sqrt(np.mean(elsewhere**2, axis=0)), 1e-9)


def _excess(matrices: Values) -> Values:
    rows = np.arange(len(matrices))
    sides = [(rows + shift).clip(0, len(rows) - 1) for shift in _BESIDE]
    beside = [matrices[rows, :, side] + matrices[side, :, rows] for side in sides]
    return matrices[rows, :, rows] - np.mean(beside, axis=0) / 2


def _power(
    samples: NDArray[np.float32], starts: NDArray[np.intp], width: int, bins: NDArray[np.intp]
) -> NDArray[np.float32]:
    """The spectrogram as (frequencies, channels, frames)."""
    windows = sliding_window_view(np.ascontiguousarray(samples.T), width, axis=1)
    taper = hamming(width, sym=False).astype(np.float32) / width
    power = np.empty((len(bins), samples.shape[1], len(starts)), np.float32)
    for channel, signal in enumerate(windows):  # one at a time stays in the processor's cache
        frames = signal[starts]
        frames -= frames[:, :1].copy()
        frames *= taper
        spectra = rfft(frames).T[bins]
        power[:, channel] = spectra.real**2 + spectra.imag**2
    return power


class _Sums:
    """Running sums for Pearson's r, between all frequencies and, at equal ones, all lags."""

    def __init__(self, n_bins: int, n_channels: int) -> None:
        n_lags = 2 * _LONGEST_LAG + 1
        self._count = 0
        self._neural = np.zeros((2, n_bins, n_channels))  # sums, and sums of squares
        self._sound = np.zeros((2, n_bins, n_lags))
        self._by_frequency = np.zeros((n_bins, n_channels, n_bins))
        self._by_lag = np.zeros((n_bins, n_channels, n_lags))
        self._origin = np.zeros((n_bins, n_channels, 1), np.float32)

    def add(self, neural: NDArray[np.float32], sound: NDArray[np.float32]) -> None:
        """`neural` is (frequencies, channels, frames); `sound` is (frequencies, frames, lags)."""
        if not self._count:  # a steady line's variation would be lost in its mean's rounding
            self._origin = neural.mean(axis=2, keepdims=True)
        neural -= self._origin
        sound = np.ascontiguousarray(sound)
        self._count += neural.shape[2]
        self._neural += neural.sum(axis=2), np.einsum("fct,fct->fc", neural, neural)
        self._sound += sound.sum(axis=1), np.einsum("ftl,ftl->fl", sound, sound)
        now = np.ascontiguousarray(sound[..., _LONGEST_LAG].T)
        products = neural.reshape(-1, len(now)) @ now
        self._by_frequency += products.reshape(self._by_frequency.shape)
        self._by_lag += neural @ sound

    def correlations(self) -> tuple[Values, Values]:
        """r as (neural frequencies, channels, sound frequencies), and by lag in the last axis."""
        neural, sound = self._neural[..., None], self._sound[:, :, None, :]
        matrix = self._pearson(self._by_frequency, neural, self._sound[..., _LONGEST_LAG])
        return matrix, self._pearson(self._by_lag, neural, sound)

    def _pearson(self, products: Values, left: Values, right: Values) -> Values:
        spreads = []
        for total, squares in (left, right):
            variation = squares - total**2 / self._count
            spreads.append(np.sqrt(np.where(variation > 1e-4 * squares, variation, np.inf)))
        return (products - left[0] * right[0] / self._count) / spreads[0] / spreads[1]
