"""`bci-synth info`: what is in a recording."""

import json
from pathlib import Path
from typing import Annotated

import typer

from bci_synth.cli.options import RecordingArgument
from corpora.errors import InputError

KindOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=KIND",
        help="Take a channel as ecog, micro, microphone, trigger or other. Repeat for more.",
    ),
]
SummaryOption = Annotated[Path | None, typer.Option(help="A new folder to write summary.json to.")]


def parse_kinds(pairs: list[str] | None) -> dict[str, str]:
    kinds = {}
    for pair in pairs or []:
        name, _, kind = pair.rpartition("=")
        if not name:
            raise InputError(f"--kind takes NAME=KIND, such as ainp1=microphone, not {pair!r}.")
        kinds[name.strip()] = kind.strip().lower()
    return kinds


def info(
    recording: RecordingArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    channels: Annotated[bool, typer.Option("--channels", help="List every channel.")] = False,
    kind: KindOption = None,
    out: SummaryOption = None,
) -> None:
    """Show a recording's streams, channels and markers."""
    from bci_synth.outputs import make_output_folder, write_summary
    from bci_synth.sources.formats import open_recording
    from bci_synth.sources.formats.overview import overview, overview_lines

    opened = open_recording(recording, parse_kinds(kind))
    if out:
        write_summary(make_output_folder(out, "info"), overview(opened))
    if as_json:
        print(json.dumps(overview(opened), indent=2))
    else:
        print("\n".join(overview_lines(opened, every_channel=channels)))
