"""Mel-cepstra and voicing to sound that is safe to listen to."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bci_synth.core.framing import samples_in
from bci_synth.synthesis import _kernels
from bci_synth.synthesis.mlsa import MlsaFilter

CEILING = 0.9
_KNEE = 0.7
_LOUDEST_RMS = 0.2
_FADE_S = 0.02
_CROSSOVER_HZ = 1500.0


def pitch_period(rate_hz: float, f0_hz: float) -> int:
    """In whole samples, so that every pulse is the same."""
    return round(rate_hz / f0_hz)


class Vocoder:
    """Pulse and noise excitation through an MLSA filter, at 100 frames a second.

    Whatever comes in, the sound is finite, stays under `CEILING`, and fades in and out.
    """

    def __init__(self, rate_hz: float, alpha: float, f0_hz: float, coefficients: int = 25) -> None:
        self._rate_hz = rate_hz
        self._filter = MlsaFilter(coefficients, alpha)
        self._period = pitch_period(rate_hz, f0_hz)
        slope = np.tan(np.pi * _CROSSOVER_HZ / rate_hz)
        self._pole = float((1 - slope) / (1 + slope))
        self._noise = np.random.default_rng(0)
        self._excitation_state = np.zeros(3)
        self._coefficients = np.r_[-30.0, np.zeros(coefficients - 1)]
        self._voicing = self._gain = 0.0
        self._frame = 0

    def process(
        self, mel: ArrayLike, voicing: ArrayLike, gain: ArrayLike = 1.0
    ) -> NDArray[np.float32]:
        """`mel` (frames, coefficients), with `voicing` and `gain` (frames,), to samples.

        Voicing is 0 for noise, 0.5 for a voiced fricative and 1 for a vowel.
        """
        mel = np.asarray(mel, float)
        voicing, gain = (np.broadcast_to(values, len(mel)) for values in (voicing, gain))
        frames = [self.step(*frame) for frame in zip(mel, voicing, gain, strict=True)]
        return np.concatenate(frames) if frames else np.empty(0, np.float32)

    @property
    def silent(self) -> bool:
        return self._gain == 0

    def rest(self) -> NDArray[np.float32]:
        """One frame of a voice that is already `silent`, at no cost."""
        self._frame += 1
        return np.zeros(samples_in(self._frame - 1, self._rate_hz), np.float32)

    def step(self, mel: NDArray[np.floating], voicing: float, gain: float) -> NDArray[np.float32]:
        """One frame's samples. A frame that is not finite fades to silence."""
        count = samples_in(self._frame, self._rate_hz)
        self._frame += 1
        mel = np.ascontiguousarray(mel, np.float64)
        if _kernels.is_tame(mel) and math.isfinite(float(voicing) + float(gain)):
            voicing, gain = min(max(float(voicing), 0.0), 1.0), max(float(gain), 0.0)
            self._coefficients = self._filter.stable_coefficients(mel, _LOUDEST_RMS)
        else:
            voicing, gain = self._voicing, 0.0
        sound = self._noise.standard_normal(count)
        _kernels.excite(
            sound, self._voicing, voicing, self._period, self._pole, self._excitation_state
        )
        self._voicing = voicing
        self._filter.process(sound, self._coefficients)
        step = max(self._gain, gain, 1.0) / (_FADE_S * self._rate_hz)
        self._gain = _kernels.fade_and_limit(sound, self._gain, gain, step, _KNEE, CEILING)
        return sound.astype(np.float32)
