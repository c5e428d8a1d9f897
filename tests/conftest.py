"""Fixtures for the whole suite."""

import ctypes.util
import gc
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from bci_synth.cli.main import main
from tests import warm_python

ROOT = str(Path(__file__).resolve().parents[1])
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests' own processes fill the cores
try:
    import PySide6.QtWidgets  # noqa: F401

    # Loaded only now, because without Qt's system libraries it would stop every test.
    pytest_plugins = ["pytestqt.plugin"]
except ImportError:
    pass
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# The libraries leave so many objects that Python's usual rate of collecting costs seconds.
gc.set_threshold(50_000)

# The console's first session compiles most kernels, and the next three folders need few of those.
# The two files that mostly wait for the clock go early and apart, so that no core is left idle.
# The tutorials take longest, and must not be left to the end.
FIRST = (
    *("test_console.py", "test_tutorials.py"),
    *("calibration", "corpora", "studies", "evaluation", "test_live.py"),
)


def pytest_configure(config):
    if sys.platform == "linux" and not hasattr(config, "workerinput"):  # one for all workers
        config.add_cleanup(warm_python.start_server(ROOT))


def pytest_sessionfinish():
    """One collection finds what was left open. Pytest and Python would repeat it for seconds."""
    gc.collect()
    gc.freeze()


def pytest_collection_modifyitems(items):
    def place(item):
        parts = Path(item.nodeid.partition("::")[0]).parts
        return next((k for k, name in enumerate(FIRST) if name in parts), len(FIRST))

    items.sort(key=place)


@pytest.fixture(scope="session")
def outside_data(missing_system_package):
    """Other people's files, which are never in the checkout. See docs/architecture.md."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BCI_SYNTH_TEST_DATA", beside))
    if not folder.is_dir():
        missing_system_package(f"{folder} is absent: set BCI_SYNTH_TEST_DATA to that folder")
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


@pytest.fixture
def unpainted(monkeypatch):
    """Painting is most of a report's time, so tests that are not about its figures skip it."""
    monkeypatch.setattr("bci_synth.report.figures.render_png", lambda figure: b"")


@pytest.fixture(scope="session", autouse=True)
def hasty_recogniser():
    """Every session of text trains one for seconds. Only its own tests need it to learn."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bci_synth.tasks.speech.phoneme_errors._BABBLE_MINUTES", 0.2)
        patch.setattr("calibration.phoneme_recogniser._FRAMES_A_PASS", 400)
        yield


@pytest.fixture
def warm_helpers(monkeypatch):
    """The helper processes that the product starts from within pytest come from `warm_python`."""
    if warm_python.ADDRESS in os.environ:
        monkeypatch.setattr(subprocess, "Popen", warm_python.Popen)


class Host:
    """Runs programs in a network namespace that has nothing but loopback, where we may make one.

    Elsewhere they run as they are; the product itself keeps LSL to this machine.
    """

    def __init__(self, folder, enter_first=()):
        self.folder = folder
        self.environment = os.environ | {"PYTHONPATH": ROOT}
        self.prefix, self.pid, self._processes = [], None, []
        if all(map(shutil.which, ("unshare", "nsenter", "ip"))):
            unshare = (
                [*enter_first, "unshare", "--net"] if enter_first else ["unshare", "-r", "--net"]
            )
            holder = self.start(
                *unshare, "sh", "-c", "ip link set lo up && echo up && exec sleep 600"
            )
            if holder.stdout.readline() == "up\n":
                self.pid = holder.pid
                self.prefix = ["nsenter", "-t", str(self.pid), "-U", "-n", "--preserve-credentials"]

    def start(self, *command):
        """Start a program, with its output and errors joined in `.stdout` as text."""
        process = subprocess.Popen(
            [*self.prefix, *map(str, command)],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._processes.append(process)
        return process

    def python(self, *arguments):
        """As `start(sys.executable, ...)`, without the wait for its imports."""
        if warm_python.ADDRESS not in os.environ:
            return self.start(sys.executable, *arguments)
        process = warm_python.Process(
            arguments,
            cwd=self.folder,
            env=self.environment,
            beside=self.pid,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._processes.append(process)
        return process

    def cli(self, *arguments):
        return self.python("-m", "bci_synth", *arguments)

    @staticmethod
    def read_until(process, text):
        """Wait for a line with `text` in it, and return what was printed up to there."""
        printed, deadline = "", threading.Timer(90, process.kill)
        deadline.start()
        while (line := process.stdout.readline()) and text not in line:
            printed += line
        deadline.cancel()
        assert line, f"ended without printing {text!r}:\n{printed}"
        return printed + line

    @staticmethod
    def finish(process, code=0):
        """Wait for the end, and return what was still printed."""
        process.wait(timeout=120)
        printed = process.stdout.read()
        assert process.returncode == code, printed
        return printed

    def close(self):
        for process in reversed(self._processes):
            process.terminate()
            try:
                process.wait(timeout=2)
            except subprocess.TimeoutExpired:
                process.kill()
            with process:
                pass


@pytest.fixture
def lsl_namespace(tmp_path):
    """A `Host`. All LSL work in the tests happens in its processes, none in pytest's own."""
    host = Host(tmp_path)
    yield host
    host.close()


@pytest.fixture
def jack(lsl_namespace, missing_system_package):
    """A JACK server with no hardware. `lsl_namespace`'s programs see it as device "system"."""
    if not shutil.which("jackd") or not ctypes.util.find_library("portaudio"):
        missing_system_package("JACK or PortAudio is missing (Debian: jackd2, libportaudio2)")
    # JACK only frees the place of a server that died when the same name comes again.
    name = f"bci-synth-{os.environ.get('PYTEST_XDIST_WORKER', 'test')}"
    lsl_namespace.environment |= {
        "JACK_DEFAULT_SERVER": name,
        "JACK_NO_AUDIO_RESERVATION": "1",
        "JACK_NO_START_SERVER": "1",
    }
    command = f"jackd -n {name} --no-realtime --silent -d dummy -r 48000 -p 256 >/dev/null 2>&1"
    server = lsl_namespace.start("sh", "-c", f"exec {command}")
    lsl_namespace.finish(
        lsl_namespace.start("jack_wait", "--wait", "--timeout", "20", "--server", name)
    )
    return server
