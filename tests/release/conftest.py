"""What each release offered and stored. `record.py` wrote the samples with that release."""

import json
import tarfile
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[1] / "samples"
RELEASES = sorted(folder.name for folder in SAMPLES.glob("release_*"))


@pytest.fixture(scope="session")
def interfaces():
    """By release: its public names, commands, profiles and summary keys."""
    paths = {release: SAMPLES / release / "interface.json" for release in RELEASES}
    return {name: json.loads(path.read_text(encoding="utf-8")) for name, path in paths.items()}


@pytest.fixture(scope="session", params=RELEASES)
def released(interfaces, request):
    """Each release's interface in turn."""
    return interfaces[request.param]


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A folder with each release's sessions, as release_0_1/NAME. It must be left as it is."""
    folder = tmp_path_factory.mktemp("releases")
    for release in RELEASES:
        with tarfile.open(SAMPLES / release / "sessions.tar.xz") as archive:
            archive.extractall(folder / release, filter="data")
    return folder
