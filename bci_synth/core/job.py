"""Slow work, as a worker process takes it."""

from collections.abc import Sequence
from typing import Protocol

from corpora.progress import Progress, no_progress


class Job(Protocol):
    def handle(self, messages: Sequence[object]) -> Sequence[object]:
        """Deal with all that has come since the last call."""

    def finish(
        self, messages: Sequence[object], progress: Progress = no_progress
    ) -> Sequence[object]:
        """The same for the last time, which somebody waits for."""
