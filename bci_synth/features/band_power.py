"""Power in frequency bands: from a sliding Fourier window, or from band-pass filters."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_synth.core.framing import Block
from bci_synth.features import _band_kernels
from bci_synth.settings import Band
from calibration.trials import FRAME_RATE_HZ

_LOWEST_HZ = 0.2  # a band "from 0 Hz" starts here, so that it holds no electrode offset
_NO_SMOOTHING = np.empty(0)


def bins_in_band(band: Band, window_s: float) -> range:
    """The Fourier bins from the band's low edge up to, but without, its high edge.

    A Hann window spreads an offset over bins 0 and 1, so those belong to no band.
    """
    first, stop = (int(np.ceil(edge * window_s - 1e-9)) for edge in band)
    return range(max(first, 2), stop)


class FourierPower:
    """The power spectral density of the latest window, in the bins that the bands cover.

    Only those bins are kept, and each is updated by the samples that enter and leave the window.
    In float64 the rounding that this gathers stays far below an amplifier's noise.
    """

    def __init__(self, bands: Sequence[Band], window_s: float, channels: int, rate_hz: float):
        size = round(window_s * rate_hz)
        members = [bins_in_band(band, window_s) for band in bands]
        bins = np.unique(np.concatenate(members))
        self._kept = np.unique([bins - 1, bins, bins + 1]).astype(np.int32)
        self._centres = np.searchsorted(self._kept, bins).astype(np.int32)
        self._sums = np.zeros((2, len(self._kept), channels))
        phase = -2 * np.pi * np.arange(size) / size
        self._turns = np.column_stack([np.cos(phase), np.sin(phase)])
        self._scale = 0.5 / (rate_hz * np.sum(signal.get_window("hann", size) ** 2))
        self._ring = np.zeros((size, channels), np.float32)
        self._oldest = 0
        self._members = np.array([np.isin(bins, member) for member in members])
        self._bins = bins

    def averaging(self, tilt: float = 0.0) -> NDArray[np.float32]:
        """(bands, bins): averages bins into bands, weighting each by its frequency to `tilt`."""
        weights = self._members * self._bins.astype(float) ** tilt
        return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

    def process(self, block: Block) -> NDArray[np.float32]:
        """The density in µV²/Hz at the end of each frame, as (frames, bins, channels)."""
        density = _band_kernels.fourier_frames(
            *block, self._ring, self._oldest, self._kept, self._centres, self._turns, self._sums,
            self._scale,
        )  # fmt: skip
        self._oldest = (self._oldest + len(block.samples)) % len(self._ring)
        return density


def fits_in_frame(band: Band) -> bool:
    """Squaring leaves a ripple at twice the band's middle frequency. Does a frame hold a cycle?"""
    return band[0] > 0 and sum(band) >= FRAME_RATE_HZ


def _band_passes(edges: Sequence[Band], rate_hz: float, whiten: bool) -> NDArray[np.float64]:
    """(bands, sections, 6).

    To `whiten` is to take the signal's slope. Power falls about as 1/f², so without that a wide
    band holds little but its low edge.
    """
    filters = [signal.butter(2, band, "bandpass", fs=rate_hz, output="sos") for band in edges]
    slope = np.tile([1.0, -1, 0, 1, 0, 0], (len(edges), int(whiten), 1))
    return np.concatenate([filters, slope], axis=1)


class FramePower:
    """Band-pass, and take the mean square of each frame. Nothing lingers from the frame before."""

    def __init__(self, bands: Sequence[Band], channels: int, rate_hz: float, whiten: bool = False):
        self._sections = _band_passes(bands, rate_hz, whiten)
        self._state = np.zeros((len(bands), 2, self._sections.shape[1], channels))
        self._power = np.zeros((len(bands), channels))
        # To half of a step in power, for the quickest band.
        self.delay_s = 0.4 / FRAME_RATE_HZ + 0.45 / float(np.ptp(bands, axis=1).max())

    def process(self, block: Block) -> NDArray[np.float64]:
        """(frames, bands, channels) in µV². A frame with no samples repeats the one before."""
        return _band_kernels.band_pass_frames(
            *block, self._sections, self._state, _NO_SMOOTHING, self._power
        )


class EnvelopePower:
    """Band-pass, square and smooth. Quick for wide bands, and the only way to very slow ones."""

    def __init__(
        self,
        bands: Sequence[Band],
        envelope_s: float,
        channels: int,
        rate_hz: float,
        whiten: bool = False,
    ):
        edges = [(max(low, min(_LOWEST_HZ, high / 5)), high) for low, high in bands]
        self._sections = _band_passes(edges, rate_hz, whiten)
        self._state = np.zeros((len(bands), 2, self._sections.shape[1], channels))
        # Squaring leaves a ripple at twice the band's frequency, which the smoothing must outlast.
        smoothing_s = np.array([max(envelope_s, 0.5 / (low + high)) for low, high in edges])
        self._smoothing = -np.expm1(-1 / (smoothing_s * rate_hz))
        self._power = np.zeros((len(bands), channels))
        # To half of a step in power, for the quickest band.
        self.delay_s = float(np.min(np.log(2) * smoothing_s + 0.6 / np.ptp(edges, axis=1)))

    def process(self, block: Block) -> NDArray[np.float64]:
        """The power in µV² at the end of each frame, as (frames, bands, channels)."""
        return _band_kernels.band_pass_frames(
            *block, self._sections, self._state, self._smoothing, self._power
        )
