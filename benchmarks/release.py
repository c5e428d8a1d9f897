"""The code of release 0.2.0, to measure beside this checkout in the same run."""

import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

HERE, COMMIT = Path(__file__).parents[1], "7551f2a"


@contextmanager
def released_code():
    """The folder that BCI_SYNTH_RELEASE names, whose kernels stay compiled, or a new one."""
    if named := os.environ.get("BCI_SYNTH_RELEASE"):
        yield Path(named).resolve()
        return
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "--output", archive, COMMIT], cwd=HERE, check=True)
        with tarfile.open(archive) as packed:
            packed.extractall(folder, filter="data")
        yield Path(folder)


def start_python(code, *arguments, **options):
    """A process that imports the packages in the folder `code`."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, cwd=code, env=environment, **options)
