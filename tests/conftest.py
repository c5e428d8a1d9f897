"""Fixtures for the whole suite."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from bci_synth.cli.main import main

os.environ["QT_QPA_PLATFORM"] = "offscreen"
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def outside_data():
    """Other people's files, which lie beside the checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def missing_system_package():
    """Call this with the reason: it skips the test, or under CI fails it."""
    return pytest.fail if os.environ.get("CI") == "true" else pytest.skip


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `bci-synth ARGS` in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=exit_info.value.code, out=printed.out, err=printed.err)

    return run
