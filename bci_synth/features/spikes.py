"""Firing rates, or spike-band power, of one stream's microelectrodes (Roussel 2021, 7.2.6.3)."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_synth.core.framing import Block
from bci_synth.core.streams import Samples
from bci_synth.features import _spike_kernels
from bci_synth.features.filters import Averager, FirFilter, IirFilter
from bci_synth.features.guard import Guard
from bci_synth.settings import FeatureSettings
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError

SPIKE_BAND_HZ = (400.0, 3000.0)
_FIR_LENGTH_S = 0.005
_ARTIFACT_PAUSE_S = 0.1
_NOISE_MEMORY_FRAMES = 60 * FRAME_RATE_HZ


class SpikeCounter:
    """Counts threshold crossings, but not those over 1 ms long or on over half of the channels.

    The threshold follows a running median of each channel's absolute value, which spikes and
    artifacts barely move. That is nudged towards the level that half of the samples exceed, so
    nothing is stored or sorted.
    """

    def __init__(self, threshold_sd: float, channels: int, rate_hz: float) -> None:
        self._threshold_sd = float(threshold_sd)
        self._median, self._counts = (
            np.ones(channels, np.float32),
            np.zeros((4, channels), np.int32),
        )
        self._times = round(0.001 * rate_hz), round(_ARTIFACT_PAUSE_S * rate_hz)

    def process(
        self, block: Block, valid: NDArray[np.bool_], good: NDArray[np.bool_], out: Samples
    ) -> None:
        """Put the spikes that ended in each frame into `out[:, 0]`, which is (frames, channels)."""
        _spike_kernels.crossings_by_frame(
            *block, valid, good, self._threshold_sd, _NOISE_MEMORY_FRAMES, self._median,
            self._counts, *self._times, out,
        )  # fmt: skip


class SpikeFeatures:
    """Averaging, guard, band-pass, then crossings, power or both over the latest window."""

    normalised_rows = 0

    def __init__(self, settings: FeatureSettings, channels: int, rate_hz: float) -> None:
        if rate_hz < 2.2 * SPIKE_BAND_HZ[1]:
            raise InputError(
                f"Spikes need at least {2.2 * SPIKE_BAND_HZ[1]:g} Hz, but these microelectrodes "
                f'are sampled at {rate_hz:g} Hz. Declare them as "ecog" under [input.kinds].'
            )
        self._counts, self._powers = settings.spikes != "power", settings.spikes != "rate"
        self.measures = ("crossings", "power") if settings.spikes == "both" else ("",)
        self.bands_hz = (SPIKE_BAND_HZ,) * len(self.measures)
        # An amplifier's "30 kHz" may be measured as a little less.
        factor = max(int(1.01 * rate_hz / (settings.spike_rate_hz or rate_hz)), 1)
        self._averager = Averager(factor, channels)
        rate_hz /= factor
        self.guard = Guard(channels, rate_hz, hold_s=0.02)
        self._filter: FirFilter | IirFilter
        if settings.spike_filter == "fir":
            length = round(_FIR_LENGTH_S * rate_hz) | 1
            taps = signal.firwin(length, SPIKE_BAND_HZ, pass_zero=False, fs=rate_hz)
            self._filter = FirFilter(taps, channels)
        else:
            sections = signal.butter(2, SPIKE_BAND_HZ, "bandpass", fs=rate_hz, output="sos")
            self._filter = IirFilter(sections, channels, np.float32)
        self._counter = SpikeCounter(settings.spike_threshold_sd, channels, rate_hz)
        frames = to_frames(settings.spike_window_s)
        self._recent = np.zeros((frames, len(self.measures), channels), np.float32)
        self._recent_samples = [0] * len(self._recent)
        self._rate_hz = rate_hz
        self._frame = 0
        self.delay_s = settings.spike_window_s / 2

    def process(self, block: Block, good: NDArray[np.bool_]) -> NDArray[np.float64]:
        """(frames, measures, channels); NaN where a channel is not valid."""
        block = self._averager.process(block)
        samples, _, valid = self.guard.process(block)
        block = Block(samples, block.edges)
        # Both filters overwrite the samples. The rounding of the FIR depends on their number.
        for piece in block.frames() if isinstance(self._filter, FirFilter) else [samples]:
            self._filter.process(piece)
        sums = np.empty((len(valid), *self._recent.shape[1:]), np.float32)
        if self._counts:
            self._counter.process(block, valid, good, sums)
        if self._powers:
            _spike_kernels.energy_by_frame(*block, sums)
        lengths = self._over_window(sums, block)
        return _spike_kernels.per_sample(sums, lengths, valid, good, self._rate_hz, self._powers)

    def _over_window(self, sums: Samples, block: Block) -> NDArray[np.int64]:
        """Make each frame's sums those of its whole window, and return the windows' lengths."""
        lengths = block.edges[1:] - block.edges[:-1]
        for frame, length in enumerate(lengths.tolist() if len(self._recent) > 1 else ()):
            slot = self._frame % len(self._recent)
            self._frame += 1
            self._recent[slot], self._recent_samples[slot] = sums[frame], length
            sums[frame], lengths[frame] = np.add.reduce(self._recent), sum(self._recent_samples)
        return lengths
