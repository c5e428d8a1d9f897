"""Band powers of one stream's ECoG channels."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_synth.core.framing import Block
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
            self._potential: NDArray[np.floating] = np.zeros((1, channels))  # the latest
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

    def process(self, block: Block, good: NDArray[np.bool_]) -> NDArray[np.float64]:
        """(frames, bands, channels); NaN where a channel is not valid."""
        samples, sound, valid = self.guard.process(block)
        block = self._decimator.process(self._filter.process(samples), block.edges)
        block = self._referenced(block, good, sound)
        parts: list[tuple[NDArray[np.floating], int]] = []
        if self._fourier:
            parts.append((self._in_bands(self._fourier.process(block), good, valid), self._scale))
        if self._envelope:
            parts.append((self._envelope.process(block), self._scale))
        if self._frame_power:
            parts.append((self._frame_power.process(block), self._scale))
        if self._low_pass:
            passed = np.concatenate([self._potential, self._low_pass.process(block.samples)])
            self._potential = passed[-1:]
            parts.append((passed.take(block.edges[1:], axis=0)[:, None], _kernels.LINEAR))
        values, first = np.empty((len(valid), len(self.bands_hz), len(good))), 0
        for part, scale in parts:
            _kernels.put_valid(part, valid, good, scale, first, values)
            first += part.shape[1]
        return values

    def _referenced(self, block: Block, good: NDArray[np.bool_], sound: NDArray[np.bool_]) -> Block:
        """To the channels that are good, and sound in that frame."""
        if (reference := self._reference) is None:
            return block
        if isinstance(reference, CommonReference) and self.guard.all_sound:
            return Block(reference.process(block.samples, good), block.edges)
        # A regression learns as it goes, so it must see each frame by itself.
        members, starts = good & sound, list(range(len(sound)))
        if isinstance(reference, CommonReference):
            starts = [0, *np.flatnonzero((members[1:] != members[:-1]).any(axis=1)) + 1]
        pieces = np.split(block.samples, block.edges[starts[1:]])
        referenced = [reference.process(x, members[k]) for x, k in zip(pieces, starts, strict=True)]
        return Block(np.concatenate(referenced), block.edges)

    def _in_bands(
        self, densities: NDArray[np.float32], good: NDArray[np.bool_], valid: NDArray[np.bool_]
    ) -> NDArray[np.floating]:
        """A product for each frame, since one for the block would be rounded differently."""
        if not self._bin_normaliser:
            return np.array([self._averaging.dot(density) for density in densities])
        densities = np.where((good & valid)[:, None], densities, np.nan)
        return np.array([self._averaging.dot(self._bin_normaliser.process(x)) for x in densities])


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
