"""The movements of `french` and `english`: VocalTractLab's tract mimes what another voice said.

The tract's own sound is too hard to understand, above all in its stops and nasal vowels.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from corpora.clock import to_frames
from corpora.readers.labels import Segment
from corpora.synthetic import tract

_CLOSED = frozenset("ptkbdgmnɲŋ")
_NARROWED = frozenset("fsʃvzʒʁlθð")
_CLOSING_LEAD, _HOLD, _GLIDE = 2.5, 1.0, 2.2  # in frames; the glide is a standard deviation
_STEPS_A_FRAME = 4  # gestures are timed more finely than the coils are read
# The nasal vowels lie further apart than the default speaker's, as they do in Paris.
_FRENCH = tract.VOWELS | {
    "ɑ̃": {"a": 0.4, "O": 0.6}, "ɔ̃": {"o": 0.85, "O": 0.15}, "ɛ̃": {"E:": 0.45, "a": 0.55},
    "œ̃": {"9": 0.35, "E:": 0.2, "a": 0.45},
}  # fmt: skip
_RAISED_TIP = "tt-postalveolar-fricative(u)"
_ENGLISH = tract.VOWELS | {
    "ɑ": {"a": 0.75, "O": 0.25}, "æ": {"E:": 0.5, "a": 0.5}, "ʌ": {"6": 0.7, "O": 0.3},
    "ə": {"@": 1.0}, "ɔ": {"O": 0.85, "a": 0.15}, "ɛ": {"E": 1.0}, "ɪ": {"I": 1.0},
    "ʊ": {"U": 1.0}, "u": {"u": 0.75, "y": 0.25}, "ɝ": {_RAISED_TIP: 0.4, "@": 0.4, "O": 0.2},
    "ɹ": {_RAISED_TIP: 0.6, "U": 0.2, "O": 0.2},
}  # fmt: skip
_TWO_GESTURES = ("eɪ", "aɪ", "ɔɪ", "oʊ", "aʊ", "tʃ", "dʒ")


def mime(segments: Sequence[Segment], rng: np.random.Generator, language: str = "fr") -> np.ndarray:
    """BY2014's nine coils, (frames, 27) in mm at 100 Hz, for phones and pauses without gaps."""
    segments, vowels = list(_gestures(segments)), _ENGLISH if language == "en" else _FRENCH
    labels = [segment.label for segment in segments]
    shapes = [tract.tract_target(labels, place, rng, vowels) for place in range(len(labels))]
    times = np.arange(to_frames(segments[-1].end_s) * _STEPS_A_FRAME) / _STEPS_A_FRAME
    steps = np.array(shapes)[np.searchsorted(gesture_ends(segments), times, side="right")]
    glided = gaussian_filter1d(steps, _GLIDE * _STEPS_A_FRAME, axis=0, mode="nearest")
    return tract.coils(glided[::_STEPS_A_FRAME])


def _gestures(segments: Sequence[Segment]) -> Iterator[Segment]:
    """A diphthong or an affricate is two."""
    for start_s, end_s, label in segments:
        parts = list(label) if label in _TWO_GESTURES else [label]
        edges_s = np.linspace(start_s, end_s, len(parts) + 1).tolist()
        yield from map(Segment, edges_s, edges_s[1:], parts)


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
