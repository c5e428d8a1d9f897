"""The tutorials' commands and code run as they stand in the pages, and print what the pages show.

A `bash` or `python` block is run. A block that starts with `# file: NAME` is saved. A `text` block
is what the blocks since the last one print: its numbers may differ, and `...` stands for anything.
"""

import re
import runpy
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from bci_synth.decoding.context import Context
from tests.bci_synth.loop.test_network import shrink

PAGES = sorted((Path(__file__).parents[1] / "docs" / "tutorials").glob("*.md"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NEEDS_THE_WHOLE_NETWORK = "It can be understood"


def is_printed(line, printed):
    def plain(text):
        return " ".join(re.sub(r" *\d+([.,]\d+)*", " 0", text).split())

    pieces = (re.escape(plain(piece)) for piece in line.split("..."))
    return re.search(".*".join(pieces), plain(printed)) is not None


def test_a_line_may_differ_in_its_numbers_and_in_nothing_else():
    printed = "trial 13/24  compute 1.2 ms\nThe decoder is not working: 6%"
    assert is_printed("trial  1/24 ... 0.9 ms", printed)
    assert not is_printed("The decoder is working: 6%", printed)


@pytest.fixture
def small(monkeypatch, unpainted):
    """A tiny network, no learning curve, and no speech recogniser, which would be downloaded."""
    shrink(monkeypatch, steps=2, least_s=1)
    monkeypatch.setattr("bci_synth.tasks.speech.assessment.listener_is_installed", lambda: False)
    monkeypatch.setattr("bci_synth.evaluation.analyses.texts._CURVE_SHARES", ())
    yield
    plt.close("all")


@pytest.fixture
def shell(cli, capsys, monkeypatch):
    """Runs a line of a tutorial in this process, and returns what it printed."""

    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(arguments[0], run_name="__main__")
            return capsys.readouterr().out
        assert program == "bci-synth", line
        done = cli(*arguments)
        assert done.code == 0, f"{line}\n{done.err}"
        return done.out

    return run


@pytest.mark.filterwarnings(r"ignore:The tensor attributes", r"ignore:.*LeafSpec")  # PyTorch's own
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_works_as_written(page, small, shell, capsys, missing_system_package):
    text, names, printed, checked = page.read_text("utf-8"), {}, "", 0
    for needed in " ".join(re.findall(r"<!-- needs: (.*) -->", text)).split():
        if not find_spec(needed):
            missing_system_package(f"{page.name} needs {needed}: pip install {needed}")
    for language, block in BLOCK.findall(text):
        if saved := re.match(r"# file: (\S+)\n", block):
            Path(saved[1]).write_text(block, "utf-8")
        elif language == "bash":
            printed += "".join(map(shell, filter(None, block.replace("\\\n", "").splitlines())))
        elif language == "python":
            exec(compile(block, str(page), "exec"), names)
            printed += capsys.readouterr().out
        elif language == "text":
            for line in block.splitlines():
                assert NEEDS_THE_WHOLE_NETWORK in line or is_printed(line, printed), printed
            printed, checked = "", checked + 1
    assert checked
    for picture in re.findall(r'savefig\("(.*?)"', text):
        assert Path(picture).stat().st_size and f"(../media/{picture})" in text
    if page.stem == "own-model":
        assert_the_loop_gave_what_pytorch_gives(names["frames"], names["network"], names["torch"])


def assert_the_loop_gave_what_pytorch_gives(frames, network, torch):
    """The network only steps in clean frames."""
    clean = [frame.clean for frame in frames]
    inputs = Context(4, 3, averaged=True).of(np.array([frame.features for frame in frames]))
    expected = network(torch.tensor(inputs[clean]))[0].detach().numpy()
    decoded = np.array([frame.decoded for frame in frames])[clean]
    assert len(decoded) > 10_000 and np.abs(decoded - expected).max() < 1e-4


def test_the_example_is_the_code_of_its_tutorial():
    root = Path(__file__).parents[1]
    page = (root / "docs" / "tutorials" / "own-model.md").read_text("utf-8")
    blocks = [code for language, code in BLOCK.findall(page) if language == "python"]
    example = (root / "examples" / "own_model.py").read_text("utf-8").split('"""')[-1]
    assert "".join(code for code in blocks if "savefig" not in code).split() == example.split()
