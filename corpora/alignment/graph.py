"""The states that a reading of a text goes through."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from corpora.alignment.models import STATES
from corpora.alignment.viterbi import Arcs
from corpora.errors import InputError
from corpora.phonetics.phonemes import inventory, is_vowel
from corpora.phonetics.pronunciation import Word

_PAUSE_FRAMES = 8  # the shortest pause between words; anything shorter is a stop's closure
_PAUSE_COST, _OMISSION_COST, _SKIP_COST = 10.0, 5.0, 40.0  # in log likelihood


@dataclass(frozen=True)
class Graph:
    """One item's chain of states."""

    labels: list[str]  # phonemes and optional pauses
    units: np.ndarray  # for each state, its place in `labels`
    models: np.ndarray  # for each state, its Gaussian
    arcs: Arcs
    initial: np.ndarray
    final: np.ndarray
    loose: bool  # the reading may stray from the text


def build_graph(words: list[Word], language: str, *, loose: bool) -> Graph:
    """The chain for a text. If it is `loose`, whole sentences may have been left unread."""
    if not words:
        raise InputError("its text has nothing to pronounce. Correct its transcription.")
    # Each unit is a label, and the cost of leaving it out.
    units = [("", 0.0)]
    sentence_edges = [0]
    for spelled, following in zip(words, [*(x.phonemes[0] for x in words[1:]), ""], strict=True):
        word = spelled.phonemes
        for place, phoneme in enumerate(word, 1):
            liaison = place == len(word) and phoneme in ("z", "t") and is_vowel(following)
            optional = language == "fr" and len(word) > 1 and (phoneme == "ə" or liaison)
            units.append((phoneme, _OMISSION_COST if optional else np.inf))
        units.append(("", 0.0))
        if spelled.ending in (".", "?") or not following:
            sentence_edges.append(len(units) - 1)

    phonemes = inventory(language)
    owners: list[int] = []
    models: list[int] = []
    arcs = []
    # The states that can lead into the next unit, with their costs; -1 is the start.
    open_ends = {-1: 0.0}
    for place, (label, omission_cost) in enumerate(units):
        inner_pause = not label and 0 < place < len(units) - 1
        first = len(models)
        if label:
            models += [STATES * phonemes.index(label) + state for state in range(STATES)]
        else:
            models += [STATES * len(phonemes)] * (_PAUSE_FRAMES if inner_pause else 1)
        last = len(models) - 1
        owners += [place] * (last + 1 - first)
        entry_cost = _PAUSE_COST if inner_pause else 0.0
        arcs += [(end, first, -cost - entry_cost) for end, cost in open_ends.items()]
        arcs += [(state, state, 0.0) for state in range(first if label else last, last + 1)]
        arcs += [(state, state + 1, 0.0) for state in range(first, last)]
        passed = {end: cost + omission_cost for end, cost in open_ends.items()}
        open_ends = {end: cost for end, cost in passed.items() if cost < np.inf} | {last: 0.0}
    if loose:  # from the last state of the pause before a sentence to that of the pause after it
        pauses = np.searchsorted(owners, sentence_edges, side="right") - 1
        arcs += [(before, after, -_SKIP_COST) for before, after in pairwise(pauses)]

    sources, targets, weights = map(np.array, zip(*arcs, strict=True))
    initial, final = np.full((2, len(models)), -np.inf)
    inner = sources >= 0
    initial[targets[~inner]] = weights[~inner]
    final[list(open_ends)] = np.negative(list(open_ends.values()))
    return Graph(
        [label for label, _ in units], np.array(owners), np.array(models),
        Arcs(sources[inner], targets[inner], weights[inner]), initial, final, loose,
    )  # fmt: skip
