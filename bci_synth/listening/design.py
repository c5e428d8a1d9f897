"""Which clips each listener gets, in which order, and with which options."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np


class Item(NamedTuple):
    """One question. Clips are given by their index."""

    clip: int
    options: tuple[int, ...] = ()  # in a forced choice: the clips whose texts are offered


def draw_items(
    sentences: Sequence[int],
    lengths: Sequence[int],
    *,
    listeners: int,
    most: int,
    choices: int | None,
    random: np.random.Generator,
) -> list[list[Item]]:
    """Each listener's items, in order. A clip has the number of its sentence, and a length.

    No listener meets a sentence twice, not even as an option. Over the listeners, sentences are
    heard about equally often, and so are the clips of one sentence.
    """
    deck = _Deck(sentences, random)
    pages = _forced_choices(deck, lengths, most, choices) if choices else _transcripts(deck, most)
    return [[page[k] for k in random.permutation(len(page))] for page in islice(pages, listeners)]


class _Deck:
    """Deals the sentences that it has dealt least often, each with its least used clip."""

    def __init__(self, sentences: Sequence[int], random: np.random.Generator) -> None:
        self.random = random
        self._clips: dict[int, list[int]] = {}
        for clip in random.permutation(len(sentences)).tolist():
            self._clips.setdefault(sentences[clip], []).append(clip)
        self._dealt = Counter[int]()

    def __len__(self) -> int:
        return len(self._clips)

    def deal(self, count: int) -> list[int]:
        """That many clips in a random order, each of another sentence."""
        shuffled = self.random.permutation(list(self._clips)).tolist()
        chosen = sorted(shuffled, key=self._dealt.__getitem__)[:count]
        clips = [self._clips[s][self._dealt[s] % len(self._clips[s])] for s in chosen]
        self._dealt.update(chosen)
        return self.random.permutation(clips).tolist()


def _transcripts(deck: _Deck, most: int) -> Iterator[list[Item]]:
    while True:
        yield [Item(clip) for clip in deck.deal(most)]


def _forced_choices(
    deck: _Deck, lengths: Sequence[int], most: int, choices: int
) -> Iterator[list[Item]]:
    """The sentences are split into sets of about one length, and a listener hears one of each set.

    Any of a set is as likely to be the one, so a listener who ignores the sound can only guess.
    With wrong options from elsewhere, their style, length or return would give the answer away.
    """
    sets = min(most, len(deck) // choices)
    while True:
        by_length = sorted(deck.deal(sets * choices), key=lengths.__getitem__)
        groups = deck.random.permuted(np.reshape(by_length, (sets, choices)), axis=1).tolist()
        for turn in range(choices):
            yield [
                Item(group[turn], tuple(deck.random.permutation(group).tolist()))
                for group in groups
            ]
