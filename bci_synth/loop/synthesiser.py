"""From a point in the targets' space to 10 ms of sound, by our vocoder or by the user's."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bci_synth.core.framing import samples_in
from bci_synth.core.model import Matrix, Single
from bci_synth.core.own_code import load_named, running
from bci_synth.decoding.targets import TargetSpace
from bci_synth.synthesis.limiter import Limiter
from bci_synth.synthesis.synthesiser import Synthesiser
from bci_synth.synthesis.vocoder import LOUDEST_RMS, Vocoder
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_POWER_KEPT = 0.9  # of the loudest recent frame's, so that the level comes back smoothly


class MlsaSound:
    """The voice's mapper, then its vocoder."""

    def __init__(self, space: TargetSpace, glide_s: float = 1 / FRAME_RATE_HZ) -> None:
        self._space, voice = space, space.voice
        self._mapper = None if space.mel else voice.mapper.stream()
        coefficients = voice.mel.shape[1]
        self._vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz, coefficients, glide_s)

    @property
    def silent(self) -> bool:
        return self._vocoder.silent

    def step(self, point: Matrix, gain: float) -> Single:
        if not gain and self.silent:
            return self._vocoder.rest()
        space = self._space
        shape, voicing = point[space.mel or space.shape], min(max(point[space.voicing], 0.0), 1.0)
        if self._mapper:
            if self.silent:
                self._mapper.reset()
            shape = self._mapper.step(shape, voicing)
        return self._vocoder.step(shape, voicing, gain, *space.pitch_and_loudness(point))


class OwnSound:
    """A user's `Synthesiser`, kept as quiet as our vocoder is, and followed by the same limiter.

    `attempt` calls the user's code, and gives None if that has failed.
    """

    def __init__(
        self,
        name: str,
        space: TargetSpace,
        attempt: Callable[[Callable[[], Matrix]], Matrix | None],
    ) -> None:
        self._synthesiser, self._attempt = own_synthesiser(name, space), attempt
        self._rate_hz = space.voice.rate_hz
        self._limiter, self._frame = Limiter(self._rate_hz), 0
        self._power, self._last = 0.0, np.zeros(1)

    @property
    def silent(self) -> bool:
        return self._limiter.silent

    def step(self, point: Matrix, gain: float) -> Single:
        count = samples_in(self._frame, self._rate_hz)
        self._frame += 1
        if not gain and self.silent:
            return np.zeros(count, np.float32)
        sound = self._attempt(partial(checked_sound, self._synthesiser, point, count))
        if sound is None:
            # The last frame, backwards, goes on without a click and gives the fade its sound.
            sound, gain = np.resize(self._last[::-1], count), 0.0
        else:
            self._power = max(float(np.mean(sound**2)), _POWER_KEPT * self._power)
            sound *= LOUDEST_RMS / max(math.sqrt(self._power), LOUDEST_RMS)
        self._last = sound.copy()
        return self._limiter.process(sound, gain)


def own_synthesiser(name: str, space: TargetSpace) -> Synthesiser:
    found = load_named(name, "--synthesiser")
    if not (isinstance(found, type) and issubclass(found, Synthesiser)):
        raise InputError(f"{name} must be a class that is derived from bci_synth.Synthesiser.")
    with running(name, "could not be started"):
        return found(space.voice, space.names)


def checked_sound(synthesiser: Synthesiser, point: Matrix, count: int) -> Matrix:
    sound = np.array(synthesiser.step(point.copy(), count), np.float64)
    if sound.shape != (count,):
        raise InputError(f"its sound has the shape {sound.shape}, and must have {(count,)}.")
    if not (np.abs(sound) < np.finfo(np.float32).max).all():
        raise InputError("its sound has NaN, or is infinite.")
    return sound
