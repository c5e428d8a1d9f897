"""Delimited tables, as people and spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corpora.errors import InputError
from corpora.text_files import read_text

MAX_ROWS = 1_000_000
SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}

_DELIMITERS = "\t;,| "
_MAX_TITLE_ROWS = 50
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none"}
_HEADING = re.compile(r"(.*?)(?:[(\[]([^()\[\]]*)[)\]])?", re.DOTALL)  # "onset (s)"
_NUMBER = re.compile(r"([+-]?[\d.,]+(?:e[+-]?\d{1,3})?)([a-zµμ]*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or a thousand?
_PLAIN = [
    re.compile(rf"-?[0-9]{{1,20}}({mark}[0-9]*)?(e[+-]?[0-9][0-9]?)?") for mark in (r"\.", ",")
]
_RULE = re.compile(r"(?:[-=_]{2,})?")
_REMARK = re.compile(r"# \w")
_DECIMAL = re.compile(r"[+-]?[\d.,]*([.,])\d+")


@dataclass(frozen=True)
class Table:
    """Trimmed cells under a header. Columns are found whatever their case and spacing."""

    source: str
    columns: tuple[str, ...]  # as written, without a unit in brackets
    units: tuple[str, ...]  # "" where the header gives none
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]  # each row's line in the file
    delimiter: str

    def has(self, column: str) -> bool:
        return _key(column) in map(_key, self.columns)

    def texts(self, column: str) -> list[str]:
        """A column's cells, with "" for `n/a`."""
        index = self._index(column)
        return ["" if row[index].casefold() == "n/a" else row[index] for row in self.rows]

    def numbers(
        self, column: str, units: Mapping[str, float] | None = None, *, missing_ok: bool = False
    ) -> NDArray[np.float64]:
        """A column's finite numbers, with NaN for empty cells if `missing_ok`.

        `units` (such as `SECONDS`) gives the factor of each unit that a header or cell may state.
        """
        index = self._index(column)
        values = np.full(len(self.rows), np.nan)
        plain = _PLAIN[self._decimal_marks == {","}] if len(self._decimal_marks) == 1 else None
        factor = None  # of the header's unit, once a cell has shown that it is a known one
        for position, row in enumerate(self.rows):
            cell = row[index]
            try:
                if factor and plain and plain.fullmatch(cell):  # ten times as quick
                    values[position] = float(cell.replace(",", ".")) * factor
                elif cell.casefold() not in _MISSING:
                    values[position] = self._number(cell, self.units[index], units)
                    factor = (units or {}).get(_fold(self.units[index]), 1.0)
                elif not missing_ok:
                    raise ValueError("is missing. Fill it in, or remove the row")
            except ValueError as error:
                raise InputError(f"{self.where(position)}: {column} {cell!r} {error}.") from None
        return values

    def where(self, row: int) -> str:
        """The file and line of a row, to begin a message with."""
        return f"{self.source}, line {self.lines[row]}"

    def _index(self, column: str) -> int:
        found = [index for index, name in enumerate(self.columns) if _key(name) == _key(column)]
        if len(found) != 1:
            raise InputError(
                f"{self.source} needs one column named {column!r} and has {len(found)}. "
                f"Its columns are: {', '.join(self.columns)}."
            )
        return found[0]

    def _number(self, cell: str, header_unit: str, units: Mapping[str, float] | None) -> float:
        plain = re.sub(r"['’]|(?<=\d) (?=\d{3}|[a-zµμ])", "", _fold(cell).replace("−", "-"))
        match = _NUMBER.fullmatch(plain)
        try:
            value = float(self._with_point(match[1]) if match else "nan")
        except ValueError:
            value = math.nan
        if not match or not math.isfinite(value):
            raise ValueError("is not a number. Write it like 12.5")
        if _GROUPED.fullmatch(match[1]) and self._decimal_marks != {match[1][-4]}:
            raise ValueError(
                "could be a fraction or a number of thousands. "
                "Save the table with decimal points and no thousands separators"
            )
        unit = match[2] or (_fold(header_unit) if units else "")
        if unit and unit not in (units or {}):
            remedy = f"Use one of: {', '.join(units)}" if units else "Write the number alone"
            raise ValueError(f"is in {unit!r}, which is not a known unit here. {remedy}")
        return value * units[unit] if units and unit else value

    @staticmethod
    def _with_point(digits: str) -> str:
        if re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+\.\d+", digits):
            return digits.replace(",", "")
        if re.fullmatch(r"[+-]?\d{1,3}(\.\d{3})+,\d+", digits):
            digits = digits.replace(".", "")
        return digits.replace(",", ".")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks in use, judged by the numbers that can be read only one way."""
        cells = [cell for row in self.rows[:1000] for cell in row if _DECIMAL.fullmatch(cell)]
        clear = {max(".,", key=cell.rfind) for cell in cells if not _GROUPED.fullmatch(cell)}
        if clear:
            return clear
        # Spreadsheets separate with semicolons where the comma is their decimal mark.
        return {","} if self.delimiter == ";" and all("," in cell for cell in cells) else {"."}


def read_table(
    path: Path | str, required: Sequence[str], aliases: Mapping[str, str] | None = None
) -> Table:
    """Read a table whose header, perhaps below a title, names all the `required` columns.

    `aliases` maps other headings to ours, and applies only where ours is absent.
    """
    return parse_table(read_text(path), str(path), required, aliases)


def parse_table(
    text: str, source: str, required: Sequence[str], aliases: Mapping[str, str] | None = None
) -> Table:
    """As `read_table`, for decoded text."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS:,} rows, the limit. Split it.")
    try:
        delimiter, header_line, columns, units = _find_header(text, required, aliases or {}, source)
        body = [(line, row) for line, row in _rows(text, delimiter) if line > header_line]
    except csv.Error as error:
        raise InputError(f"{source} is not a table ({error}). Check its quotes.") from error
    if body and _is_units_row(body[0][1]):
        stated = [cell.strip("()[]-") for cell in body.pop(0)[1]] + [""] * len(units)
        units = [unit or other for unit, other in zip(units, stated, strict=False)]
    width = len(columns)
    has_quotes = '"' in text
    for line, row in body:
        if has_quotes and any(_holds_a_row(cell, delimiter, width) for cell in row):
            raise InputError(
                f"{source}, line {line}: a quote opens here and takes in the next rows. Close it."
            )
        if any(row[width:]):
            raise InputError(
                f"{source}, line {line}: {len(row)} cells under {width} headings. If numbers have "
                "decimal commas, separate the columns with tabs or semicolons."
            )
    kept = [index for index, name in enumerate(columns) if name]
    return Table(
        source,
        columns=tuple(columns[index] for index in kept),
        units=tuple(units[index] for index in kept),
        rows=tuple(row if len(row) == len(kept) == width else _cells(row, kept) for _, row in body),
        lines=tuple(line for line, _ in body),
        delimiter=delimiter,
    )


