"""Keeps the baseline of held sounds in free speech, by learning it at rest alone.

A running mean depends on how much the participant speaks: a long silence would come to look like
average speech, and a long utterance like silence.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix, Model
from bci_synth.decoding.output.detector import CLOSES, DETECTOR_MEMORY_FRAMES, SpeechDetector
from bci_synth.features.normalisation import Normaliser
from calibration.pairing import Example, silence_rows
from calibration.protocols.base import Cue
from calibration.trials import to_frames

SETTLES_FRAMES = to_frames(2.0)  # before this, too little rest has been seen to know its spread
_FEWEST_RESTS = 4
_FIRST_FRAMES = to_frames(0.6)  # it takes some baseline to detect anything
# Rest is believed this long after speech. The longer that was, the likelier a lapse in it.
_SHORTEST_WAIT, _LONGEST_WAIT, _WAIT_PER_FRAME = to_frames(0.2), to_frames(2.0), 0.04
_STUCK_FRAMES = to_frames(120.0)
_CLEAR_SEPARATION = 3.0  # of speech and rest, in units of the detector's error
_DOUBTFUL_ERRORS = 2.5
_UNDER_REST, _UNDER_FRAMES = -0.4, to_frames(0.25)
# Once the baseline rests on so much, a dip must last longer, and only moves its level.
_SURE_FRAMES, _SURELY_UNDER_FRAMES = to_frames(6.0), to_frames(1.5)


def rest_level(examples: Sequence[Example]) -> Matrix | None:
    """(2, features): their mean and spread between trials. None where there are too few rests."""
    rests = []
    for example in examples:
        rows = silence_rows(example.trials, 0.0, len(example.clean))
        if len(rows := rows[example.clean[rows]]) >= DETECTOR_MEMORY_FRAMES:
            rests.append(example.features[rows])
    if len(rests) < _FEWEST_RESTS:
        return None
    # A session's first rests are unlike the others, as its normalisation had not yet settled.
    means = np.array([rest.mean(axis=0) for rest in rests])
    oddness = np.abs(means - np.median(means, axis=0)).sum(axis=1)
    usual = np.concatenate([rests[k] for k in np.argsort(oddness)[: 3 * len(rests) // 4]])
    return np.array([usual.mean(axis=0), usual.std(axis=0)], float)


class RestWatch:
    """Lets the normaliser learn only while neither the button nor the detector tells of speech.

    If `is_guarded`, a fault watch deals with any level that changes in the middle of a run.
    """

    def __init__(
        self, normaliser: Normaliser, rest: Matrix, detector: Model, is_guarded: bool
    ) -> None:
        self._is_guarded = is_guarded
        self._normaliser, self._rest, self._model = normaliser, rest, detector
        separation = abs(detector.metric.item())
        self._is_clear = separation >= _CLEAR_SEPARATION
        # A sound that is too faint to open the gate is no rest either.
        self._doubtful = max(CLOSES, _DOUBTFUL_ERRORS / max(separation, 1e-9))
        self._recent: deque[NDArray[np.float32]] = deque(maxlen=_SURELY_UNDER_FRAMES)
        self._start()

    def _start(self) -> None:
        self._normaliser.aim_at_rest(self._rest)
        self._detector = SpeechDetector(self._model)
        self._frames = self._unlearnt = self._under = 0
        self._wait = 0.0

    def forget(self) -> None:
        """A new baseline has been learnt from a few seconds, so later rest may soon correct it."""
        np.minimum(self._normaliser.state[0], _SURE_FRAMES, out=self._normaliser.state[0])
        self._unlearnt = self._under = 0
        self._wait = 0.0

    def step(self, features: NDArray[np.float32], clean: bool, cue: Cue, button: bool) -> None:
        """Take a frame, and tell the normaliser whether the participant rests."""
        self._frames += clean
        speaking = False
        if clean and self._frames > _FIRST_FRAMES:
            heard = self._detector.step(features) or self._detector.level > self._doubtful
            is_trusted = self._is_clear or cue.phase != "baseline"
            speaking = heard and is_trusted and self._frames > 2 * _FIRST_FRAMES
        if speaking or button:
            self._wait = min(max(self._wait + _WAIT_PER_FRAME, _SHORTEST_WAIT), _LONGEST_WAIT)
        else:
            self._wait = max(self._wait - 1, 0)
        at_rest = not self._wait
        self._unlearnt = 0 if at_rest or button else self._unlearnt + 1
        # Speech without end is more likely an offset that holds the detector open.
        self._normaliser.at_rest = at_rest or self._unlearnt > _STUCK_FRAMES
        if self._is_guarded and not clean:  # it would swell the spread, and so flatten all speech
            self._normaliser.at_rest = False

        # Far quieter than rest: what was taken for rest was speech, as when a recording starts so.
        self._under = self._under + 1 if self._detector.level < _UNDER_REST else 0
        self._recent.append(features)
        if not self._is_clear or self._normaliser.is_held:
            return
        if not (self._is_guarded and self._frames > _SURE_FRAMES):
            if self._under == _UNDER_FRAMES:
                self._start()
        elif self._under >= _SURELY_UNDER_FRAMES:
            self._normaliser.shift(np.mean(self._recent, axis=0) - self._rest[0])
            self._under = 0
