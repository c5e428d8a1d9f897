"""The movements of the voice `french`: VocalTractLab's tract mimes what another voice has said.

The tract's own sound is too hard to understand, above all in its stops and nasal vowels.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from corpora.clock import to_frames
from corpora.readers.labels import Segment
from corpora.synthetic import tract

_CLOSED = frozenset("ptkbdgmnɲŋ")
_NARROWED = frozenset("fsʃvzʒʁl")
_CLOSING_LEAD, _HOLD, _GLIDE = 2.5, 1.0, 2.2  # in frames; the glide is a standard deviation
_STEPS_A_FRAME = 4  # gestures are timed more finely than the coils are read
# The nasal vowels lie further apart than the default speaker's, as they do in Paris.
_VOWELS = tract.VOWELS | {
    "ɑ̃": {"a": 0.4, "O": 0.6}, "ɔ̃": {"o": 0.85, "O": 0.15}, "ɛ̃": {"E:": 0.45, "a": 0.55},
    "œ̃": {"9": 0.35, "E:": 0.2, "a": 0.45},
}  # fmt: skip


def mime(segments: Sequence[Segment], rng: np.random.Generator) -> np.ndarray:
    """BY2014's nine coils, (frames, 27) in mm at 100 Hz, for phones and pauses without gaps."""
    labels = [segment.label for segment in segments]
    shapes = [tract.tract_target(labels, place, rng, _VOWELS) for place in range(len(labels))]
    times = np.arange(to_frames(segments[-1].end_s) * _STEPS_A_FRAME) / _STEPS_A_FRAME
    steps = np.array(shapes)[np.searchsorted(gesture_ends(segments), times, side="right")]
    glided = gaussian_filter1d(steps, _GLIDE * _STEPS_A_FRAME, axis=0, mode="nearest")
    return tract.coils(glided[::_STEPS_A_FRAME])


def gesture_ends(segments: Sequence[Segment]) -> np.ndarray:
    """In frames. A consonant's gesture outlasts its sound: the tract takes time to close and open.

    A short vowel between two consonants still keeps a frame.
    """
    labels = [segment.label for segment in segments]
    ends = np.array([to_frames(segment.end_s) for segment in segments], float)
    consonants = _CLOSED | _NARROWED
    for place, label in enumerate(labels[1:-1], 1):
        before, after = labels[place - 1], labels[place + 1]
        earliest = 1 + (ends[place - 2] if place > 1 else 0)
        if label in _CLOSED and before not in _CLOSED:
            ends[place - 1] = max(ends[place - 1] - _CLOSING_LEAD, earliest)
        elif label in _NARROWED and before not in consonants:
            ends[place - 1] = max(ends[place - 1] - _HOLD, earliest)
        if label in consonants and after not in consonants:
            ends[place] += _HOLD
    return ends
