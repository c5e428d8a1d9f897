"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from bci_synth.core.choices import DecoderName, MapperName, ProfileName, TargetKind
from corpora.errors import InputError

MODELS = f"{', '.join(get_args(DecoderName))}; or yours, as FILE.py:NAME, MODULE:NAME or FILE.onnx"

RecordingArgument = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="A recording, or a session's folder.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(help="A new folder for the results.", show_default="a dated one in results/"),
]
EventsOption = Annotated[
    Path | None,
    typer.Option(
        help="Trial table: onset, duration, and trial_type or text.",
        show_default="the recording's markers",
    ),
]
TablesOption = Annotated[
    list[Path] | None,
    typer.Option(
        help="Trial table: onset, duration, and trial_type or text. One for each recording.",
        show_default="the recording's markers",
    ),
]
ConfigOption = Annotated[Path | None, typer.Option(help="A settings file (TOML).")]
VoiceOption = Annotated[
    Path | None,
    typer.Option(
        help="english, french, or a voice's folder.", show_default="21 French phonemes to hold"
    ),
]
ProfileOption = Annotated[ProfileName | None, typer.Option(help="The settings to start from.")]
ConfigArgument = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG.toml]", help="A settings file.")
]
ModelOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help=f"The decoder: {MODELS}.", show_default="ridge; for text, network"
    ),
]
SynthesiserOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Your own vocoder, as FILE.py:NAME or MODULE:NAME.",
        show_default="mlsa",
    ),
]
MapperOption = Annotated[
    MapperName | None,
    typer.Option(
        help="For text: fixed is linear, and learnt adds a network.", show_default="learnt"
    ),
]
TargetsOption = Annotated[
    TargetKind | None,
    typer.Option(help="What is decoded.", show_default="articulatory; for the network, mel"),
]
PeerOption = Annotated[
    list[str] | None,
    typer.Option(metavar="HOST", help="Also look for LSL streams on this computer. Repeatable."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a setting, as in decoder.lags=2."),
]
KindOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=KIND",
        help="Take a channel as ecog, micro, binned, microphone, trigger or other. Repeatable.",
    ),
]
MicrophoneOption = Annotated[
    str | None,
    typer.Option(
        metavar="WAV|CHANNEL",
        help="The sound in the room, to test for contamination.",
        show_default="the recording's microphone, or a session's own voice",
    ),
]
SpeechOption = Annotated[
    str | None,
    typer.Option(
        metavar="WAV|CHANNEL|none",
        help="For trials of text: take the targets from this sound, or with none from the text.",
        show_default="a recording's microphone, if it hears speech",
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


def settings_changes(assignments: list[str] | None, flags: dict[str, Any]) -> dict[str, Any]:
    """--set's assignments and the flags that were given, nested like a settings file."""
    from bci_synth.core.own_code import named_by_user
    from bci_synth.settings_file import nest, parse_assignment

    given = {name: value for name, value in flags.items() if value is not None and value != []}
    plain = {
        name: str(value) if isinstance(value, StrEnum) else value for name, value in given.items()
    }
    return named_by_user(nest(dict(map(parse_assignment, assignments or ())) | plain))
