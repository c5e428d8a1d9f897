"""`bci-synth export`: a session as NWB."""

from pathlib import Path
from typing import Annotated

import typer

from bci_synth.cli.options import SummaryOption


def export(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session's folder.")],
    nwb: Annotated[Path, typer.Option(metavar="FILE", help="The NWB file to make.")],
    subject: Annotated[str | None, typer.Option(help="The participant's pseudonym.")] = None,
    out: SummaryOption = None,
) -> None:
    """Write a session's signals, trials, decoded output and sound as an NWB file."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.io.sessions.export import export_nwb

    folder = make_output_folder(out, "export") if out else None
    size = export_nwb(session, nwb, subject=subject).stat().st_size
    if folder:
        write_summary(folder, {"session": session, "nwb": nwb, "bytes": size})
    print(f"Wrote {nwb} ({size / 1e6:.1f} MB).")
