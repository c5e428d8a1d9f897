"""The `bci-synth` command."""

import sys

import typer

from corpora.errors import InputError

app = typer.Typer(
    name="bci-synth",
    help="Closed-loop speech synthesis from neural signals. Research software, no medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 2 and a plain message where the user can mend the cause."""
    try:
        app(arguments, prog_name="bci-synth")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
