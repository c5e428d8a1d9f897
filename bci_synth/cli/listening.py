"""`bci-synth listening`: make a listening test from sessions, and score it."""

from pathlib import Path
from typing import Annotated

import typer

from bci_synth.cli.display import as_typed, print_verdict
from bci_synth.cli.options import OutOption

app = typer.Typer(
    help="Measure how well people understand the voice.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def make(
    sessions: Annotated[
        list[Path], typer.Argument(metavar="SESSION...", help="Sessions of words or sentences.")
    ],
    listeners: Annotated[int, typer.Option(min=1, max=500, help="How many pages to make.")] = 12,
    clips: Annotated[int, typer.Option(min=1, max=500, help="The most clips on a page.")] = 60,
    choices: Annotated[
        int | None,
        typer.Option(
            min=2, max=9, help="Let listeners choose among so many texts.", show_default="they type"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the shuffling.")] = 0,
    out: OutOption = None,
) -> None:
    """Make a web page for each listener, with clips of texts that were new to the decoder."""
    from bci_synth.listening.make import make_test

    summary = make_test(sessions, out, listeners=listeners, most=clips, choices=choices, seed=seed)
    print_verdict(summary["verdict"], summary["findings"], summary["simulated"])
    print(f"Give each listener one page from {summary['pages']}.")
    print(f"Keep {summary['key']} to yourself: it holds the answers.")
    print(f"Then: bci-synth listening score {as_typed(summary['folder'])} ANSWERS...")


@app.command()
def score(
    test: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `make` wrote.")],
    answers: Annotated[
        list[Path],
        typer.Argument(metavar="ANSWERS...", help="The listeners' files, or a folder of them."),
    ],
    out: OutOption = None,
) -> None:
    """Give word and phoneme error rates, with intervals over listeners and texts."""
    from bci_synth.listening.report import TABLE
    from bci_synth.listening.score import score_test
    from bci_synth.report.page import PAGE

    summary = score_test(test, answers, out)
    print_verdict(summary["verdict"], summary["findings"], summary["simulated"])
    print(f"Report: {summary['folder'] / PAGE}\nTable:  {summary['folder'] / TABLE}")
