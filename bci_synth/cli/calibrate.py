"""`bci-synth calibrate`."""

from typing import Annotated

import typer

from bci_synth.cli.display import progress_bars
from bci_synth.cli.options import (
    ConfigOption,
    EventsOption,
    KindOption,
    ModelOption,
    OutOption,
    ProfileOption,
    RecordingArgument,
    SetOption,
    TargetsOption,
    VoiceOption,
    parse_kinds,
    settings_changes,
)
from bci_synth.cli.run import print_problems


def calibrate(
    recording: RecordingArgument,
    events: EventsOption = None,
    config: ConfigOption = None,
    voice: VoiceOption = None,
    profile: ProfileOption = None,
    model: ModelOption = None,
    targets: TargetsOption = None,
    choose_lags: Annotated[
        bool, typer.Option("--choose-lags", help="Let held-out trials choose decoder.lags.")
    ] = False,
    assignments: SetOption = None,
    kind: KindOption = None,
    out: OutOption = None,
) -> None:
    """Fit a decoder from a recording, for `run --decoder`."""
    from bci_synth.loop.open_loop import calibrate_decoder

    flags = {
        "profile": profile,
        "voice": voice,
        "decoder.model": model,
        "decoder.targets": targets,
        "input.kinds": parse_kinds(kind) or None,
    }
    with progress_bars() as progress:
        summary = calibrate_decoder(
            recording,
            events,
            config,
            settings_changes(assignments, flags),
            choose_lags=choose_lags,
            out=out,
            progress=progress,
        )
    for note in summary["notes"]:
        print(note)
    if summary["bad_channels"]:
        print(f"Bad channels, left out: {', '.join(summary['bad_channels'])}.")
    print_problems(summary)
    simulated = " (simulated data)" if summary["simulated"] else ""
    phonemes = " ".join(summary["decoder"]["phonemes"] or ())
    print(f"Fitted on {summary['trials']} trials of /{phonemes}/{simulated}.")
    print(f"Use it with: bci-synth run --decoder {summary['folder']}")
    print(
        "A fit is no evidence of decoding: `bci-synth evaluate` tests that on the same recording."
    )
