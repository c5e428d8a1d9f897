"""Mel-cepstra, voicing, loudness and pitch to sound that is safe to listen to."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci_synth.core.framing import samples_in
from bci_synth.synthesis import _kernels
from bci_synth.synthesis.limiter import Limiter
from bci_synth.synthesis.mlsa import MlsaFilter
from calibration.trials import FRAME_RATE_HZ
from corpora.acoustics.loudness import loudness_of, rms_of

LOUDEST_RMS = 0.2
_LOUDEST = float(loudness_of(LOUDEST_RMS**2))
_CROSSOVER_HZ = 1500.0
_LOWEST_HZ, _HIGHEST_HZ = 40.0, 800.0
_PULSE_TAPS = 16


def pitch_period(rate_hz: float, f0_hz: float) -> int:
    """In whole samples, so that every pulse is the same."""
    return round(rate_hz / f0_hz)


def _clamp(value: float, low: float, high: float) -> float:
    """Several times quicker than `min` and `max`."""
    return low if value < low else high if value > high else value


class Vocoder:
    """Pulse and noise excitation through an MLSA filter, at 100 frames a second.

    Whatever comes in, the sound is finite, stays under the limiter's ceiling, and fades in and out.
    The spectrum and the voicing reach each frame's values `glide_s` after its start.
    """

    def __init__(
        self,
        rate_hz: float,
        alpha: float,
        f0_hz: float,
        coefficients: int = 25,
        glide_s: float = 1 / FRAME_RATE_HZ,
    ) -> None:
        self._rate_hz = rate_hz
        self._glide = round(glide_s * rate_hz) if glide_s < 1 / FRAME_RATE_HZ else None
        self._filter = MlsaFilter(coefficients, alpha)
        self._period = pitch_period(rate_hz, f0_hz)
        slope = np.tan(np.pi * _CROSSOVER_HZ / rate_hz)
        self._pole = float((1 - slope) / (1 + slope))
        self._noise = np.random.default_rng(0)
        self._pitch_hz = float(f0_hz)
        self._since_pulse, self._phase = np.zeros(1), np.zeros(1)
        self._spill, self._crossover = np.zeros(_PULSE_TAPS), np.zeros(2)
        self._coefficients = np.r_[-30.0, np.zeros(coefficients - 1)]
        self._voicing, self._limiter = 0.0, Limiter(rate_hz)
        self._frame = 0

    def process(
        self,
        mel: ArrayLike,
        voicing: ArrayLike,
        gain: ArrayLike = 1.0,
        pitch_hz: ArrayLike | None = None,
        loudness: ArrayLike | None = None,
    ) -> NDArray[np.float32]:
        """`step` for each row of `mel` (frames, coefficients). The rest are (frames,) or single."""
        mel = np.asarray(mel, float)
        tracks = (
            np.broadcast_to(np.asarray(x), len(mel)) for x in (voicing, gain, pitch_hz, loudness)
        )
        frames = [self.step(*frame) for frame in zip(mel, *tracks, strict=True)]
        return np.concatenate(frames) if frames else np.empty(0, np.float32)

    @property
    def silent(self) -> bool:
        return self._limiter.silent

    def rest(self) -> NDArray[np.float32]:
        """One frame of a voice that is already `silent`, at no cost."""
        self._frame += 1
        return np.zeros(samples_in(self._frame - 1, self._rate_hz), np.float32)

    def step(
        self,
        mel: NDArray[np.floating],
        voicing: float,
        gain: float,
        pitch_hz: float | None = None,
        loudness: float | None = None,
    ) -> NDArray[np.float32]:
        """One frame's samples. A frame that is not finite fades to silence.

        `voicing` is 0 for noise, 0.5 for a voiced fricative and 1 for a vowel. The pitch glides to
        `pitch_hz`, within 40 to 800 Hz, and 0 leaves it where it is; without it, the pitch is the
        voice's, to a whole period. `loudness` takes the place of the MELs' own level: 1 is an
        ordinary vowel, a tenth is 5 dB, and 0 or less fades to silence.
        """
        count = samples_in(self._frame, self._rate_hz)
        self._frame += 1
        mel = np.ascontiguousarray(mel, np.float64)
        voicing, gain = float(voicing), float(gain)
        wanted_hz, level = float(pitch_hz or 0), float(loudness or 0)
        before_hz = self._pitch_hz
        if _kernels.is_tame(mel) and math.isfinite(voicing + gain + wanted_hz + level):
            voicing, gain = _clamp(voicing, 0.0, 1.0), _clamp(gain, 0.0, math.inf)
            if wanted_hz:
                self._pitch_hz = _clamp(wanted_hz, _LOWEST_HZ, _HIGHEST_HZ)
            if loudness is None:
                self._coefficients = self._filter.stable_coefficients(mel, LOUDEST_RMS)
            else:
                rms = rms_of(_clamp(level, 0.0, _LOUDEST))
                self._coefficients = self._filter.stable_coefficients(mel, rms, exactly=True)
                gain = gain if level > 0 else 0.0
        else:
            voicing, gain = self._voicing, 0.0
        if pitch_hz is None:
            pulses = _kernels.steady_pulses(count, self._period, self._since_pulse)
        else:
            start, end = before_hz / self._rate_hz, self._pitch_hz / self._rate_hz
            pulses = _kernels.gliding_pulses(count, start, end, self._phase, self._spill)
        sound = self._noise.standard_normal(count)
        glide, crossover = self._glide, (self._pole, self._crossover)
        _kernels.excite(sound[:glide], pulses[:glide], self._voicing, voicing, *crossover)
        if glide is not None:
            _kernels.excite(sound[glide:], pulses[glide:], voicing, voicing, *crossover)
        self._voicing = voicing
        self._filter.process(sound, self._coefficients, glide)
        return self._limiter.process(sound, gain)
