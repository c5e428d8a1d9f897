"""`bci-synth evaluate`: can speech be decoded from this recording, and with which settings?"""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from bci_synth.cli import options
from bci_synth.cli.display import as_typed, naming, print_verdict, progress_bars


def evaluate(
    source: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="Recordings, sessions' folders, or files or folders of binned features.",
        ),
    ],
    events: options.TablesOption = None,
    targets: Annotated[
        str | None,
        typer.Option(
            metavar="KIND|EMA_FILE",
            help="Only articulatory or mel; or a track: speech (the microphone's), or an EMA file.",
            show_default="both, or speech if there are no trials",
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"Only this decoder: {options.MODELS}.",
            show_default="ridge and kalman, or the profile's",
        ),
    ] = None,
    mapper: options.MapperOption = None,
    profile: options.ProfileOption = None,
    microphone: options.MicrophoneOption = None,
    delay_s: Annotated[
        float | None,
        typer.Option(
            help="How long the features follow a track.", show_default="their window's delay"
        ),
    ] = None,
    permutations: Annotated[int, typer.Option(help="How often chance is drawn, at most.")] = 100,
    folds: Annotated[int, typer.Option(help="Parts that are held out in turn.")] = 5,
    hold_out: Annotated[
        Literal["trials", "sessions"],
        typer.Option(help="With sessions, each input is decoded by a fit on the others."),
    ] = "trials",
    seed: Annotated[int, typer.Option(help="Of the permutations.")] = 0,
    jobs: Annotated[int | None, typer.Option(help="Cores to use.", show_default="up to 4")] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run on this Dask cluster, which is sent the features."
        ),
    ] = None,
    listener: Annotated[
        str, typer.Option(metavar="MODEL|none", help="For text: the Whisper model, if installed.")
    ] = "openai/whisper-base",
    config: options.ConfigOption = None,
    voice: options.VoiceOption = None,
    assignments: options.SetOption = None,
    kind: options.KindOption = None,
    out: options.OutOption = None,
) -> None:
    """Test offline whether speech can be decoded, and find the settings that do it best."""
    from bci_synth.evaluation.evaluate import evaluate_decoding

    flags = {
        "profile": profile,
        "voice": voice,
        "decoder.mapper": mapper,
        "input.kinds": options.parse_kinds(kind) or None,
    }
    with progress_bars() as progress:
        summary = evaluate_decoding(
            source,
            events or None,
            config,
            options.settings_changes(assignments, flags),
            targets=targets,
            model=model,
            microphone=microphone,
            delay_s=delay_s,
            permutations=permutations,
            folds=folds,
            hold_out=hold_out,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            listener=None if listener == "none" else listener,
            out=out,
            progress=progress,
            announce=lambda score: print(score, file=sys.stderr, flush=True),
        )
    findings = *summary["findings"], *summary["notes"]
    print_verdict(summary["verdict"], findings, summary["simulated"])
    print(f"Report: {summary['folder'] / 'report.html'}")
    if summary["settings"] and summary["level"] != "bad":  # or a leak or drift chose the winner
        settings = as_typed(summary["folder"] / summary["settings"])
        settings += naming(summary["winner"]["model"], is_stored=False)
        if summary["method"] == "text":
            print(f"Use the best settings with: bci-synth calibrate RECORDING --config {settings}")
        elif summary["accuracy"] is not None:
            print(f"Use the best settings with: bci-synth run {settings} --lsl NAME")
        else:
            print("To speak running speech live, calibrate on a trial table with a `text` column.")
