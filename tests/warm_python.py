"""Python processes that start with their libraries loaded. Linux only.

A live run is three or four processes, and each would spend over a second on importing SciPy and
Numba. This server imports them once and forks on request. What it forks is a real process, with
its own id, pipes, signals, folder, environment and exit code, in the namespaces of whoever asked.
"""

import ctypes
import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

ADDRESS = "BCI_SYNTH_TEST_WARM_PYTHON"  # the variable that names the server's socket


def start_server(search_path):
    """Start it for this process and all below it. Returns the function that ends it."""
    stack = ExitStack()
    os.environ[ADDRESS] = f"{stack.enter_context(tempfile.TemporaryDirectory())}/socket"
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(os.environ[ADDRESS])
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-P", __file__, str(listener.fileno())],
            env=os.environ | {"PYTHONPATH": search_path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,  # its forks keep its `sys.stdout`, so that must be a pipe's
            pass_fds=[listener.fileno()],
        )
    stack.enter_context(server)
    return stack.close


class Process:
    """What we use of `subprocess.Popen`, for `python ARGUMENTS` with its input and output piped."""

    def __init__(self, arguments, *, env, cwd=".", beside=None, text=False, **options):
        self.args, self.returncode = [str(argument) for argument in arguments], None
        (its_input, ours), (theirs, its_output) = os.pipe(), os.pipe()
        self.stdin = os.fdopen(ours, "w" if text else "wb")
        self.stdout = os.fdopen(theirs, "r" if text else "rb")
        its_errors = its_output if options.get("stderr") == subprocess.STDOUT else 2
        request = {
            "arguments": self.args,
            "environment": env,
            "folder": str(Path(cwd).resolve()),
            "beside": beside or os.getpid(),
            "new_session": options.get("start_new_session", False),
        }
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
            connection.connect(os.environ[ADDRESS])
            message = json.dumps(request).encode()
            socket.send_fds(connection, [message], [its_input, its_output, its_errors])
            os.close(its_input), os.close(its_output)
            self.pid = int(connection.recv(32))
            self._ending = connection.detach()

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._ending], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            self.returncode = int(os.read(self._ending, 32))
            os.close(self._ending)
        return self.returncode

    def communicate(self, timeout):
        """Wait until every process that holds its output has gone. The output stays unread."""
        hang_up = select.poll()
        hang_up.register(self.stdout, select.POLLHUP)
        if not hang_up.poll(1000 * timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        self.wait(timeout)

    def send_signal(self, number):
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)  # once it has ended, its id may be another's
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.stdin, self.stdout:
            self.wait()


class Popen(subprocess.Popen):
    """Has the server start the product's helper processes, and starts any other as usual."""

    def __new__(cls, args, *more, **options):
        if isinstance(args, list) and args[:3] == [sys.executable, "-P", "-m"]:
            return Process(args[2:], **options)
        return super().__new__(cls)


@cache
def preload():
    """On the first request, so that a run without live tests does not pay for it."""
    import numba

    from bci_synth import run_session  # noqa: F401
    from bci_synth.cli.main import main  # noqa: F401

    numba.njit(lambda: None)()  # Numba loads most of itself for its first kernel
    # These must first see the environment and the network of the process that uses them.
    assert not {"pylsl", "sounddevice", "PySide6"} & set(sys.modules)
    subprocess.Popen = Popen
    gc.freeze()


def serve(listener):
    """Returns only in a new process, with its request. The server ends when its input does."""
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        preload()
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        with listener.accept()[0] as connection:
            message, pipes, *_ = socket.recv_fds(connection, 1 << 20, 3)
            if os.fork() == 0:
                listener.close()
                request = json.loads(message)
                enter_namespaces(request.pop("beside"))
                fork_and_report(connection, pipes)
                return request
            for pipe in pipes:
                os.close(pipe)
    os._exit(0)


def fork_and_report(connection, pipes):
    """Returns in the child. Only a parent learns an exit code, so this one stays to pass it on."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    pid = os.fork()
    for number, pipe in enumerate(pipes):
        if not pid:
            os.dup2(pipe, number)
        os.close(pipe)
    if pid:
        with suppress(OSError):
            connection.send(b"%d" % pid)
            connection.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)


def enter_namespaces(pid):
    """As `nsenter -U -n`. If that fails nothing is run, so no LSL gets out."""
    for kind in ("user", "net"):
        theirs = Path(f"/proc/{pid}/ns/{kind}")
        if not theirs.samefile(f"/proc/self/ns/{kind}"):
            with theirs.open("rb") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
                    raise OSError(ctypes.get_errno(), f"cannot enter {theirs}")


def become(arguments, environment, folder, new_session):
    if new_session:
        os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    match arguments:
        case ["-m", module, *rest]:
            sys.argv[1:] = rest
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case ["-c", program, *rest]:
            sys.argv[1:] = rest
            exec(program, {"__name__": "__main__"})
        case [script, *rest]:
            sys.argv[1:] = rest
            runpy.run_path(script, run_name="__main__")


if __name__ == "__main__":
    become(**serve(socket.socket(fileno=int(sys.argv[1]))))
