"""`bci-synth export`: a session as NWB."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_synth.cli.display import progress_bars
from bci_synth.cli.options import SummaryOption

if TYPE_CHECKING:
    from bci_synth.sharing.disclosure import Disclosure


def export(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session's folder.")],
    nwb: Annotated[Path, typer.Option(metavar="FILE", help="The NWB file to make.")],
    subject: Annotated[str | None, typer.Option(help="The participant's pseudonym.")] = None,
    deidentify: Annotated[
        bool,
        typer.Option(
            "--deidentify",
            help="Leave out the microphone and its leaks, names, notes, paths and the date.",
        ),
    ] = False,
    out: SummaryOption = None,
) -> None:
    """Write a session's signals, trials, decoded output and sound as an NWB file."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.sharing.export import export_session

    folder = make_output_folder(out, "export") if out else None
    with progress_bars() as progress:
        disclosure = export_session(session, nwb, subject, deidentify, progress)
    size = nwb.stat().st_size
    if folder:
        summary = {"session": session, "nwb": nwb, "bytes": size}
        write_summary(folder, summary | {"deidentified": disclosure and disclosure._asdict()})
    print(f"Wrote {nwb} ({size / 1e6:.1f} MB).")
    if disclosure:
        _print_disclosure(disclosure)


def _print_disclosure(disclosure: "Disclosure") -> None:
    lists = {
        "Removed": disclosure.removed,
        "The channels that sound leaks into": disclosure.leaking_channels,
        "This may still identify someone": disclosure.may_identify,
        "The texts to read before you share it": disclosure.own_texts,
    }
    for heading, lines in lists.items():
        if lines:
            print(f"\n{heading}:", *lines, sep="\n- ")
