"""The texts that a protocol cues: one of our lists, or the user's."""

import csv
import io
import re
import unicodedata
from pathlib import Path

from corpora.errors import InputError
from corpora.text_files import read_text

_LONGEST = 500
_HEADING = re.compile(
    r"(text|texte|sentence|phrase|word|mot|prompt|stimulus|utterance|transcript|transcription)s?",
    re.IGNORECASE,
)
_MOST_TITLE_LINES = 5
_NO_TEXT = re.compile(r"\S*\d\S*|")  # an empty cell, a number, or a name such as s01

_Rows = list[tuple[int, list[str]]]  # the cells of each, with its line in the file


def built_in_list(name: str, language: str) -> Path:
    path = Path(__file__).with_name("texts") / f"{name}_{language.lower().partition('-')[0]}.txt"
    if not path.is_file():
        raise InputError(
            f"There are lists of {name} in en and fr, but none in {language!r}. "
            "Give your own with --texts FILE."
        )
    return path


def read_text_list(path: Path) -> tuple[str, ...]:
    """A text a line, or a spreadsheet's column of them.

    Empty lines, those that begin with # and repeats are passed over.
    """
    try:
        numbered = _entries(path)
    except csv.Error as error:
        raise InputError(f"{path} is no list of texts ({error}). Give each text a line.") from error
    lines = [" ".join(entry.split()) for _, entry in numbered]
    for (number, _), line in zip(numbered, lines, strict=True):
        if len(line) > _LONGEST:
            raise InputError(
                f"{path}, line {number} has over {_LONGEST} characters. Give each text a line."
            )
        if any(unicodedata.category(character) == "Cc" for character in line):
            raise InputError(f"{path}, line {number} has control codes. Save it as plain text.")
    texts = tuple(dict.fromkeys(line for line in lines if line))
    if not texts:
        raise InputError(f"{path} holds no text. Give each text a line.")
    return texts


def _entries(path: Path) -> list[tuple[int, str]]:
    """Each text with its line. Sentences hold commas too, so a table must show that it is one."""
    text = re.sub(r"\Asep=.$", "", read_text(path), flags=re.MULTILINE)
    for delimiter in "\t;,|":
        rows = _rows(text, delimiter)
        if found := _under_heading(rows, path) or _without_heading(rows, path, delimiter):
            return found
    if path.suffix.lower() in (".csv", ".tsv"):
        entries = [(number, " ".join(cells).strip()) for number, cells in _rows(text, "\t")]
    else:
        lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
        entries = [(n, _unquoted(line)) for n, line in lines if line and not line.startswith("#")]
    # Among sentences, a heading stands out even below a title. Among words, it may be one of them.
    are_sentences = sum(" " in entry for _, entry in entries) >= len(entries) / 2
    top = _MOST_TITLE_LINES + 1 if are_sentences else int(path.suffix.lower() != ".txt")
    headings = [n for n, (_, entry) in enumerate(entries[:top], 1) if _HEADING.fullmatch(entry)]
    return entries[max(headings, default=0) :]


def _rows(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    rows = [(reader.line_num, cells) for cells in reader]
    return [(n, x) for n, x in rows if "".join(x).strip() and not re.match(r"#.", x[0].strip())]


def _under_heading(rows: _Rows, path: Path) -> list[tuple[int, str]]:
    for index, (_, header) in enumerate(rows[: _MOST_TITLE_LINES + 1]):
        columns = [n for n, cell in enumerate(header) if _HEADING.fullmatch(cell.strip())]
        body = rows[index + 1 :]
        is_table = len(header) > 1 and sum(len(cells) > 1 for _, cells in body) > len(body) / 2
        if not (columns and is_table):
            continue
        for line, cells in body:
            if any(map(str.strip, cells[len(header) :])):
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under {len(header)} headings. "
                    "Put its text in quotes."
                )
        # A column named "word" may number the texts in another.
        column = max(columns, key=lambda n: _count_texts(body, n))
        return [(line, cells[column]) for line, cells in body if column < len(cells)]
    return []


def _without_heading(rows: _Rows, path: Path, delimiter: str) -> list[tuple[int, str]]:
    """The one column of text. People put a space after a comma, and spreadsheets do not."""
    widths = {len(cells) for _, cells in rows}
    is_prose = delimiter != "\t" and any(x.startswith(" ") for _, row in rows for x in row[1:])
    if len(widths) != 1 or widths == {1} or is_prose:
        return []
    columns = [n for n in range(max(widths)) if _count_texts(rows, n) > len(rows) / 2]
    if len(columns) > 1:
        raise InputError(f"{path} has several columns of words. Head the one to be said: text")
    return [(line, cells[column]) for column in columns for line, cells in rows]


def _count_texts(rows: _Rows, column: int) -> int:
    return sum(
        column < len(cells) and not _NO_TEXT.fullmatch(cells[column].strip()) for _, cells in rows
    )


def _unquoted(line: str) -> str:
    """A spreadsheet puts a cell in quotes if it holds a comma, and doubles the quotes inside."""
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted[1].replace('""', '"') if quoted else line
