"""A small, strongly tuned participant and short trials, so that whole sessions take a second."""

import os
import pickle

import pytest

from bci_synth import run_session
from bci_synth.settings_layers import merge

SMALL = {
    "simulator": {
        "ecog_channels": 16,
        "ecog_rate_hz": 500,
        "micro_channels": 0,
        "tuning": 4,
        "encoding": "arbitrary",
    },
    "protocol": {
        "phonemes": ["a", "i", "u", "s"],
        "repetitions": 4,
        "baseline_s": 2,
        "cue_s": 0.3,
        "trial_s": 1.6,
        "rest_s": 1.0,
    },
    "monitor": {"contamination": "off"},
    "audio": {"device": "none"},
}


@pytest.fixture(scope="session")
def small():
    """Those settings, with any changes on top."""
    return lambda **changes: merge(SMALL, changes)


@pytest.fixture(scope="session")
def qt(missing_system_package):
    """For a test that imports Qt inside itself. Name it before `qtbot`."""
    try:
        import PySide6.QtWidgets  # noqa: F401
    except ImportError as error:
        missing_system_package(f"Qt cannot load (Debian: libegl1 libgl1): {error}")


@pytest.fixture(scope="session")
def calibrated(small, tmp_path_factory):
    """The summary of one such session, for all workers. Its folder must be left as it is."""
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    if not (stored := shared / "calibrated.pickle").exists():
        # In a folder of its own, because a run also reads the sessions beside its decoder's.
        folder = tmp_path_factory.mktemp("calibrated")
        summary = run_session(None, small(), paced=False, out=folder / "session")
        (folder / stored.name).write_bytes(pickle.dumps(summary))
        (folder / stored.name).replace(stored)  # so that no worker reads half of it
    return pickle.loads(stored.read_bytes())
