"""Band powers of one stream's ECoG channels."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_synth.core.streams import Samples
from bci_synth.features import _kernels
from bci_synth.features.band_power import (
    EnvelopePower,
    FourierPower,
    FramePower,
    bins_in_band,
    fits_in_frame,
)
from bci_synth.features.filters import Decimator, IirFilter
from bci_synth.features.guard import Guard
from bci_synth.features.normalisation import Normaliser
from bci_synth.features.reference import CommonReference, RegressionReference
from bci_synth.settings import Band, FeatureSettings
from corpora.errors import InputError

_NOTCH_WIDTH_HZ = 2.0
_SLOWEST_HZ = 0.1  # of the potential: below it lie the electrode's offset and drift
_LOWEST_RATE_HZ = 1000.0  # decimating further would save little and add delay
# The power of a few samples is skewed to the right, and its logarithm as far to the left. Its cube
# root is nearly Gaussian (Wilson and Hilferty 1931), as a linear decoder would have it.
_SCALES = {"log": _kernels.LOG, "cube-root": _kernels.CUBE_ROOT, "bin-z-score": _kernels.LINEAR}


def usable_bands(bands: tuple[Band, ...], rate_hz: float) -> tuple[Band, ...]:
    """The bands cut to below an amplifier's anti-alias filter. Those left too narrow go."""
    cut = [(low, min(high, 0.45 * rate_hz), high - low) for low, high in bands]
    return tuple((low, high) for low, high, width in cut if high - low >= width / 4)


class FieldPotentialFeatures:
    """Guard, mains notches, decimation, reference, then band powers and the low-passed signal."""

    def __init__(self, settings: FeatureSettings, channels: int, rate_hz: float) -> None:
        bands = usable_bands(settings.bands_hz, rate_hz)
        # A band that the window cannot resolve, such as 0-1 Hz, is followed by its envelope.
        is_fourier = settings.band_power == "fourier"
        windowed = [band for band in bands if is_fourier and bins_in_band(band, settings.window_s)]
        framed = [band for band in bands if settings.band_power == "frame" and fits_in_frame(band)]
        followed = [band for band in bands if band not in (*windowed, *framed)]
        passed = [(0.0, settings.low_pass_hz)] if settings.low_pass_hz else []
        self.bands_hz = (*windowed, *followed, *framed, *passed)
        self.measures = (*("" for _ in bands), *("potential" for _ in passed))

        top_hz = max(high for _, high in self.bands_hz)
        factor = max(int(rate_hz / max(5 * top_hz, _LOWEST_RATE_HZ)), 1)
        sections = _mains_notches(settings, top_hz, rate_hz)
        if factor > 1:
            sections += list(signal.butter(4, rate_hz / factor / 3, fs=rate_hz, output="sos"))
        self.guard = Guard(channels, rate_hz, settings.window_s if windowed else 0.1)
        self._filter = IirFilter(sections, channels)
        self._decimator = Decimator(factor)
        rate_hz /= factor

        self._reference: CommonReference | RegressionReference | None = None
        if settings.reference == "regression":
            self._reference = RegressionReference(channels, rate_hz)
        elif settings.reference != "none":
            self._reference = CommonReference(median=settings.reference == "median")
        self._fourier = self._envelope = self._frame_power = self._bin_normaliser = None
        self._scale = _SCALES[settings.scale]
        by_bin = settings.scale == "bin-z-score"
        self._low_pass = None
        if settings.low_pass_hz:
            self._low_pass = IirFilter(_potential_filter(settings.low_pass_hz, rate_hz), channels)
            self._potential: NDArray[np.floating] = np.zeros((1, channels))
            self.delay_s = 0.23 / settings.low_pass_hz
        if followed:
            self._envelope = EnvelopePower(
                followed, settings.envelope_s, channels, rate_hz, settings.whiten
            )
            self.delay_s = self._envelope.delay_s
        if framed:
            self._frame_power = FramePower(framed, channels, rate_hz, settings.whiten)
            self.delay_s = self._frame_power.delay_s
        if windowed:
            self._fourier = FourierPower(windowed, settings.window_s, channels, rate_hz)
            self.delay_s = settings.window_s / 2
            # Power falls about as 1/f², so a plain mean would hear little but a band's low edge.
            self._averaging = self._fourier.averaging(tilt=0 if by_bin else 2)
            if by_bin:
                size = self._averaging.shape[1] * channels
                self._bin_normaliser = Normaliser(size, settings.normalisation_s)
        self.normalised_rows = len(windowed) if by_bin else 0

    def process(self, frame: Samples, good: NDArray[np.bool_]) -> NDArray[np.floating]:
        """One frame's samples to (bands, channels); NaN where a channel is not valid."""
        samples = self._decimator.process(self._filter.process(self.guard.process(frame)))
        if self._reference:
            sound = good if self.guard.all_sound else good & self.guard.sound
            samples = self._reference.process(samples, sound)
        valid = good & self.guard.valid
        rows: list[NDArray[np.floating]] = []
        if self._fourier:
            density: NDArray[np.floating] = self._fourier.process(samples)
            if self._bin_normaliser:
                density[:, ~valid] = np.nan
                density = self._bin_normaliser.process(density)
            rows.append(self._averaging.dot(density))
        if self._envelope:
            rows.append(self._envelope.process(samples))
        if self._frame_power:
            rows.append(self._frame_power.process(samples))
        values = [_kernels.valid_values(power, valid, 1.0, self._scale) for power in rows]
        if self._low_pass:
            if len(samples):
                self._potential = self._low_pass.process(samples)[-1:]
            values.append(_kernels.valid_values(self._potential, valid, 1.0, _kernels.LINEAR))
        return np.concatenate(values) if len(values) > 1 else values[0]


def _potential_filter(low_pass_hz: float, rate_hz: float) -> NDArray:
    if low_pass_hz >= 0.45 * rate_hz:
        raise InputError(f"features.low_pass_hz must be under {0.45 * rate_hz:g} at this rate.")
    no_offset = signal.butter(1, _SLOWEST_HZ, "highpass", fs=rate_hz, output="sos")
    return np.vstack([no_offset, signal.butter(2, low_pass_hz, fs=rate_hz, output="sos")])


def _mains_notches(settings: FeatureSettings, top_hz: float, rate_hz: float) -> list[NDArray]:
    """A notch at each harmonic that could reach a band; of both mains where we do not know."""
    if not settings.remove_mains:
        return []
    limit_hz = min(top_hz + 10, 0.49 * rate_hz)
    mains = [settings.mains_hz] if settings.mains_hz else [50, 60]
    harmonics = sorted({hz for base in mains for hz in range(base, int(limit_hz) + 1, base)})
    return [np.concatenate(signal.iirnotch(hz, hz / _NOTCH_WIDTH_HZ, rate_hz)) for hz in harmonics]
