"""What the live tests rely on when their processes are forked."""

import os
import signal
from pathlib import Path

import pytest


def test_a_process_has_its_hosts_network_folder_and_environment(lsl_namespace):
    host = lsl_namespace
    if not host.pid:
        pytest.skip("network namespaces cannot be made here")
    host.environment["COLOUR"] = "blue"
    program = "import os; print(os.readlink('/proc/self/ns/net'), os.getcwd(), os.getenv('COLOUR'))"
    network, own = (Path(f"/proc/{pid}/ns/net").readlink() for pid in (host.pid, os.getpid()))
    assert network != own
    assert host.finish(host.python("-c", program)) == f"{network} {host.folder} blue\n"


def test_an_error_and_a_signal_show_in_the_exit_code(lsl_namespace):
    host = lsl_namespace
    assert "ZeroDivisionError" in host.finish(host.python("-c", "1 / 0"), 1)
    (waiting := host.python("-c", "input()")).kill()
    host.finish(waiting, -signal.SIGKILL)
