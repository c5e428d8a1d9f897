"""The files that listeners send back, in whatever state they come."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, Field

from bci_synth.core.stored import check_version
from bci_synth.core.wording import counted
from bci_synth.listening.key import FORMAT_VERSION, Key
from corpora.errors import InputError
from corpora.text_files import read_text

LONGEST_ANSWER = 1000  # characters; a text has 500 at most


class Answer(BaseModel):
    clip: int = Field(ge=1)  # its place on the listener's page
    answer: str = Field(max_length=LONGEST_ANSWER)
    plays: int = Field(ge=0, lt=2**31)


class _Saved(BaseModel):
    format_version: int
    test: str
    listener: str
    answers: list[Answer]


class Returned(NamedTuple):
    path: Path
    answers: list[Answer]


def read_answers(paths: Sequence[Path], key: Key) -> tuple[dict[str, Returned], dict[Path, str]]:
    """One file for each listener who answered, and why each other file was left out.

    Of several files from one page, the fullest is taken, and of those the first that was given.
    """
    found: dict[str, list[Returned]] = {}
    left_out: dict[Path, str] = {}
    for path in _files(paths):
        try:
            saved = _read(path, key)
        except InputError as error:
            left_out[path] = str(error)
        else:
            found.setdefault(saved.listener, []).append(Returned(path, saved.answers))
    taken = {}
    for listener, files in sorted(found.items()):
        taken[listener], *others = sorted(files, key=lambda file: -len(file.answers))
        left_out |= {other.path: _why_not(other, taken[listener]) for other in others}
    return taken, left_out


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    seen = set()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give the listeners' files, or their folder.")
        # Mail programs add .txt to a name, and macOS adds hidden files to a folder.
        inside = sorted(path.rglob("[!.]*.[jJ][sS][oO][nN]*")) if path.is_dir() else [path]
        for file in inside:
            is_ours = path.is_dir() and file.name in ("key.json", "summary.json")
            if file.is_file() and not is_ours and file.resolve() not in seen:
                seen.add(file.resolve())
                yield file


def _read(path: Path, key: Key) -> _Saved:
    text = read_text(path)
    if path.suffix.lower() in (".html", ".htm"):
        raise InputError("It is a page, which holds no answers. Ask for the file that it saves.")
    try:
        content = json.loads(text)
        check_version(content, FORMAT_VERSION, path)
        saved = _Saved.model_validate(content)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            "It is damaged, or no file of answers. The listener can open the page again in the "
            "same browser, and save it anew."
        ) from None
    if saved.test != key.test:
        raise InputError("It answers another test. Score it with that test's folder.")
    if not _fits_its_page(saved, key):
        raise InputError("Its answers do not fit its page, so it was edited. Ask for it anew.")
    if not saved.answers:
        raise InputError("It holds no answer yet.")
    return saved


def _fits_its_page(saved: _Saved, key: Key) -> bool:
    items = dict(enumerate(key.listeners.get(saved.listener, ()), 1))
    places = [answer.clip for answer in saved.answers]
    if not items or len(set(places)) < len(places) or not set(places) <= set(items):
        return False
    return not key.choices or all(a.answer in items[a.clip].options for a in saved.answers)


def _why_not(other: Returned, taken: Returned) -> str:
    if all(answer in taken.answers for answer in other.answers):
        return f"Its answers are also in {taken.path}."
    return (
        f"It is from the same page as {taken.path}, but has {counted(len(other.answers), 'answer')}"
        " of its own. Two people had that page, or one took the test twice. If this is the file "
        "that should count, leave the other one out."
    )
