"""How far one set of phone labels lies from another."""

from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from corpora.phonetics.phonemes import is_silence, normalise_labels
from corpora.readers.labels import Segment

# Pairs that many French speakers, and many labellers, do not tell apart.
_MERGED = {"ɔ": "o", "ɛ": "e", "œ": "ə", "ø": "ə", "œ̃": "ɛ̃"}


def boundary_errors_s(
    found: Sequence[Segment], reference: Sequence[Segment], language: str = "fr"
) -> np.ndarray:
    """The error at the start and the end of each reference phone, (phones, 2).

    Phones are paired by their labels and order, never by their times. A reference phone that has
    no partner has infinite errors.
    """
    ours, theirs = ([x for x in side if not is_silence(x.label)] for side in (found, reference))
    matcher = SequenceMatcher(
        None, _names(ours, language), _names(theirs, language), autojunk=False
    )
    errors = np.full((len(theirs), 2), np.inf)
    for kind, start, end, their_start, their_end in matcher.get_opcodes():
        if kind in ("equal", "replace") and end - start == their_end - their_start:
            for mine, place in zip(ours[start:end], range(their_start, their_end), strict=True):
                errors[place] = np.subtract(mine[:2], theirs[place][:2])
    return errors


def _names(segments: Sequence[Segment], language: str) -> list[str]:
    spellings = normalise_labels((segment.label for segment in segments), language)
    phonemes = [spellings.get(segment.label, segment.label) for segment in segments]
    return [_MERGED.get(phoneme, phoneme) for phoneme in phonemes]
