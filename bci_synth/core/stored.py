"""Opening the files that we wrote: refusing a newer format, and explaining a damaged one."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from corpora.errors import InputError
from corpora.text_files import read_text


def check_version(facts: Mapping[str, Any], newest: int, path: Path) -> None:
    """Refuse the `facts` read from `path` if a later release wrote them."""
    if facts["format_version"] > newest:
        raise InputError(
            f"{path} has format {facts['format_version']}, and this bci-synth reads up to "
            f"{newest}. Upgrade bci-synth."
        )


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """A JSON file of ours, unless a later release wrote it."""
    facts: dict[str, Any] = json.loads(read_text(path))
    check_version(facts, newest, path)
    return facts


def with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """One part's arrays, named so that they can share a file with other parts'."""
    return {f"{prefix}.{name}": value for name, value in arrays.items()}


def under_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """That part's arrays again."""
    start = f"{prefix}."
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}


@contextmanager
def reading(what: str, remedy: str = "Restore it from a copy.") -> Iterator[None]:
    """Turn whatever a damaged file raises into a message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{what} is damaged ({type(error).__name__}: {error}). {remedy}"
        ) from error