def write_table(path: Path | str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV, or TSV where the name says so. No text in it can run as a spreadsheet formula."""
    tabs = Path(path).suffix.lower() == ".tsv"
    # Excel needs the byte-order mark to show IPA; BIDS tools want none in a TSV.
    with Path(path).open("w", encoding="utf-8" if tabs else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter="\t" if tabs else ",", lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    later = cell.split("\n")[1:]
    return any(line[:1].isdigit() and line.count(delimiter) >= width - 1 for line in later)


def _cells(row: Sequence[str], columns: Sequence[int]) -> tuple[str, ...]:
    return tuple(row[index] if index < len(row) else "" for index in columns)


def _inert(cell: Any) -> Any:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "", _fold(heading)).lstrip("#")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each row that holds something, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    previous_line = 0
    for cells in reader:
        row = tuple(map(str.strip, cells))
        if not all(map(_RULE.fullmatch, row)) and not _REMARK.match(row[0]):
            yield previous_line + 1, row
        previous_line = reader.line_num


def _find_header(
    text: str, required: Sequence[str], aliases: Mapping[str, str], source: str
) -> tuple[str, int, list[str], list[str]]:
    """The delimiter, line, names and units of the first row that has every required column."""
    closest: list[str] = []
    fewest = list(required)
    for delimiter in _DELIMITERS:
        for line, row in islice(_rows(text[:100_000], delimiter), _MAX_TITLE_ROWS):
            parts = [match for cell in row if (match := _HEADING.fullmatch(cell))]
            names = [part[1].strip() for part in parts]
            for alias, name in aliases.items():
                keys = [_key(other) for other in names]
                if _key(name) not in keys and _key(alias) in keys:
                    names[keys.index(_key(alias))] = name
            missing = [name for name in required if _key(name) not in map(_key, names)]
            if not missing:
                return delimiter, line, names, [part[2] or "" for part in parts]
            if len(missing) < len(fewest) or not closest:
                closest, fewest = names, missing
    if not closest:
        raise InputError(f"{source} is empty. It needs the columns {', '.join(required)}.")
    raise InputError(
        f"{source} has no column named {', '.join(fewest)}. Its header must name "
        f"{', '.join(required)}; the closest row reads {' | '.join(closest)[:200]!r}."
    )


def _is_units_row(row: Sequence[str]) -> bool:
    known = {*SECONDS, *MILLIMETRES, "hz", ""}
    return all(_fold(cell).strip("()[]-") in known for cell in row)
