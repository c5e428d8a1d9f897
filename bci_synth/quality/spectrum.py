"""The spectrum of a few seconds, as the channel checks need it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft, rfftfreq
from scipy.signal.windows import hann

from bci_synth.core.streams import Samples
from bci_synth.quality.field import average_down, decimation
from bci_synth.quality.robust import bridge_gaps

Values = NDArray[np.float64]

_FEW_WINDOWS = 10


class Spectrum:
    """Power in half-second windows. Its median over the windows ignores a passing artifact."""

    def __init__(self, samples: Samples, rate_hz: float) -> None:
        factor = decimation(rate_hz)
        signals = np.ascontiguousarray(average_down(samples, factor).T)
        rate_hz /= factor
        length = min(max(round(rate_hz / 2), 16), signals.shape[1])
        windows = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)
        taper = hann(length, sym=False).astype(np.float32)
        transform = rfft(_without_trend(windows[:, :: length // 2]) * taper)
        frequencies_hz = rfftfreq(length, 1 / rate_hz)
        usable = (frequencies_hz > 0) & (frequencies_hz <= 0.45 * rate_hz)
        self.frequencies_hz = frequencies_hz[usable]
        self._bin_hz = rate_hz / length
        self._transform = transform[..., usable]  # (channels, windows, frequencies)
        power = _median_of_windows(np.abs(self._transform)).astype(np.float64) ** 2
        self.power = power * 2 / (length * np.sum(taper**2))  # sums to about the variance

    def reaches(self, frequency_hz: float) -> bool:
        """Whether there is a band of some width above this frequency."""
        return bool(self.frequencies_hz[-1] > frequency_hz + 20)

    def rms(self, below_hz: float = np.inf) -> Values:
        return np.sqrt(self.power[:, self.frequencies_hz < below_hz].sum(axis=1))

    def floor(self, low_hz: float, high_hz: float) -> Values:
        """The geometric mean amplitude in a band, which peaks barely move; 0 if there is none."""
        band = self.power[:, self._between(low_hz, high_hz)]
        if band.shape[1] < 8:
            return np.zeros(len(band))
        return np.exp(np.log(band + 1e-300).mean(axis=1) / 2)

    def line(self, frequency_hz: float) -> tuple[Values, Values]:
        """The power at a frequency, and what its surroundings would put there."""
        distance = np.abs(self.frequencies_hz - frequency_hz) / self._bin_hz
        on, around = distance < 1.6, (distance > 2.5) & (distance < 7.5)
        if not on.any() or not around.any():
            return np.zeros(len(self.power)), np.zeros(len(self.power))
        return self.power[:, on].sum(axis=1), on.sum() * np.median(self.power[:, around], axis=1)

    def line_rms(self, mains_hz: float) -> Values:
        """The RMS of the mains and its first harmonics, above their surroundings."""
        lines = [self.line(harmonic * mains_hz) for harmonic in range(1, 6)]
        return np.sqrt(np.sum([np.maximum(on - 2 * around, 0) for on, around in lines], axis=0))

    def whitened(self, low_hz: float, high_hz: float) -> Samples:
        """A band's Fourier coefficients as (rows, channels), each of the same typical size."""
        band = self._transform[..., self._between(low_hz, high_hz)]
        band = band / (np.median(np.abs(band), axis=0) + np.float32(1e-20))
        return np.concatenate([band.real, band.imag], axis=1).reshape(len(band), -1).T

    def _between(self, low_hz: float, high_hz: float) -> NDArray[np.bool_]:
        return (self.frequencies_hz >= low_hz) & (self.frequencies_hz <= high_hz)


def _median_of_windows(sizes: Samples) -> Samples:
    """NumPy's median over axis 1. For a few windows, whole arrays are sorted far more quickly."""
    if (count := sizes.shape[1]) > _FEW_WINDOWS:
        return np.median(sizes, axis=1)
    rows = list(sizes.swapaxes(0, 1))
    for turn in range(count):
        for k in range(turn % 2, count - 1, 2):
            rows[k : k + 2] = np.minimum(*rows[k : k + 2]), np.maximum(*rows[k : k + 2])
    return (rows[(count - 1) // 2] + rows[count // 2]) / 2


def _without_trend(windows: Samples) -> Samples:
    """As SciPy's `detrend`, whose general solver takes longer than all the rest of a check."""
    centred = windows - windows.mean(axis=-1, keepdims=True)
    ramp = np.linspace(-1, 1, windows.shape[-1], dtype=windows.dtype)
    return centred - (centred @ ramp / (ramp @ ramp))[..., None] * ramp


def detect_mains(samples: Samples, rate_hz: float) -> float | None:
    """50.0 or 60.0, if that line stands out in the typical channel of (samples, channels)."""
    if len(samples) < rate_hz or rate_hz < 140:
        return None
    signals = bridge_gaps(samples).astype(np.float64)
    spans = np.ptp(signals, axis=0)
    if not spans.any():
        return None
    scaled = (signals - signals[0])[:, spans > 0] / spans[spans > 0]
    spectrum = Spectrum(scaled.astype(np.float32), rate_hz)
    lines = {hz: spectrum.line(hz) for hz in (50.0, 60.0)}
    heights = {hz: np.median(on / (around + 1e-300)) for hz, (on, around) in lines.items()}
    best = max(heights, key=lambda hz: heights[hz])
    # Fewer channels and seconds leave more room for a chance peak.
    return best if heights[best] > 2.5 + 5 / np.sqrt(scaled.size / rate_hz) else None


def hum_frequency(excerpts: Iterable[Samples], rate_hz: float) -> float | None:
    """Where the one sharp line between 45 and 65 Hz lies, if there is one: a clock to check by."""
    length = round(2 * rate_hz)
    hz, heights = rfftfreq(8 * length, 1 / rate_hz), []
    near = (hz > 45) & (hz < 65)
    for samples in excerpts:
        if len(samples) >= length - 1 and rate_hz >= 160:
            signals = bridge_gaps(samples[:, :: max(1, samples.shape[1] // 16)]).astype(np.float64)
            signals = np.ascontiguousarray((signals - signals.mean(axis=0)).T, np.float32)
            signals *= hann(signals.shape[1], sym=False)
            power = np.abs(rfft(signals, 8 * length)[:, near].T).astype(np.float64) ** 2
            heights.append(np.median(power / (np.median(power, axis=0) + 1e-300), axis=1))
    if not heights or np.median(heights, axis=0).max() < 30:
        return None
    return float(hz[near][np.median(heights, axis=0).argmax()])
