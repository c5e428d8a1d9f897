"""Which text a trial's output fits best, without regard to how long either of them is.

Trials tend to last as long as their text, and so does the cortex's response to speech as such. So
every trial is cut to one length, every text is cut or stretched to one length, and that piece is
sought anywhere in the cut. Around it, any speech is as good as silence.
"""

from collections.abc import Sequence

import numpy as np

from calibration.alignment import STEP, Likeness, Template, Values, chain_arcs
from corpora.alignment.viterbi import viterbi

_SHORT_QUANTILE = 0.1
_BEFORE_THE_END = 0.85  # of a short text, so that no piece tells where its text ends
_SHORTEST_PIECE = 50  # frames; under that the texts are words, which are stretched whole


def common_frames(lengths: Sequence[int]) -> int:
    """A length that nearly all of these reach."""
    return int(np.quantile(lengths, _SHORT_QUANTILE, method="lower"))


def fits_in_window(
    outputs: Sequence[Values], frames: int, templates: Sequence[Template], likeness: Likeness
) -> Values:
    """(trials, texts) of log likelihood ratios, from the first `frames` after each cue."""
    pieces = _pieces(templates, frames)
    length = pieces.shape[1]
    anything = [templates[0].rest, pieces.mean(axis=(0, 1))]
    arcs, (initial, final) = chain_arcs(length), np.full((2, length + 2), -np.inf)
    initial[:2] = final[-2:] = 0
    columns = np.r_[np.arange(length + 1), 0]
    fits = np.empty((len(outputs), len(templates)))
    for row, output in zip(fits, outputs, strict=True):
        evidence = likeness.evidence(output[:frames:STEP], np.vstack([*anything, *pieces]))
        ratios = evidence[:, 2:] - evidence[:, :2].max(axis=1, keepdims=True)
        padded = np.zeros((len(ratios), length + 1))
        for text, part in enumerate(np.split(ratios, len(pieces), axis=1)):
            padded[:, 1:] = part
            row[text] = viterbi(padded, arcs, initial, final, state_columns=columns)[1]
    return fits


def _pieces(templates: Sequence[Template], most_frames: int) -> Values:
    """(texts, rows, coordinates)."""
    lengths = [len(template.values) for template in templates]
    frames = int(_BEFORE_THE_END * common_frames(lengths))
    whole = frames < _SHORTEST_PIECE
    frames = min(int(np.median(lengths)) if whole else frames, int(_BEFORE_THE_END * most_frames))
    ends = lengths if whole else np.minimum(lengths, frames)
    rows = max(frames // STEP, 1)
    return np.array(
        [t.at(np.linspace(0, end - 1, rows)) for t, end in zip(templates, ends, strict=True)]
    )
