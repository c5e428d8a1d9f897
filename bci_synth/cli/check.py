"""`bci-synth check`: are the signals fit to decode from?"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from bci_synth.cli import options
from bci_synth.cli.display import print_notes, print_verdict
from corpora.errors import InputError

_MOST_PRINTED = 20


def check(
    recording: Annotated[
        Path | None,
        typer.Argument(metavar="[RECORDING]", help="A recording, or a session's folder."),
    ] = None,
    microphone: options.MicrophoneOption = None,
    lsl: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Check a live stream instead. Repeatable."),
    ] = None,
    peer: options.PeerOption = None,
    duration_s: Annotated[
        float, typer.Option(min=1, max=600, help="Seconds to listen to --lsl.")
    ] = 10.0,
    reference: Annotated[
        Literal["none", "median", "mean", "regression"],
        typer.Option(help="Test the contamination that this reference leaves."),
    ] = "none",
    kind: options.KindOption = None,
    config: options.ConfigOption = None,
    out: options.OutOption = None,
) -> None:
    """Find bad channels, artifacts, and sound that leaks into the electrodes."""
    from bci_synth.core.outputs import make_output_folder, refuse_used_folder
    from bci_synth.io.formats.opening import open_recording
    from bci_synth.quality.check import check_signals
    from bci_synth.quality.microphone import choose_microphone
    from bci_synth.quality.report import write_check
    from bci_synth.settings_file import load_settings

    if bool(recording) == bool(lsl):
        raise InputError("Give either a recording or --lsl NAME.")
    if lsl and microphone and Path(microphone).is_file():
        raise InputError(
            f"{microphone} cannot be in step with a live stream, so it would show no leak. Give "
            "--microphone a channel, and name its stream with --lsl too."
        )
    changes = {"kinds": options.parse_kinds(kind), **({"lsl_peers": peer} if peer else {})}
    settings = load_settings(config, {"input": changes}).input
    refuse_used_folder(out)
    if recording:
        opened = open_recording(recording, kinds=settings.kinds)
        sound = choose_microphone(recording, opened, microphone)
    else:
        from bci_synth.io.lsl.source import capture

        opened, sound = capture(lsl or [], duration_s, settings), microphone
    result = check_signals(opened, microphone=sound, reference=reference)
    page = write_check(result, make_output_folder(out, "check"))

    _, verdict, findings = result.conclusion()
    print_verdict(verdict, findings, opened.simulated)
    for name, reason in list(result.bad_channels.items())[:_MOST_PRINTED]:
        print(f"    {name}: {reason}")
    print_notes(result.recording.notes)
    print(f"Report: {page}")
    if result.has_exclusions:
        print(f"Settings that leave the faults out: {page.with_name('settings.toml')}")
