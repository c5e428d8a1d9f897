"""Pairing two versions of one sequence of phonemes."""

from collections.abc import Sequence
from difflib import SequenceMatcher

_RUN = 4


def partners(ours: Sequence[str], theirs: Sequence[str]) -> list[int]:
    """For each of `ours`, the place in `theirs` that it stands for. The places never go back.

    One that `theirs` lacks goes with the one before it.
    """
    # Runs of phonemes are rare enough to be matched quickly, even through a whole chapter.
    matcher = SequenceMatcher(None, _runs(ours), _runs(theirs), autojunk=False)
    places: list[int] = []
    resumed = 0
    for start, other, size in matcher.get_matching_blocks():
        if not size:  # the last block, which only marks the end
            start, other = len(ours), len(theirs)
        gap = _one_by_one(ours[len(places) : start], theirs[resumed:other])
        places += [max(resumed + place, 0) for place in gap]
        places += range(other, other + size)
        resumed = other + size
    return places


def _runs(phonemes: Sequence[str]) -> list[tuple[str, ...]]:
    return [tuple(phonemes[start : start + _RUN]) for start in range(len(phonemes) - _RUN + 1)]


def _one_by_one(ours: Sequence[str], theirs: Sequence[str]) -> list[int]:
    places = []
    matcher = SequenceMatcher(None, ours, theirs, autojunk=False)
    for _, start, end, other, other_end in matcher.get_opcodes():
        count, others = end - start, other_end - other
        places += [other + k * others // count if others else other - 1 for k in range(count)]
    return places
