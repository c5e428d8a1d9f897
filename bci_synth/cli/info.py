"""`bci-synth info`: what is in a recording."""

import json
from typing import Annotated

import typer

from bci_synth.cli.display import print_notes
from bci_synth.cli.options import (
    ConfigOption,
    KindOption,
    RecordingArgument,
    SetOption,
    SummaryOption,
    parse_kinds,
    settings_changes,
)


def info(
    recording: RecordingArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    all_channels: Annotated[
        bool, typer.Option("--all-channels", help="List every channel.")
    ] = False,
    kind: KindOption = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    out: SummaryOption = None,
) -> None:
    """Show a recording's streams, channels, markers and trigger codes."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.io.formats import open_recording
    from bci_synth.io.formats.overview import overview, overview_lines
    from bci_synth.settings_file import load_settings

    changes = settings_changes(assignments, {"input.kinds": parse_kinds(kind) or None})
    settings = load_settings(config, changes).input
    opened = open_recording(recording, kinds=settings.kinds, codes=settings.codes)
    summary = overview(opened)
    if out:
        write_summary(make_output_folder(out, "info"), summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print("\n".join(overview_lines(opened, summary, every_channel=all_channels)))
        print_notes(summary["notes"])
