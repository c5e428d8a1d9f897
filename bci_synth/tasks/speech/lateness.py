"""How long after the participant's own sound the voice says the same."""

from collections.abc import Sequence

import numpy as np

from bci_synth.core.model import Matrix
from calibration.trials import FRAME_RATE_HZ

_LAGS = np.arange(-20, 41)  # frames
_LEAST_R = 0.4  # under it, the best lag is mostly chance
# A frame is decoded once its last sample is in, and the vocoder then glides to it for one more.
_UNSEEN_FRAMES = 2


def lateness_ms(pairs: Sequence[tuple[Matrix, Matrix]]) -> float | None:
    """From each trial's decoded loudness and its microphone's. The loudspeaker is not in it."""
    cut = [[each[: min(map(len, pair))] for each in pair] for pair in pairs]
    if not cut:
        return None
    decoded, spoken = (np.concatenate(side).clip(0) for side in zip(*cut, strict=True))
    if not (np.ptp(decoded) and np.ptp(spoken)):
        return None
    r = [np.corrcoef(decoded, np.roll(spoken, lag))[0, 1] for lag in _LAGS]
    if max(r) < _LEAST_R:
        return None
    return 1000 * float(_LAGS[np.argmax(r)] + _UNSEEN_FRAMES) / FRAME_RATE_HZ
