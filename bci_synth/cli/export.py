"""`bci-synth export`: a session as NWB, or a decoder's training data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_synth.cli.display import progress_bars
from bci_synth.cli.options import SummaryOption
from corpora.errors import InputError

if TYPE_CHECKING:
    from bci_synth.sharing.disclosure import Disclosure


def export(
    session: Annotated[
        Path,
        typer.Argument(
            metavar="SESSION", help="A session's folder. For training data, also a calibration's."
        ),
    ],
    nwb: Annotated[Path | None, typer.Option(metavar="FILE", help="The NWB file to make.")] = None,
    training_data: Annotated[
        Path | None,
        typer.Option(metavar="FILE.npz", help="Write the features and their aligned targets."),
    ] = None,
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
    """Write a session as an NWB file, or the training data for a model of your own."""
    from bci_synth.core.outputs import make_output_folder, write_summary

    if (file := nwb or training_data) is None or (nwb and training_data):
        raise InputError("Say what to write: either --nwb FILE or --training-data FILE.npz.")
    if training_data and (deidentify or subject):
        raise InputError("--deidentify and --subject only go with --nwb.")
    folder, disclosure = make_output_folder(out, "export") if out else None, None
    if training_data:
        from bci_synth.loop.offline.training_data import export_training_data

        export_training_data(session, file)
    else:
        from bci_synth.sharing.export import export_session

        with progress_bars() as progress:
            disclosure = export_session(session, file, subject, deidentify, progress)
    size = file.stat().st_size
    if folder:
        summary = {"session": session, "nwb": nwb, "training_data": training_data, "bytes": size}
        write_summary(folder, summary | {"deidentified": disclosure and disclosure._asdict()})
    print(f"Wrote {file} ({size / 1e6:.1f} MB).")
    if disclosure:
        _print_disclosure(disclosure)


def _print_disclosure(disclosure: "Disclosure") -> None:
    lists = {
        "Removed": disclosure.removed,
        "The channels that were left out for a leak": disclosure.leaking_channels,
        "This may still identify someone": disclosure.may_identify,
        "The texts to read before you share it": disclosure.own_texts,
    }
    for heading, lines in lists.items():
        if lines:
            print(f"\n{heading}:", *lines, sep="\n- ")
