"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Profile(StrEnum):
    default = "default"
    low_delay = "low-delay"
    thesis = "thesis"


class Model(StrEnum):
    ridge = "ridge"
    kalman = "kalman"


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
        help="Trial table: onset, duration, trial_type.", show_default="the recording's markers"
    ),
]
ConfigOption = Annotated[Path | None, typer.Option(help="A settings file (TOML).")]
VoiceOption = Annotated[
    Path | None, typer.Option(help="A voice's folder.", show_default="the built-in voice")
]
ProfileOption = Annotated[Profile | None, typer.Option(help="The settings to start from.")]
