"""`bci-synth study`: the published analyses."""

import shlex
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer

from bci_synth import studies
from bci_synth.cli.display import as_typed, print_verdict, progress_bars
from bci_synth.cli.options import KindOption, OutOption, PeerOption, RecordingArgument, parse_kinds
from corpora.errors import InputError

app = typer.Typer(
    help="Run a published speech-decoding analysis.", no_args_is_help=True, rich_markup_mode=None
)


Study = Literal["formants", "reconstruct", "phonemes", "utterances", "spikes"]
_PHONES = typer.Option(metavar="TEXTGRID", help="Phone labels for the whole recording.")
_EVENTS = typer.Option(metavar="TABLE", help="Utterances: onset, duration, trial_type, condition.")
SpeechOption = Annotated[
    str | None,
    typer.Option(
        metavar="WAV|CHANNEL",
        help="The sound. A file must start with the recording.",
        show_default="the recording's microphone",
    ),
]
ExcludeOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CHANNEL", help="Leave out a channel, besides those found bad. Repeatable."
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="For all that is random.")]


@app.command()
def example(
    study: Annotated[Study, typer.Argument(metavar="STUDY", help=", ".join(get_args(Study)))],
    duration_s: Annotated[float, typer.Option(help="In seconds.")] = 300.0,
    channels: Annotated[int | None, typer.Option(show_default="64, or 24 for spikes")] = None,
    strength: Annotated[
        float, typer.Option(help="The cortex's response to speech. 0 leaves nothing to decode.")
    ] = 1.0,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> None:
    """Write a simulated recording, with sound and labels, to try a study on."""
    from bci_synth.studies.example import EXAMPLES, FILES

    folder = studies.write_example(
        study, duration_s=duration_s, channels=channels, strength=strength, seed=seed, out=out
    )
    command = ["bci-synth", "study", study, str(folder / "recording.nwb")]
    for option in EXAMPLES[study][1]:
        command += [f"--{option}", str(folder / FILES[option])]
    print(f"Simulated data is in {folder}. Try:\n{shlex.join(command)}")


@app.command()
def formants(
    recording: RecordingArgument,
    phones: Annotated[Path, _PHONES],
    microphone: SpeechOption = None,
    resamples: Annotated[int, typer.Option(min=1, help="Splits into training and test.")] = 25,
    exclude: ExcludeOption = None,
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> None:
    """Predict spoken vowels' formants from high gamma (Bouchard 2014)."""
    given = {"phones": phones, "microphone": microphone, "resamples": resamples}
    _run(studies.decode_formants, given, recording, kind, exclude, seed, out)


@app.command()
def reconstruct(
    recording: RecordingArgument,
    microphone: SpeechOption = None,
    events: Annotated[Path | None, _EVENTS] = None,
    phones: Annotated[Path | None, _PHONES] = None,
    exclude: ExcludeOption = None,
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> None:
    """Reconstruct heard speech from high gamma (Pasley 2012)."""
    given = {"microphone": microphone, "events": events, "phones": phones}
    _run(studies.reconstruct_speech, given, recording, kind, exclude, seed, out)


@app.command()
def phonemes(
    recording: RecordingArgument,
    phones: Annotated[Path, _PHONES],
    corpus: Annotated[
        Path | None,
        typer.Option(
            help="Text for the language model: one sentence of phonemes a line.",
            show_default="the training sentences",
        ),
    ] = None,
    exclude: ExcludeOption = None,
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> None:
    """Recognise the phonemes of running speech (Moses 2016)."""
    given = {"phones": phones, "corpus": corpus}
    _run(studies.decode_phonemes, given, recording, kind, exclude, seed, out)


@app.command()
def utterances(
    recording: Annotated[Path | None, typer.Argument(metavar="[RECORDING]")] = None,
    phones: Annotated[Path | None, _PHONES] = None,
    events: Annotated[Path | None, _EVENTS] = None,
    context: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Each question and answer that go together.",
            show_default="those seen in training",
        ),
    ] = None,
    draws: Annotated[int, typer.Option(min=1, help="Sets of hyperparameters to try.")] = 12,
    decoder: Annotated[
        Path | None,
        typer.Option(help="An earlier result's folder: run its decoder, instead of training."),
    ] = None,
    lsl: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run --decoder on this live stream.")
    ] = None,
    peer: PeerOption = None,
    duration_s: Annotated[
        float | None, typer.Option(min=0, max=1e6, help="End --decoder after so many seconds.")
    ] = None,
    exclude: ExcludeOption = None,
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> None:
    """Detect and classify questions and answers, offline or live (Moses 2018)."""
    if decoder and not (phones or events or context or exclude):
        _follow(decoder, recording, lsl, peer, kind, duration_s, out)
    elif recording and phones and events and not (decoder or lsl or peer or duration_s):
        given = {"phones": phones, "events": events, "context": context, "draws": draws}
        folder = _run(studies.classify_utterances, given, recording, kind, exclude, seed, out)
        print(f"Live: bci-synth study utterances --decoder {as_typed(folder)} --lsl NAME")
    else:
        raise InputError(
            "To train, give a RECORDING with --phones and --events. To run what that wrote, give "
            "only --decoder, with a RECORDING or --lsl NAME."
        )


@app.command()
def spikes(
    recording: RecordingArgument,
    events: Annotated[Path, _EVENTS],
    phones: Annotated[Path | None, _PHONES] = None,
    units: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Sorted spikes: time, unit, channel.",
            show_default="threshold crossings",
        ),
    ] = None,
    shift_cost_per_s: Annotated[float, typer.Option(help="Victor and Purpura's q.")] = 1.0,
    exclude: ExcludeOption = None,
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = None,
) -> None:
    """Analyse spikes and slow potentials in overt and covert speech (Roussel 2021)."""
    given = {
        "events": events,
        "phones": phones,
        "units": units,
        "shift_cost_per_s": shift_cost_per_s,
    }
    _run(studies.analyse_spikes, given, recording, kind, exclude, seed, out)


