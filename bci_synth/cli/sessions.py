"""`bci-synth sessions`: the sessions in a folder, side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bci_synth.cli.display import print_verdict
from bci_synth.cli.options import OutOption

_WIDEST = 32


def sessions(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="It holds the sessions, at any depth.")
    ],
    out: OutOption = None,
) -> None:
    """List the sessions in a folder, and chart their score and response time over the days."""
    from bci_synth.core.outputs import make_output_folder
    from bci_synth.loop.reports.listing import list_sessions
    from bci_synth.loop.reports.week_report import TABLE, overview_row, write_week
    from bci_synth.report.page import PAGE

    listed, unreadable = list_sessions(folder)
    out = make_output_folder(out, "sessions")
    summary = write_week(folder, listed, unreadable, out)
    rows = [overview_row(session) for session in listed]
    if len({session.outcome.simulated for session in listed}) > 1:  # else the verdict says it
        for row, session in zip(rows, listed, strict=True):
            row["Data"] = "simulated" if session.outcome.simulated else "real"
    if rows:
        _print_table(rows)
    print_verdict(summary["verdict"], summary["findings"], simulated=False)
    print(f"Report: {out / PAGE}\nTable:  {out / TABLE}")


def _print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    columns = [
        [name, *(_in_one_line(row[name]) for row in rows)]
        for name in rows[0]
        if any(row[name] for row in rows)
    ]
    widths = [max(map(len, column)) for column in columns]
    for line in zip(*columns, strict=True):
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    print()


def _in_one_line(cell: Any) -> str:
    text = "-" if cell is None else " ".join(str(cell).split())
    return text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}..."
