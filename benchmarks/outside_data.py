"""Where other people's files are kept. docs/architecture.md lists them."""

import os
from pathlib import Path


def outside(name):
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("BCI_SYNTH_TEST_DATA", beside), name)
    if not path.exists():
        raise SystemExit(f"{path} is absent: set BCI_SYNTH_TEST_DATA (docs/architecture.md)")
    return path
