"""`bci-synth info`: what is in a recording."""

import json
from typing import Annotated

import typer

from bci_synth.cli.options import KindOption, RecordingArgument, SummaryOption, parse_kinds


def info(
    recording: RecordingArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    all_channels: Annotated[
        bool, typer.Option("--all-channels", help="List every channel.")
    ] = False,
    kind: KindOption = None,
    out: SummaryOption = None,
) -> None:
    """Show a recording's streams, channels and markers."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.io.formats import open_recording
    from bci_synth.io.formats.overview import overview, overview_lines

    opened = open_recording(recording, kinds=parse_kinds(kind))
    if out:
        write_summary(make_output_folder(out, "info"), overview(opened))
    if as_json:
        print(json.dumps(overview(opened), indent=2))
    else:
        print("\n".join(overview_lines(opened, every_channel=all_channels)))
