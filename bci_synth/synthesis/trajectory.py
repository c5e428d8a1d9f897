"""Speech as the vocoder takes it, frame by frame."""

from dataclasses import dataclass

import numpy as np

from corpora.clock import FRAME_RATE_HZ
from corpora.readers.labels import Segment

_FAINT = 0.15  # a loudness 42 dB under a vowel's


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Speech at 100 frames a second; frame n is at n / 100 s. Every value is finite.

    Attributes
    ----------
    articulatory : ndarray (frames, articulators) or None
        Positions in mm, if there are any.
    mel : ndarray (frames, 25)
        Mel-cepstra. In silence they rest at the voice's mean.
    voicing : ndarray (frames,)
        0 for noise and silence, 0.5 for a voiced fricative, 1 for a vowel.
    loudness : ndarray (frames,)
        0 for silence and 1 for an ordinary vowel; a tenth is 5 dB.
    pitch_hz : ndarray (frames,)
        It glides through unvoiced frames, so it is never 0.
    phones, words : tuple of (start_s, end_s, label)
        Without the pauses. Words are as written. Both are empty for a recorded sound.
    """

    articulatory: np.ndarray | None
    mel: np.ndarray
    voicing: np.ndarray
    loudness: np.ndarray
    pitch_hz: np.ndarray
    phones: tuple[Segment, ...] = ()
    words: tuple[Segment, ...] = ()

    def __len__(self) -> int:
        return len(self.mel)

    @property
    def duration_s(self) -> float:
        return len(self) / FRAME_RATE_HZ


def at_rest_in_silence(values: np.ndarray, loudness: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """`values` (frames, ...), which go to `rest` as the sound dies away.

    The spectrum of a silence is that of the room, which no decoder should be asked to follow.
    """
    return rest + (np.minimum(loudness / _FAINT, 1.0) * (values - rest).T).T
