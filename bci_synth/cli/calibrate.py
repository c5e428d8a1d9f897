"""`bci-synth calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from bci_synth.cli.display import as_typed, naming, progress_bars
from bci_synth.cli.options import (
    ConfigOption,
    KindOption,
    MapperOption,
    ModelOption,
    OutOption,
    ProfileOption,
    SetOption,
    SpeechOption,
    TablesOption,
    TargetsOption,
    VoiceOption,
    parse_kinds,
    settings_changes,
)
from bci_synth.cli.run import print_problems


def calibrate(
    recordings: Annotated[
        list[Path],
        typer.Argument(
            metavar="RECORDING...",
            help="Recordings, sessions' folders, or files or folders of binned features.",
        ),
    ],
    events: TablesOption = None,
    microphone: SpeechOption = None,
    config: ConfigOption = None,
    voice: VoiceOption = None,
    profile: ProfileOption = None,
    model: ModelOption = None,
    targets: TargetsOption = None,
    mapper: MapperOption = None,
    choose_lags: Annotated[
        bool, typer.Option("--choose-lags", help="Let held-out trials choose decoder.lags.")
    ] = False,
    assignments: SetOption = None,
    kind: KindOption = None,
    out: OutOption = None,
) -> None:
    """Fit a decoder from recordings, for `run --decoder`."""
    from bci_synth.loop.offline.calibrate import calibrate_decoder
    from bci_synth.loop.summary import explain_decoder

    flags = {
        "profile": profile,
        "voice": voice,
        "input.microphone": microphone,
        "decoder.model": model,
        "decoder.targets": targets,
        "decoder.mapper": mapper,
        "input.kinds": parse_kinds(kind) or None,
    }
    with progress_bars() as progress:
        summary = calibrate_decoder(
            recordings,
            events or None,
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
    decoder = summary["decoder"]
    if "targets_from" in decoder:
        print(f"Fitted on {summary['trials']} trials of text{simulated}.")
        print(f"The targets came from the {decoder['targets_from']}.")
        for line in explain_decoder(decoder):
            print(line)
        print(f"The alignments are in {summary['folder'] / 'alignments'}.")
    else:
        phonemes = " ".join(decoder["phonemes"] or ())
        print(f"Fitted on {summary['trials']} trials of /{phonemes}/{simulated}.")
    if not summary["contamination"]["found"]:
        code = naming(decoder["model"])
        print(f"Use it with: bci-synth run --decoder {as_typed(summary['folder'])}{code}")
    print(summary["verdict"])
