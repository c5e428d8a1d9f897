"""Distances between sequences of labels."""

from collections.abc import Hashable, Sequence

import numba
import numpy as np
from numpy.typing import NDArray


def edit_distance(
    first: Sequence[Hashable], second: Sequence[Hashable], swaps: bool = False
) -> int:
    """Levenshtein's distance; with `swaps`, exchanging two neighbours also counts as one edit."""
    codes: dict[Hashable, int] = {}
    a = np.array([codes.setdefault(label, len(codes)) for label in first], np.int64)
    b = np.array([codes.setdefault(label, len(codes)) for label in second], np.int64)
    return _count_edits(a, b, swaps)


@numba.njit(cache=True)
def _count_edits(a: NDArray[np.int64], b: NDArray[np.int64], swaps: bool) -> int:
    cost = np.empty((len(a) + 1, len(b) + 1), np.int32)
    for i in range(len(a) + 1):
        for j in range(len(b) + 1):
            if i == 0 or j == 0:
                cost[i, j] = i + j
                continue
            best = min(cost[i - 1, j], cost[i, j - 1]) + 1
            best = min(best, cost[i - 1, j - 1] + (a[i - 1] != b[j - 1]))
            if swaps and i > 1 and j > 1 and a[i - 1] == b[j - 2] and a[i - 2] == b[j - 1]:
                best = min(best, cost[i - 2, j - 2] + 1)
            cost[i, j] = best
    return int(cost[len(a), len(b)])
