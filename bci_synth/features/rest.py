"""Holds the features' level at rest where a decoder has learnt it."""

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from calibration.trials import FRAME_RATE_HZ

_PRIOR_FRAMES = 10  # the belief that nothing has changed counts as so many
FIRST_FRAMES = FRAME_RATE_HZ // 2  # taken for rest, since a new day's offset may pass for speech
_RELEARNT_FRAMES = 2 * FRAME_RATE_HZ
_MEMORY_FRAMES = 20 * FRAME_RATE_HZ
_LONGEST_SPEECH_FRAMES = 30 * FRAME_RATE_HZ


class RestAnchor:
    """Takes off an offset that it learns in silence alone.

    A running mean depends on how much the participant speaks: a long silence would come to look
    like average speech, and a long utterance like silence. A new day's gains are an offset too.
    """

    def __init__(self, rest: Matrix) -> None:
        self._rest, self._offset = rest.astype(np.float32), np.zeros(len(rest), np.float32)
        self._count = _PRIOR_FRAMES
        self._since_rest = 0

    def forget(self) -> None:
        """A new baseline has been learnt from a few seconds. What it got wrong is an offset too."""
        self._offset[:], self._count, self._since_rest = 0, _RELEARNT_FRAMES, 0

    def process(self, features: NDArray[np.float32], at_rest: bool) -> NDArray[np.float32]:
        """One clean frame. A feature that is left out stays at 0."""
        in_use = features != 0
        anchored = np.where(in_use, features - self._offset, features)
        at_rest = at_rest or self._count < _PRIOR_FRAMES + FIRST_FRAMES
        self._since_rest = 0 if at_rest else self._since_rest + 1
        # Speech without end is more likely an offset that holds the gate open.
        if at_rest or self._since_rest > _LONGEST_SPEECH_FRAMES:
            self._count = min(self._count + 1, _MEMORY_FRAMES)
            self._offset += np.where(in_use, anchored - self._rest, 0) / np.float32(self._count)
        return anchored
