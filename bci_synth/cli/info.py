"""`bci-synth info`: what is in a recording."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_synth.cli import options
from bci_synth.cli.display import print_notes

if TYPE_CHECKING:  # --help must not wait for NumPy
    from bci_synth.io.sessions.log import SessionLog


def info(
    recording: options.RecordingArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    all_channels: Annotated[
        bool, typer.Option("--all-channels", help="List every channel.")
    ] = False,
    kind: options.KindOption = None,
    config: options.ConfigOption = None,
    assignments: options.SetOption = None,
    out: options.SummaryOption = None,
) -> None:
    """Show a recording's streams, channels, markers and trigger codes, and a session's notes."""
    from bci_synth.core.outputs import make_output_folder, write_summary
    from bci_synth.io.formats.opening import open_recording, session_folder
    from bci_synth.io.formats.overview import overview, overview_lines
    from bci_synth.io.sessions.layout import raw_path
    from bci_synth.io.sessions.log import open_log, with_earlier_parts
    from bci_synth.loop.reports.identity import identity, identity_lines
    from bci_synth.settings_file import load_settings

    flags = {"input.kinds": options.parse_kinds(kind) or None}
    changes = options.settings_changes(assignments, flags)
    settings = load_settings(config, changes).input
    session = open_log(folder) if (folder := session_folder(recording)) else None
    if session and not raw_path(session.folder, 0).exists():  # never kept, or since deleted
        summary, lines = _without_samples(session)
    else:
        opened = open_recording(recording, kinds=settings.kinds, codes=settings.codes)
        summary = overview(opened)
        lines = list(overview_lines(opened, summary, every_channel=all_channels))
    if session:
        parts = with_earlier_parts(session)
        summary["session"] = identity(parts)
        lines[1:1] = ["", *identity_lines(parts)]
    if out:
        write_summary(make_output_folder(out, "info"), summary)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print("\n".join(lines))
        print_notes(summary["notes"])


def _without_samples(session: "SessionLog") -> tuple[dict[str, Any], list[str]]:
    name, simulated = session.folder.resolve().name, session.header["simulated"]
    summary = {
        "source": name,
        "simulated": simulated,
        "duration_s": session.duration_s,
        "notes": ["This session has no raw samples, so it cannot be replayed or evaluated."],
    }
    remark = " (simulated data)" if simulated else ""
    return summary, [f"{name}: {session.duration_s:.6g} s{remark}"]
