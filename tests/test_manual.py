"""The manual agrees with the benchmarks and with the command line."""

import re
import shlex
from pathlib import Path

import typer.main

from bci_synth.cli.main import app
from benchmarks.__main__ import PAGE, as_markdown, parts, with_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def test_each_table_of_measurements_has_a_benchmark_and_each_benchmark_a_table():
    page = PAGE.read_text("utf-8")
    assert sorted(re.findall(r"<!-- table: (\w+) -->", page)) == sorted(parts())
    assert "|" not in re.sub(r"(?s)<!-- table: .*?<!-- end of table -->", "", page)


def test_measuring_a_part_again_replaces_its_table_alone():
    page = PAGE.read_text("utf-8")
    changed = with_table(page, "week", as_markdown([{"Decoder": "new", "Score": "1%"}]))
    before, _, rest = page.partition("<!-- table: week -->")
    table = "\n\n| Decoder | Score |\n| --- | --- |\n| new | 1% |\n\n"
    assert changed == f"{before}<!-- table: week -->{table}{rest[rest.index('<!-- end') :]}"


def test_every_command_in_the_manual_has_the_options_that_it_is_given():
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", "")
    lines = re.findall(r"(?m)^bci-synth (.+)$", "".join(re.findall(r"(?s)```\w+\n.*?```", text)))
    assert len(lines) > 30
    for line in lines:
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        known = {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known | {"--help"}, line


def test_the_pages_that_the_code_names_exist():
    folders = ("bci_synth", "calibration", "corpora", "benchmarks", "tests")
    sources = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    text = "".join(path.read_text("utf-8") for path in sources)
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert named and [name for name in named if not (ROOT / name).exists()] == []
