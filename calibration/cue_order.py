"""The order of the cues: which trials may exchange theirs, and whether drift can mimic them.

Signals drift, so trials that are close in time look alike. A shuffle is a fair picture of chance
only if it keeps what the true order has to do with time.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike, NDArray

Rows = NDArray[np.intp]

_ORDERS_DRAWN = 999
_UNUSUAL = 0.005
_MOST_EXTRA_BLOCKS = 1.25  # that trials which were lost or repeated can explain
_SHORTEST_STRETCH = 8
_NEAR_TRIALS = 4


def number_rounds(labels: ArrayLike) -> Rows:
    """For each trial, how often its label has come before."""
    labels = np.asarray(labels)
    order = np.argsort(labels, kind="stable")
    rounds = np.empty(len(labels), np.intp)
    rounds[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return rounds


def relabellings(labels: Rows, groups: Rows, permutations: int, seed: int = 0) -> Rows:
    """(1 + permutations, trials): the true labels, then shuffles of them within each group."""
    random = np.random.default_rng(seed)
    shuffled = np.tile(labels, (1 + permutations, 1))
    for group in np.unique(groups):
        shuffled[1:, groups == group] = random.permuted(shuffled[1:, groups == group], axis=1)
    return shuffled


def count_orders(labels: ArrayLike, groups: ArrayLike) -> int:
    """In how many ways the labels can be ordered within their groups."""
    groups = np.asarray(groups).tolist()
    repeats = Counter(zip(groups, np.asarray(labels).tolist(), strict=True))
    ways = math.prod(map(math.factorial, Counter(groups).values()))
    return ways // math.prod(map(math.factorial, repeats.values()))


def find_blocks(labels: ArrayLike) -> Rows | None:
    """Each trial's block, if the cues came in blocks that hold each label once, or nearly so."""
    rounds = number_rounds(labels)
    if np.all(np.diff(rounds) >= 0):
        return rounds
    blocks = _cut_at_repeats(_any_orders(_numbered(labels)))
    last = blocks[:, -1]
    is_tidy = last[0] <= _MOST_EXTRA_BLOCKS * rounds.max() and np.mean(last <= last[0]) < _UNUSUAL
    return blocks[0] if is_tidy else None


def stretches(labels: ArrayLike, fewest: int = 5) -> Rows:
    """Each trial's stretch of time, within which the cues could as well have been exchanged.

    That is its block where there are blocks. Otherwise the stretches have one length, and so do
    not depend on where any label fell: shuffling within them is exact for a random order, however
    unequal the counts. There are at least `fewest` of those, so that some can be held out.
    """
    if (blocks := find_blocks(labels)) is not None:
        return blocks
    count, kinds = np.size(labels), len(np.unique(np.asarray(labels)))
    number = max(count // max(2 * kinds, _SHORTEST_STRETCH), min(fewest, count // 2), 1)
    return np.arange(count) * number // count


def in_runs(labels: ArrayLike) -> bool:
    """Whether equal labels keep closer together than a shuffled order would have them.

    Drift then tells the labels apart, and no shuffle of trials can tell that from decoding.
    """
    if find_blocks(labels) is not None:
        return False
    numbers = _numbered(labels)
    repeats = _repeats(_any_orders(numbers), 1)
    if repeats[0]:
        lengths = np.diff(np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1], True]))
        if lengths.min() > 1 or len(lengths) == numbers.max() + 1 < len(numbers) / 1.5:
            return True
    near = _repeats(relabellings(numbers, stretches(numbers), _ORDERS_DRAWN), _NEAR_TRIALS)
    return any(np.mean(counts >= counts[0]) < _UNUSUAL for counts in (repeats, near))


def _numbered(labels: ArrayLike) -> Rows:
    return np.unique(np.asarray(labels), return_inverse=True)[1]


def _any_orders(numbers: Rows) -> Rows:
    return relabellings(numbers, np.zeros_like(numbers), _ORDERS_DRAWN)


def _repeats(orders: Rows, within: int) -> Rows:
    """For each order, the pairs of equal labels that are at most `within` trials apart."""
    pairs = [np.sum(orders[:, gap:] == orders[:, :-gap], axis=1) for gap in range(1, within + 1)]
    return np.sum(pairs, axis=0)


def _cut_at_repeats(orders: Rows) -> Rows:
    """For each order, blocks that end just before a label would come twice."""
    every, blocks = np.arange(len(orders)), np.empty_like(orders)
    last_in, block = np.full((len(orders), orders.max() + 1), -1), np.zeros(len(orders), np.intp)
    for trial, labels in enumerate(orders.T):
        block += last_in[every, labels] == block
        blocks[:, trial] = last_in[every, labels] = block
    return blocks
