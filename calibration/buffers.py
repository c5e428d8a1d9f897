"""Training data, kept in equal shares for each phoneme."""

from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class BalancedBuffers(Generic[Item]):
    """One first-in, first-out buffer of `capacity` frames for each label (Roussel 2021, 7.2.6.4).

    However often a phoneme is practised, it can never push out another.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._buffers: dict[str, deque[tuple[Item, int]]] = {}

    def add(self, label: str, item: Item, frames: int) -> list[Item]:
        """Store an item that is `frames` long, and return the old ones that made room for it."""
        buffer = self._buffers.setdefault(label, deque())
        buffer.append((item, frames))
        evicted = []
        while len(buffer) > 1 and sum(length for _, length in buffer) > self._capacity:
            evicted.append(buffer.popleft()[0])
        return evicted

    def __iter__(self) -> Iterator[Item]:
        return (item for buffer in self._buffers.values() for item, _ in buffer)
