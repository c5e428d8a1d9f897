"""`bci-synth replay`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_synth.cli.options import (
    ConfigOption,
    MapperOption,
    ModelOption,
    OutOption,
    ProfileOption,
    SetOption,
    SynthesiserOption,
    TargetsOption,
    settings_changes,
)


def replay(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="The folder of a run.")],
    config: ConfigOption = None,
    profile: ProfileOption = None,
    model: ModelOption = None,
    targets: TargetsOption = None,
    mapper: MapperOption = None,
    synthesiser: SynthesiserOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
) -> None:
    """Recompute a session and compare it, or try other settings on it."""
    from bci_synth.loop.offline import replay as replaying
    from bci_synth.settings_file import read_settings_table
    from bci_synth.settings_layers import merge

    flags = {
        "profile": profile,
        "decoder.model": model,
        "decoder.targets": targets,
        "decoder.mapper": mapper,
        "audio.synthesiser": synthesiser,
    }
    changes = merge(read_settings_table(config), settings_changes(assignments, flags))
    summary = replaying.replay(session, changes, out)
    is_recomputed = "first_difference_s" in summary
    if not is_recomputed:
        print(f"With these settings: {summary['verdict']}")
    elif summary["identical"]:
        print(f"Identical: {summary['duration_s']:g} s of decoded frames and sound, bit for bit.")
        print(summary["verdict"])
    else:
        print(
            f"Not identical from {summary.get('first_difference_s'):g} s on. Replay is exact on "
            "the machine and versions in the session's session.json, if its files are unchanged."
        )
    print(f"Saved in {summary['folder']}.")
    if is_recomputed and not summary["identical"]:
        raise typer.Exit(1)
