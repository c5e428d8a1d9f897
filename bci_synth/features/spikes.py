"""Firing rates, or spike-band power, of one stream's microelectrodes (Roussel 2021, 7.2.6.3)."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from bci_synth.core.streams import Samples
from bci_synth.features import _kernels
from bci_synth.features.filters import Averager, FirFilter, IirFilter
from bci_synth.features.guard import Guard
from bci_synth.settings import FeatureSettings
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError

SPIKE_BAND_HZ = (400.0, 3000.0)
_FIR_LENGTH_S = 0.005
_ARTIFACT_PAUSE_S = 0.1
_NOISE_MEMORY_FRAMES = 60 * FRAME_RATE_HZ


class NoiseLevel:
    """A running median of each channel's absolute value, which spikes and artifacts barely move.

    It is nudged towards the level that half of the samples exceed, so nothing is stored or sorted.
    """

    def __init__(self, channels: int) -> None:
        self._median = np.ones(channels, np.float32)
        self._looks = np.zeros(channels, np.int32)

    def process(self, frame: Samples, valid: NDArray[np.bool_]) -> NDArray[np.float32]:
        """Each channel's robust standard deviation; infinite where it is not valid."""
        return _kernels.follow_medians(
            frame, valid, _NOISE_MEMORY_FRAMES, self._median, self._looks
        )


class SpikeCounter:
    """Counts threshold crossings, but not those over 1 ms long or on over half of the channels."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._length, self._blocked, self._spikes = np.zeros((3, channels), np.int32)
        self._times = round(0.001 * rate_hz), round(_ARTIFACT_PAUSE_S * rate_hz)

    def process(self, chunk: Samples, threshold: NDArray[np.float32]) -> NDArray[np.int32]:
        """The spikes that ended in this chunk, for each channel; valid until the next call."""
        _kernels.count_spikes(
            chunk, threshold, self._length, self._blocked, self._spikes, *self._times
        )
        return self._spikes


class SpikeFeatures:
    """Averaging, guard, band-pass, then crossings, power or both over the latest window."""

    normalised_rows = 0

    def __init__(self, settings: FeatureSettings, channels: int, rate_hz: float) -> None:
        if rate_hz < 2.2 * SPIKE_BAND_HZ[1]:
            raise InputError(
                f"Spikes need at least {2.2 * SPIKE_BAND_HZ[1]:g} Hz, but these microelectrodes "
                f'are sampled at {rate_hz:g} Hz. Declare them as "ecog" under [input.kinds].'
            )
        self._settings = settings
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
        self._noise = NoiseLevel(channels)
        self._counter = SpikeCounter(channels, rate_hz)
        frames = to_frames(settings.spike_window_s)
        self._recent = np.zeros((frames, len(self.measures), channels), np.float32)
        self._recent_samples = [0] * len(self._recent)
        self._rate_hz = rate_hz
        self._frame = 0
        self.delay_s = settings.spike_window_s / 2

    def process(self, frame: Samples, good: NDArray[np.bool_]) -> NDArray[np.floating]:
        """One frame's samples to (measures, channels); NaN where a channel is not valid."""
        settings = self._settings
        samples = self.guard.process(self._averager.process(frame))
        samples = np.asarray(self._filter.process(samples), np.float32)
        valid = good & self.guard.valid
        slot = self._frame % len(self._recent)
        self._frame += 1
        self._recent_samples[slot] = len(samples)
        if self._powers:
            _kernels.sum_squares(samples, self._recent[slot, -1])
        if self._counts:
            threshold = settings.spike_threshold_sd * self._noise.process(samples, valid)
            self._recent[slot, 0] = self._counter.process(samples, threshold)
        total, count = np.add.reduce(self._recent), max(sum(self._recent_samples), 1)
        rows = []
        if self._counts:
            to_hz = self._rate_hz / count
            rows.append(_kernels.valid_values(total[:1], valid, to_hz, _kernels.LINEAR))
        if self._powers:
            rows.append(_kernels.valid_values(total[-1:], valid, 1.0 / count, _kernels.LOG))
        return np.concatenate(rows) if len(rows) > 1 else rows[0]
