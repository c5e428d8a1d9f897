"""The `bci-synth` command."""

import atexit
import gc
import io
import sys

import typer

from bci_synth.cli import (
    calibrate,
    check,
    console,
    devices,
    evaluate,
    export,
    info,
    latency,
    listening,
    replay,
    run,
    sessions,
    stream,
    study,
    voice,
)
from corpora.errors import InputError

_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(
    name="bci-synth",
    help="Closed-loop speech synthesis from neural signals. Research software, no medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(console.console)
app.command()(stream.stream)
app.command()(calibrate.calibrate)
app.command()(replay.replay)
app.command()(export.export)
app.command()(devices.devices)
app.command()(latency.latency)
app.command()(info.info)
app.command()(sessions.sessions)
app.command()(check.check)
app.command()(evaluate.evaluate)
app.add_typer(voice.app, name="voice")
app.add_typer(study.app, name="study")
app.add_typer(listening.app, name="listening")


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 2 and a plain message where the user can mend the cause."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal can show IPA
    atexit.register(gc.freeze)  # or Python would end with a second spent on collecting garbage
    if arguments is None and sys.argv[1:2] in (["evaluate"], ["calibrate"]):
        # It would look through the libraries' objects again and again while they load. A live
        # run needs the usual threshold, whose pauses are short.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(arguments, prog_name="bci-synth")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
