"""Names of a user's own code and networks, and the rule on which of them may be loaded.

Sessions, decoders and settings files are passed between labs, so opening one must never run code
that it names. Only a `Named` is loaded, and only what the user gives to a command becomes one.
Storing it leaves a plain string, which is refused.
"""

import importlib
import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PureWindowsPath
from types import ModuleType
from typing import Any

from corpora.errors import InputError

_CODE = re.compile(r"(?P<place>.+\.py|[^\W\d][\w.]*):(?P<name>[^\W\d]\w*)")
_PACKAGE = Path(__file__).parents[1]
_SETTINGS = (("decoder", "model"), ("audio", "synthesiser"))


class Named(str):
    """A name that the user gave to this command. It remembers where to look, for our workers."""

    folder: Path
    search_path: tuple[str, ...]


def is_code(name: str) -> bool:
    """Whether it is FILE.py:NAME or MODULE:NAME."""
    return _CODE.fullmatch(name) is not None


def is_network(name: str) -> bool:
    return name.lower().endswith(".onnx")


def is_own(name: str) -> bool:
    return is_code(name) or is_network(name)


def is_same(one: str, other: str) -> bool:
    """Whether two names may mean the same model. Its file may have moved to another folder."""
    names = (PureWindowsPath(each).name for each in (one, other))  # it splits at both slashes
    return len({name.replace(".py:", ":") for name in names}) == 1


def named(name: Any) -> Any:
    """A `Named`, if this is the name of code or of a network. Anything else stays as it is."""
    if isinstance(name, Named) or not (isinstance(name, str | Path) and is_own(str(name).strip())):
        return name
    own = Named(str(name).strip())
    own.folder, own.search_path = Path.cwd(), tuple(sys.path)
    return own


def named_by_user(changes: Mapping[str, Any] | None) -> dict[str, Any]:
    """For settings that come straight from a user's flags or arguments, and never from a file."""
    table = dict(changes or {})
    for part, setting in _SETTINGS:
        if isinstance(inner := table.get(part), Mapping) and setting in inner:
            table[part] = {**inner, setting: named(inner[setting])}
    return table


def file_of(name: Named, path: str) -> Path:
    if not (file := name.folder / Path(path).expanduser()).is_file():
        raise InputError(f"There is no file {path}. Check the name {name}.")
    return file.resolve()


def load_named(name: str, flag: str) -> Any:
    """The object of that name. `flag` is the option with which a user names it."""
    if not isinstance(name, Named):
        raise InputError(
            f"This needs the code {name}, and no stored file or settings file may run code. If "
            f"you trust it, name it yourself: {flag} {name}"
        )
    place, _, attribute = name.rpartition(":")
    file = file_of(name, place) if place.endswith(".py") else None
    folder = file.parent if file else name.folder
    sys.path += [path for path in (*name.search_path, str(folder)) if path not in sys.path]
    with running(name, "could not be loaded"):
        module = _run_file(file, file.read_bytes()) if file else importlib.import_module(place)
    sys.modules[module.__name__] = module  # another file of the same name may have had its place
    if module.__name__ == "__main__":
        raise InputError(f"Our workers cannot import {name}. Name its file: FILE.py:{attribute}.")
    if not hasattr(module, attribute):
        raise InputError(f"{place} has nothing called {attribute}. Check the name {name}.")
    return getattr(module, attribute)


@contextmanager
def running(name: str, failure: str) -> Iterator[None]:
    """Turn whatever the user's code raises into a message that says where it did."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} {failure}: {describe_error(error)}") from error


def describe_error(error: BaseException) -> str:
    """With the last place in the user's own code, or else the first in a library of theirs."""
    calls = traceback.extract_tb(error.__traceback__)
    ours = (str(_PACKAGE), "<frozen", str(Path(importlib.__file__).parents[1] / "contextlib"))
    others = [call for call in calls if not call.filename.startswith(ours)]
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    written = [call for call in others if not call.filename.startswith(libraries)]
    theirs = next(iter(written[-1:] + others), None)
    where = f" ({Path(theirs.filename).name}, line {theirs.lineno})" if theirs else ""
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.'):.300}{where}."


@cache
def _run_file(file: Path, source: bytes) -> ModuleType:
    """Under a name that cannot hide a library's, and that is the same wherever the file lies."""
    module = ModuleType("_own_" + re.sub(r"\W", "_", file.stem))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # dataclasses look their module up while it runs
    exec(compile(source, file, "exec"), vars(module))
    return module
