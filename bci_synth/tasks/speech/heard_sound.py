"""A microphone's samples on the frames' clock, and the targets that they give."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from bci_synth.core.streams import Samples
from bci_synth.decoding.targets import TargetSpace
from bci_synth.tasks.history import HISTORY_FRAMES
from bci_synth.voices.microphone import analyse_sound
from calibration.pairing import Example, trial_rows
from calibration.trials import FRAME_RATE_HZ
from corpora.errors import InputError

_SLIP_S = 0.03  # timestamps jitter, so samples within this of their time are taken to follow on
_LOST_S = 0.002  # a frame that lacks less is whole: no count of samples fits a frame exactly
_EDGE_FRAMES = 2  # beside a gap, whose analysis window reaches across it
_MOST_LOST = 0.5  # of a trial


class HeardSound:
    """The latest samples. A live microphone sends them early, late or not at all."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._frames: deque[tuple[Samples, float]] = deque(maxlen=HISTORY_FRAMES)

    def add(self, samples: Samples, behind_s: float) -> None:
        """Those of a frame, whose newest lies so far before its end; NaN if that is unknown."""
        self._frames.append((samples, behind_s))

    def latest(self, frames: int) -> Samples:
        """The sound of so many frames, with NaN where samples were lost."""
        per_frame = self._rate_hz / FRAME_RATE_HZ
        sound = np.full(round(frames * per_frame), np.nan, np.float32)
        end = reached = 0
        for number, (samples, behind_s) in enumerate(list(self._frames)[-frames:], 1):
            if not len(samples):
                continue
            end += len(samples)
            by_time = number * per_frame - behind_s * self._rate_hz
            if math.isfinite(by_time) and abs(by_time - end) > _SLIP_S * self._rate_hz:
                end = round(by_time)
            start, stop = max(end - len(samples), 0), min(end, len(sound))
            if start < stop:
                sound[start:stop] = samples[start - end + len(samples) :][: stop - start]
                reached = stop
        return sound[:reached]  # what is still on its way has not been lost


def with_heard_targets(example: Example, rate_hz: float, space: TargetSpace) -> Example:
    """With the targets of its sound. A frame whose sound was lost is no longer clean."""
    assert example.sound is not None
    frames, is_known = len(example.clean), np.isfinite(example.sound)
    edges = np.round(np.arange(frames + 1) * rate_hz / FRAME_RATE_HZ).astype(int)
    reached = np.minimum(edges, len(is_known))
    known_before = np.r_[0, np.cumsum(is_known)][reached]
    is_lost = np.diff(reached - known_before) > _LOST_S * rate_hz
    in_trial = trial_rows(example.trials[0], (0.0, 0.0), frames)
    is_lost |= np.arange(frames) > len(is_known) * FRAME_RATE_HZ / rate_hz + _EDGE_FRAMES + 1
    if not is_known.any() or is_lost[in_trial].mean() > _MOST_LOST:
        raise InputError("the microphone lost most of its samples")
    # A gap is cut out for the analysis, which would take zeros for the room's noise.
    sound = example.sound[is_known]
    heard = space.points(analyse_sound(sound - np.median(sound), rate_hz, space.voice))
    rows = np.round(known_before[:-1] * FRAME_RATE_HZ / rate_hz).astype(int)
    trajectory = heard[np.minimum(rows, len(heard) - 1)]
    trajectory[is_lost] = space.rest
    clean = example.clean & ~maximum_filter1d(is_lost, 2 * _EDGE_FRAMES + 1)
    return replace(example, trajectory=trajectory, clean=clean, sound=None)
