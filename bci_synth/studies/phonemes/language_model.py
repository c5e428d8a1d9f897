"""An interpolated n-gram model of phonemes, and the Viterbi search that uses it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from corpora.alignment.viterbi import Arcs, viterbi

_ADDED_COUNT = 0.1
_WEIGHTS = {2: 3 / 5, 3: 4 / 7, 4: 5 / 9}  # of each order against all the lower ones
_MOST_HISTORIES = 4000  # the search's time grows with them
BEAM = 50.0

History = tuple[int, ...]


class Search(NamedTuple):
    scale: float  # of the language model against the likelihoods
    insertion_penalty: float
    self_transition: float


class PhonemeModel:
    """Phonemes are numbers below `size`, and 0 is silence. Order 0 finds them all equally likely.

    A state of the search is the longest end of a path that the model has counts for. Two paths in
    one state have the same future, so keeping only the better one loses nothing.
    """

    def __init__(self, sentences: Iterable[Sequence[int]], size: int, order: int = 4) -> None:
        self._size, self._order = size, order
        text = [0] + [phoneme for sentence in sentences for phoneme in (*sentence, 0)]
        counts: dict[History, NDArray[np.float64]] = defaultdict(lambda: np.zeros(size))
        for n in range(1, order + 1):
            for gram, count in Counter(zip(*(text[k:] for k in range(n)), strict=False)).items():
                counts[gram[:-1]][gram[-1]] = count
        ranked = sorted(counts, key=lambda history: (-counts[history].sum(), len(history)))
        self._counts = {history: counts[history] for history in ranked[:_MOST_HISTORIES]}

        states: list[History] = [(phoneme,) for phoneme in range(size)]
        states += [history for history in self._counts if len(history) > 1]
        number = {state: index for index, state in enumerate(states)}
        self._last = np.array([state[-1] for state in states])
        self._stays = self._last[:, None] == np.arange(size)
        following = [[_longest_end((*state, q), number) for q in range(size)] for state in states]
        self._targets = np.where(self._stays, np.arange(len(states))[:, None], following).ravel()
        self._sources = np.arange(len(states)).repeat(size)
        self._log_next = np.log([self.probabilities(state) for state in states])

    def probabilities(self, history: History) -> NDArray[np.float64]:
        """Of each phoneme, after these ones."""
        mixed = np.full(self._size, 1 / self._size)
        for n in range(1, self._order + 1):
            is_long_enough = len(history) >= n - 1
            counts = self._counts.get(history[len(history) - n + 1 :]) if is_long_enough else None
            smoothed = _ADDED_COUNT + (np.zeros(self._size) if counts is None else counts)
            weight = _WEIGHTS.get(n, 1.0)
            mixed = weight * smoothed / smoothed.sum() + (1 - weight) * mixed
        return mixed

    def decode(
        self, log_likelihoods: NDArray[np.float64], search: Search, beam: float = BEAM
    ) -> NDArray[np.intp]:
        """The best phoneme for each of (frames, phonemes), on a path that starts in silence."""
        staying = search.scale * np.log(search.self_transition)
        moving = search.scale * self._log_next + search.insertion_penalty
        weights = np.where(self._stays, staying, moving)
        start = np.where(np.arange(len(self._last)) == 0, 0.0, -np.inf)
        arcs = Arcs(self._sources, self._targets, weights.ravel())
        path, _ = viterbi(log_likelihoods, arcs, start, state_columns=self._last, beam=beam)
        return self._last[path]


def _longest_end(history: History, number: dict[History, int]) -> int:
    while history not in number:
        history = history[1:]
    return number[history]
