"""Notices a voice that goes on for longer than speech does, or that artifacts keep silent."""

from collections import deque

from bci_synth.core.model import Single
from bci_synth.synthesis.vocoder import LOUDEST_RMS
from calibration.trials import FRAME_RATE_HZ, to_frames

_FULL_RMS = 0.75 * LOUDEST_RMS  # over twice an ordinary vowel
_LEVEL_FRAMES = 10  # one frame holds too few pitch pulses to tell its level
_RECENT_FRAMES = to_frames(4.0)
_MOSTLY = 0.5
_WARN_AGAIN_FRAMES = to_frames(30.0)


class DroneWatch:
    """The limits are those of a `Gate`."""

    def __init__(self, longest_loud_s: float, longest_unbroken_s: float) -> None:
        self._longest_loud_s, self._longest_unbroken_s = longest_loud_s, longest_unbroken_s
        self._powers: deque[float] = deque(maxlen=_LEVEL_FRAMES)
        self._loud = self._unbroken = 0
        self._slowness = 1

    def allow(self, slowness: int) -> None:
        """A speaker who is so many times slower may go on for so many times longer."""
        self._slowness = slowness

    def step(self, sound: Single, gain: float, is_detected: bool) -> str | None:
        """What is wrong, if anything. `is_detected` if only a detector holds the voice on."""
        self._powers.append(float(sound @ sound) / (len(sound) * gain**2) if gain else 0.0)
        is_loud = sum(self._powers) > _LEVEL_FRAMES * _FULL_RMS**2
        self._loud = self._loud + 1 if is_loud else 0
        self._unbroken = self._unbroken + 1 if is_detected else 0
        if self._loud > to_frames(self._longest_loud_s):
            how = f"stayed at full level for {self._longest_loud_s:g} s"
        elif self._unbroken > to_frames(longest_s := self._slowness * self._longest_unbroken_s):
            how = f"gone on without a pause for {longest_s:g} s"
        else:
            return None
        self._loud = self._unbroken = 0
        return f"The voice has {how}, which speech does not. The signals' level may have changed."


class ArtifactWatch:
    def __init__(self) -> None:
        self._recent: deque[bool] = deque([False] * _RECENT_FRAMES, maxlen=_RECENT_FRAMES)
        self._count = self._quiet_for = 0

    def step(self, is_artifact: bool) -> str | None:
        """A warning, once artifacts have taken half of the last few seconds."""
        self._count += is_artifact - self._recent[0]
        self._recent.append(is_artifact)
        self._quiet_for = max(self._quiet_for - 1, 0)
        if self._quiet_for or self._count < _MOSTLY * _RECENT_FRAMES:
            return None
        self._quiet_for = _WARN_AGAIN_FRAMES
        return (
            f"Artifacts have kept the voice silent for {self._count / FRAME_RATE_HZ:.0f} of the "
            f"last {_RECENT_FRAMES / FRAME_RATE_HZ:.0f} s. Check for movement, a loose cable or a "
            "change of gain."
        )
