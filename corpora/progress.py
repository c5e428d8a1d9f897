"""How long jobs report their progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]  # the step's name, how much is done, and of how much


def no_progress(step: str, done: int, total: int) -> None:
    """For callers that show none."""
