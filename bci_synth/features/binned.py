"""A lab's own binned counts or powers, brought onto the frame clock and otherwise left alone."""

import math

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.feature import BINNED, NO_BAND
from bci_synth.core.model import Matrix
from bci_synth.core.streams import Samples
from bci_synth.features.learnt_range import LearntRange
from bci_synth.settings import FeatureSettings
from calibration.trials import FRAME_RATE_HZ

# One spike on a sparse channel is many standard deviations, and a burst of speech has such spikes
# on many channels. Only a bin that is extreme on most of them is an artifact.
ARTIFACT_SHARE = 0.5
_LARGEST = 1e18  # its square still fits in single precision
_LATE_FRAMES = 10  # a bin is held so much longer than it lasts, and then the stream has stopped
# A sender that hangs may repeat its last bin. So many counts never repeat so often by chance.
_STUCK_S, _STUCK_BINS, _STUCK_CHANNELS = 0.25, 5, 8
_LARGEST_SHIFT = 3.0  # in z-scores; a few features that moved further must not pass for speech


class BinGuard:
    """Holds the latest value of each channel, and tells which are faulty.

    A channel that only gives zeros is no fault, as many electrodes hardly ever fire.
    """

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._longest_hold = math.ceil(FRAME_RATE_HZ / rate_hz) + _LATE_FRAMES
        self._stuck_after = max(round(_STUCK_S * rate_hz), _STUCK_BINS)
        self._held = np.full(channels, np.nan)
        self._age = self._repeats = 0
        self.sound: NDArray[np.bool_] = np.ones(channels, bool)  # no fault in the latest bin
        self.all_sound = True

    def interrupt(self) -> None:
        """Bins were passed over, so the one that is held is out of date."""
        self._held = np.full(len(self._held), np.nan)

    def rejoin(self) -> None:
        """A long gap ends here. No filter has a memory of the time before it."""

    def process(self, bins: Samples) -> NDArray[np.float64]:
        """The mean of a frame's bins or, if it has none, the value before. NaN for a fault."""
        if not len(bins):
            self._age += 1
            if self._age == self._longest_hold:
                self.interrupt()
            return self._held
        values = np.where(np.abs(bins) < _LARGEST, bins, np.nan).astype(np.float64)
        values = values[0] if len(values) == 1 else values.mean(axis=0)
        self.sound = values == values
        is_repeat = np.array_equal(values, self._held, equal_nan=not self.sound.all())
        self._repeats = self._repeats + len(bins) if is_repeat else 0
        self._held, self._age = values, 0
        if self._repeats >= self._stuck_after and np.sum(np.abs(values) > 0) >= _STUCK_CHANNELS:
            self.sound = np.zeros(len(values), bool)
        self.all_sound = bool(self.sound.all())
        return values


class BinnedFeatures:
    """Each frame gets the newest bin that has come, at any ratio of the two rates."""

    normalised_rows = 0
    bands_hz, measures = (NO_BAND,), (BINNED,)

    def __init__(self, settings: FeatureSettings, channels: int, rate_hz: float) -> None:
        self.guard = BinGuard(channels, rate_hz)
        # A bin is half of its length old when it comes, and is then held until the next.
        self.delay_s = max(1 / rate_hz - 0.5 / FRAME_RATE_HZ, 0.5 / FRAME_RATE_HZ)

    def process(self, frame: Samples, good: NDArray[np.bool_]) -> NDArray[np.floating]:
        """One frame's bins to (1, channels); NaN where a channel is not valid."""
        values = self.guard.process(frame)
        return np.where(good & self.guard.sound, values, np.nan)[None]


def speech_in(shift: Matrix, learnt: LearntRange) -> Matrix:
    """The part of a new baseline's `shift`, in z-scores, that is more likely speech.

    A baseline is learnt from a few seconds that should be rest, but a recording goes on speaking.
    Each electrode's level shifts by itself, whereas speech moves many in the learnt patterns. The
    larger the shift outside those patterns, the less of it this takes for speech.
    """
    known = learnt.spread > 0
    shift = np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT) * known
    patterns = np.vstack([learnt.mean - learnt.rest, learnt.patterns]) * known
    outside = shift - np.linalg.lstsq(patterns.T, shift)[0] @ patterns
    noise = outside @ outside / max(known.sum() - len(patterns), 1) + 1e-6
    inner = patterns @ patterns.T + noise * np.eye(len(patterns))
    return np.linalg.solve(inner, patterns @ shift) @ patterns
