"""What several commands show in the terminal."""

import os
import shlex
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_synth.core.own_code import is_code, is_network
from corpora.progress import Progress


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each step on a terminal, and a line for each step in a log."""
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    with rich.progress.Progress(console=console, disable=not console.is_terminal) as bars:
        tasks = {}

        def advance(step: str, done: int, total: int) -> None:
            if step not in tasks:
                tasks[step] = bars.add_task(step)
                if bars.disable:
                    console.print(f"{step}...")
            bars.update(tasks[step], completed=done, total=total)

        yield advance


def print_notes(notes: Iterable[str]) -> None:
    """What a recording or a source had to guess or leave out."""
    for note in dict.fromkeys(notes):
        print(f"Note: {note}")


def print_verdict(verdict: str, findings: Iterable[str], simulated: bool) -> None:
    print(f"Simulated data. {verdict}" if simulated else verdict)
    for finding in findings:
        print(f"- {finding}")


def as_typed(argument: Path | str) -> str:
    """For a command that we print, so that it can be pasted."""
    text = str(argument)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def naming(model: str, is_stored: bool = True) -> str:
    """The option that a later command needs for a user's own model, which no file can name.

    A network `is_stored` whole in a decoder, and then needs no name.
    """
    is_needed = is_code(model) or (is_network(model) and not is_stored)
    return f" --model {as_typed(model)}" if is_needed else ""
