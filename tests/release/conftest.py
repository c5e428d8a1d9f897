"""What release 0.1.0 offered and stored. `record.py` wrote the samples with that release."""

import json
import tarfile
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[1] / "samples" / "release_0_1"


@pytest.fixture(scope="session")
def released():
    """Its public names, commands, profiles and summary keys."""
    return json.loads((SAMPLES / "interface.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A folder with a session for each decoder and protocol. It must be left as it is."""
    folder = tmp_path_factory.mktemp("release_0_1")
    with tarfile.open(SAMPLES / "sessions.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder
