"""Phrases that messages and reports share."""

from collections.abc import Sequence
from textwrap import shorten


def some_names(names: Sequence[str], most: int = 6) -> str:
    """A list short enough for a sentence."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"


def clock(time_s: float) -> str:
    """Minutes and seconds, as in 12:05."""
    return "{}:{:02d}".format(*divmod(int(time_s), 60))


def duration(duration_s: float) -> str:
    return f"{duration_s:.0f} s" if duration_s < 120 else f"{duration_s / 60:.0f} min"


def quoted(phoneme: str | None, text: str | None) -> str:
    """What a trial asks for."""
    return f'"{shorten(text, 200, placeholder=" ...")}"' if text else f"/{phoneme}/"


def percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.0%}"


def percent_range(limits: tuple[float, float] | None) -> str | None:
    return limits and f"{100 * limits[0]:.0f}–{limits[1]:.0%}"