def _run(
    study: Callable[..., "studies.StudyResult"],
    given: dict[str, Any],
    recording: Path,
    kind: list[str] | None,
    exclude: list[str] | None,
    seed: int,
    out: Path | None,
) -> Path:
    from bci_synth.core.outputs import refuse_used_folder
    from bci_synth.io.formats.opening import open_recording

    refuse_used_folder(out)
    opened = open_recording(recording, kinds=parse_kinds(kind))
    with progress_bars() as progress:
        result = study(
            opened, **given, exclude_channels=exclude or (), seed=seed, progress=progress
        )
    page, summary = result.write(out), result.summary
    findings = *summary["findings"], *summary["notes"]
    print_verdict(summary["verdict"], findings, summary["simulated"])
    if bad := summary["bad_channels"]:
        print(f"- Channels left out: {', '.join(bad)}.")
    print(f"Report: {page}")
    return page.parent


def _follow(
    decoder: Path,
    recording: Path | None,
    lsl: str | None,
    peers: list[str] | None,
    kind: list[str] | None,
    duration_s: float | None,
    out: Path | None,
) -> None:
    from bci_synth.core.outputs import make_output_folder
    from bci_synth.settings_file import load_settings
    from bci_synth.studies.utterances import live
    from bci_synth.studies.utterances.decoder import load_decoder

    changes = {"lsl": [lsl] if lsl else [], "lsl_peers": peers or [], "kinds": parse_kinds(kind)}
    loaded, settings = load_decoder(decoder), load_settings(None, {"input": changes}).input
    with closing(live.open_source(recording, settings)) as source:
        follower = live.Follower(loaded, source)
        folder = make_output_folder(out, "study_utterances")
        print_verdict(f"Decoding {source.name}. Ctrl-C ends it.", (), follower.simulated)
        try:
            with suppress(KeyboardInterrupt):
                for event in follower.run(duration_s, lambda text: print(f"Warning: {text}")):
                    when = f"{event.start_s:7.1f} s"
                    what = f"{event.condition:6}  {event.label} ({event.probability:.0%})"
                    print(f"{when}  {what}", flush=True)
        finally:
            follower.write(folder)
    print(f"Ended ({follower.ended}). The utterances are in {folder / 'utterances.tsv'}.")
