"""The simulated participant's raw voltages, in microvolts."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special

from bci_synth.core.streams import Samples
from bci_synth.features.filters import IirFilter
from bci_synth.settings import SimulatorSettings
from bci_synth.simulation.participant import Activity, Population

# For each rhythm: its band in Hz, its size in µV rms, and its log amplitude's response to speech.
_RHYTHMS = {
    "slow": ((0.3, 1.0), 30.0, 0.0),
    "beta": ((15.0, 30.0), 12.0, -0.15),
    "high-gamma": ((70.0, 170.0), 5.0, 0.15),
}
_BACKGROUND_UV = 40.0
_AMPLIFIER_UV = 1.0
_MICRO_NOISE_UV = 15.0
_SLOW_WAVE_UV = 30.0
_PHASE_LOCKING = 0.15
_WITH_NEURON = 0.75
_DAILY_GAIN = 0.3  # the spread of its logarithm
_NIGHTLY_TURNOVER = 0.25  # of the microelectrodes lose their neuron, and most of those find another
_QUANTILES = special.ndtri((np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.float32)


def _white(rows: int, columns: int, random: np.random.Generator) -> Samples:
    """Gaussian noise from a table, several times quicker than NumPy's and alike once filtered."""
    bits = random.bit_generator.random_raw((rows, -(-columns // 4)))
    return _QUANTILES.take(bits.view(np.uint16)[:, :columns], mode="wrap")


def _coloured(sections: NDArray, size_uv: float, channels: int, rate_hz: float) -> IirFilter:
    """A filter that turns unit white noise into `size_uv` rms of its own colour."""
    hertz = np.geomspace(0.01, rate_hz / 2, 4000)
    response = signal.sosfreqz(sections, hertz, fs=rate_hz)[1]
    sections[0, :3] *= size_uv / np.sqrt(np.trapezoid(np.abs(response) ** 2, hertz) * 2 / rate_hz)
    return IirFilter(sections, channels)


def _choose(share: float, count: int, random: np.random.Generator) -> NDArray[np.bool_]:
    return random.permutation(count) < round(share * count)


class EcogGrid:
    """A 1/f background, partly shared between channels, under rhythms that speech modulates."""

    def __init__(self, settings: SimulatorSettings, random: np.random.Generator) -> None:
        count, rate_hz = settings.ecog_channels, settings.ecog_rate_hz
        self.tuned = _choose(settings.tuned_share, count, random)
        self._size = self._first_size = random.lognormal(0, 0.15, count)
        # Power falls as 1/f between these poles and zeros, and as 1/f² above them.
        zeros, poles = (
            np.exp(-2 * np.pi * np.array(hz) / rate_hz) for hz in ([2, 15], [0.7, 6, 30])
        )
        self._background = _coloured(
            signal.zpk2sos(zeros, poles, 1), _BACKGROUND_UV, count, rate_hz
        )
        self._rhythms = [
            _coloured(
                signal.butter(2, band, "bandpass", fs=rate_hz, output="sos"), uv, count, rate_hz
            )
            for band, uv, _ in _RHYTHMS.values()
        ]
        speech = np.outer([rise for *_, rise in _RHYTHMS.values()], random.uniform(0, 1, count))
        tuned = np.outer([name in settings.tuned_bands for name in _RHYTHMS], self.tuned)
        self._population = Population(
            settings.activation * speech.ravel(),
            0.3 * settings.tuning * tuned.ravel(),
            wander=0.05,
            drift=0.1 * settings.drift,
            random=random,
        )
        self._random = random.spawn(1)[0]

    def pass_night(self, random: np.random.Generator) -> None:
        """Each electrode's contact changes. The cortex under it stays the same."""
        self._size = self._first_size * random.lognormal(0, _DAILY_GAIN, len(self._size))
        self._population.pass_night(np.zeros(len(_RHYTHMS) * len(self._size), bool), random)
        self._random = random.spawn(1)[0]

    def process(self, activity: Activity, counts: NDArray[np.int64]) -> Samples:
        """The samples of some frames; `counts` says how many each frame has."""
        count = len(self._size)
        gains = self._population.process(activity.intention).reshape(
            len(counts), len(_RHYTHMS), count
        )
        noise = _white(counts.sum(), 3 * count + 1, self._random)
        own, rhythmic, amplifier = (noise[:, k * count : (k + 1) * count] for k in range(3))
        voltage = self._background.process(0.8 * own + 0.6 * noise[:, -1:])
        for index, rhythm in enumerate(self._rhythms):  # one noise serves bands that do not overlap
            voltage += rhythm.process(rhythmic) * gains[:, index].repeat(counts, axis=0)
        return (voltage * self._size + _AMPLIFIER_UV * amplifier).astype(np.float32)


def _draw_neurons(
    has_neuron: NDArray[np.bool_], random: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each electrode, the resting rate in Hz and the spike's peak in µV."""
    count = len(has_neuron)
    resting_hz = random.lognormal(np.log(10), 0.5, count) * has_neuron
    # Most spikes go down first; some, near an axon, go up.
    peak_uv = random.uniform(70, 180, count) * random.choice([-1, 1], count, p=[0.85, 0.15])
    return resting_hz, peak_uv


class MicroArray:
    """Noise and a slow field on every electrode, and on most of them one neuron's spikes."""

    def __init__(self, settings: SimulatorSettings, random: np.random.Generator) -> None:
        count, rate_hz = settings.micro_channels, settings.micro_rate_hz
        has_neuron = _choose(_WITH_NEURON, count, random)
        self._in_tuned_cortex = _choose(settings.tuned_share, count, random)
        self._resting_hz, self._peak_uv = _draw_neurons(has_neuron, random)
        self._gain: Samples | None = None
        time_ms = np.arange(round(0.0016 * rate_hz)) / rate_hz * 1000
        self._waveform = np.exp(-(((time_ms - 0.4) / 0.15) ** 2))
        self._waveform -= 0.35 * np.exp(-(((time_ms - 0.85) / 0.3) ** 2))
        self._population = Population(
            0.2 * settings.activation * random.uniform(-0.5, 1, count),
            0.6 * settings.tuning * self._in_tuned_cortex,
            wander=0.1,
            drift=0.2 * settings.drift,
            random=random,
        )
        self._field = _coloured(signal.butter(2, 20, fs=rate_hz, output="sos"), 60.0, 1, rate_hz)
        self._noise, self._firing, self._field_noise = random.spawn(3)
        self._tail = np.zeros((len(self._waveform), count), np.float32)
        self._last_spike = np.full(count, -np.inf)
        self._locking = _PHASE_LOCKING * settings.tuning
        self._refractory = 0.002 * rate_hz
        self._rate_hz = rate_hz
        self._sample = 0

    @property
    def tuned(self) -> NDArray[np.bool_]:
        return self._in_tuned_cortex & (self._resting_hz > 0)

    def pass_night(self, random: np.random.Generator) -> None:
        """The array shifts: gains change, some neurons are lost, and others come into reach."""
        count = len(self._peak_uv)
        moved = _choose(_NIGHTLY_TURNOVER, count, random)
        resting_hz, peak_uv = _draw_neurons(random.random(count) < _WITH_NEURON, random)
        self._resting_hz[moved], self._peak_uv[moved] = resting_hz[moved], peak_uv[moved]
        self._gain = random.lognormal(0, _DAILY_GAIN, count).astype(np.float32)
        self._population.pass_night(moved, random)
        self._noise, self._firing, self._field_noise = random.spawn(3)

    def process(self, activity: Activity, counts: NDArray[np.int64]) -> Samples:
        """The samples of some frames; `counts` says how many each frame has."""
        total, width = int(counts.sum()), len(self._waveform)
        voltage = np.zeros((total + width, len(self._peak_uv)), np.float32)
        np.multiply(
            _white(total, voltage.shape[1], self._noise), _MICRO_NOISE_UV, out=voltage[:total]
        )
        field = self._field.process(_white(total, 1, self._field_noise))
        voltage[:total] += field.astype(np.float32)
        voltage[:width] += self._tail
        gains = self._population.process(activity.intention)
        if activity.slow_wave is not None:  # neurons fire most in its troughs
            gains *= np.exp(-self._locking * activity.slow_wave)
            voltage[:total] += (_SLOW_WAVE_UV * activity.slow_wave).repeat(counts, axis=0)
        rates_hz = np.minimum(self._resting_hz * gains, 300)
        for rate_hz, count, end in zip(rates_hz, counts, counts.cumsum(), strict=True):
            spikes = self._firing.poisson(rate_hz * count / self._rate_hz)
            channels = np.repeat(np.arange(len(spikes)), spikes)
            starts = end - count + self._firing.integers(count, size=len(channels))
            for start, channel in sorted(zip(starts.tolist(), channels.tolist(), strict=True)):
                if self._sample + start - self._last_spike[channel] >= self._refractory:
                    self._last_spike[channel] = self._sample + start
                    voltage[start : start + width, channel] += (
                        self._peak_uv[channel] * self._waveform
                    )
        self._tail = voltage[total:].copy()
        self._sample += total
        return voltage[:total] if self._gain is None else voltage[:total] * self._gain
