"""Phrases that messages and reports share."""

from collections.abc import Sequence


def some_names(names: Sequence[str], most: int = 6) -> str:
    """A list short enough for a sentence."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def quoted(phoneme: str | None, text: str | None) -> str:
    """What a trial asks for."""
    return f'"{text}"' if text else f"/{phoneme}/"
