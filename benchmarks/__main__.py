"""Measure one part of docs/measurements.md, and write its table there.

python -m benchmarks PART

A part is a module of this folder with a function `table`, which returns the table's rows.
"""

import argparse
import re
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "measurements.md"


def as_markdown(rows):
    """Each row is a dict from heading to cell."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [[str(row.get(heading, "")) for heading in headings] for row in rows]
    lines = [headings, ["---"] * len(headings), *cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def with_table(page, part, table):
    """The page with this part's table replaced, or added at its end."""
    start, end = f"<!-- table: {part} -->", "<!-- end of table -->"
    block = f"{start}\n\n{table}\n{end}"
    if start not in page:
        return f"{page}\n{block}\n"
    return re.sub(f"{re.escape(start)}.*?{end}", lambda _: block, page, count=1, flags=re.DOTALL)


def parts():
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [path.stem for path in modules if "\ndef table()" in path.read_text("utf-8")]


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts())
    parser.add_argument("--page", type=Path, default=PAGE, help="write into this file instead")
    arguments = parser.parse_args()
    table = as_markdown(import_module(f"benchmarks.{arguments.part}").table())
    print(table)
    page = arguments.page.read_text("utf-8") if arguments.page.exists() else ""
    arguments.page.write_text(with_table(page, arguments.part, table), "utf-8")


if __name__ == "__main__":
    main()
