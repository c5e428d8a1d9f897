"""The texts that a protocol cues: one of our lists, or the user's."""

import unicodedata
from pathlib import Path

from corpora.errors import InputError
from corpora.text_files import read_text

_LONGEST = 500


def built_in_list(name: str, language: str) -> Path:
    path = Path(__file__).with_name("texts") / f"{name}_{language}.txt"
    if not path.is_file():
        raise InputError(
            f"There are lists of {name} in en and fr, but none in {language!r}. "
            "Give your own with --texts FILE."
        )
    return path


def read_text_list(path: Path) -> tuple[str, ...]:
    """A text a line. Empty lines, those that begin with # and repeats are passed over."""
    lines = [" ".join(line.split()) for line in read_text(path).splitlines()]
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST:
            raise InputError(
                f"{path}, line {number} has over {_LONGEST} characters. Give each text a line."
            )
        if any(unicodedata.category(character) == "Cc" for character in line):
            raise InputError(f"{path}, line {number} has control codes. Save it as plain text.")
    texts = tuple(dict.fromkeys(line for line in lines if line and not line.startswith("#")))
    if not texts:
        raise InputError(f"{path} holds no text. Give each text a line.")
    return texts
