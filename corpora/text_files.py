"""The one place where the bytes of a user's file become text."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from corpora.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western words never have four accented letters in a row. Other scripts, misread, always do.
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f\xa0]{4}")
_MOST_KEY_PARTS = 32
_NOT_IN_A_KEY = re.compile(r"""'[^']*'|"(?:[^"\\]|\\.)*+"?|#.*|(?<![\w.])\d+\.\d[\de]*+(?![\w.])""")


class Verbatim(str):
    """A text that is read aloud unprepared, so that the sessions of version 0.2.0 replay."""


def read_bytes(path: Path | str, most: int = -1) -> bytes:
    """A file's content, or its first `most` bytes."""
    try:
        with Path(path).open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_text(path: Path | str) -> str:
    """A text file's content, decoded as `decode_text` does."""
    return decode_text(read_bytes(path, MAX_TEXT_BYTES + 1), str(path))


def decode_text(data: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Western Windows text. `source` names it in errors.

    The result has no byte-order mark, ends its lines with "\\n" and has composed accents (NFC).
    """
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"{source} is larger than {MAX_TEXT_BYTES // 2**20} MB, the limit for text files. "
            "Check that it is the right file, or split it."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source} is a workbook or an archive. Save it as CSV or plain text.")
    declared = _declared_encoding(data)
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        western = None if declared else _as_western(data)
        if western is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source}, line {line}: cannot tell how this text is encoded. Save it as UTF-8."
            ) from error
        text = western
    if "\0" in text:
        raise InputError(f"{source} holds NUL bytes, so it is not plain text. Save it as UTF-8.")
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError, also for a deep key: tomllib's memory grows with its depth squared."""
    for number, line in enumerate(text.split("\n"), 1):
        if _NOT_IN_A_KEY.sub("", line).count(".") > _MOST_KEY_PARTS:
            raise ValueError(f"a name has more than {_MOST_KEY_PARTS} parts (at line {number})")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply") from None


def _declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: Latin text leaves most of every other byte zero.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def _as_western(data: bytes) -> str | None:
    """The text in Windows-1252, unless it is damaged UTF-8 or in another script's code page."""
    if not data.decode("utf-8", "ignore").isascii():
        return None
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    return None if _OTHER_SCRIPT.search(text) else text
