"""From a point in the targets' space to 10 ms of sound: the voice's mapper, then its vocoder."""

from bci_synth.core.model import Matrix, Single
from bci_synth.decoding.targets import TargetSpace
from bci_synth.synthesis.vocoder import Vocoder


class Synthesiser:
    def __init__(self, space: TargetSpace) -> None:
        self._space, voice = space, space.voice
        self._mapper = None if space.mel else voice.mapper.stream()
        self._vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz, voice.mel.shape[1])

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
