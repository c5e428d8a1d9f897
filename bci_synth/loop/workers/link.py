"""Starting another of our processes, and talking to it."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc would hand each large array back, and the system would clear its pages again for the next.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 30)}


class Closed:
    """The other process has gone."""


class Link:
    """Messages to and from another of our processes, over pipes. Sending never blocks.

    The pickles only ever travel between our own processes; none is stored.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        # Bounded, so that a slow reader shows as the sender's `backlog`.
        self.inbox: queue.Queue[object] = queue.Queue(maxsize=16)
        self._outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, args=(outgoing,), daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=(incoming,), daemon=True).start()

    @property
    def backlog(self) -> int:
        return self._outbox.qsize()

    def send(self, message: object) -> None:
        if self._writer.is_alive():
            self._outbox.put(message)

    def receive(self) -> list[object]:
        """What has arrived. The last that ever does is `Closed`."""
        return [self.inbox.get() for _ in range(self.inbox.qsize())]

    def close(self, wait_s: float = 1.0) -> None:
        self._outbox.put(None)
        self._writer.join(wait_s)

    def _write(self, outgoing: IO[bytes]) -> None:
        try:
            with outgoing:
                while (message := self._outbox.get()) is not None:
                    pickle.dump(message, outgoing, protocol=5)
                    outgoing.flush()
        except OSError:
            return  # the other side has gone, which the reader reports

    def _read(self, incoming: IO[bytes]) -> None:
        try:
            with incoming:
                while True:
                    self.inbox.put(pickle.load(incoming))
        except (EOFError, OSError, pickle.UnpicklingError):
            self.inbox.put(Closed())


def start_process(module: str) -> tuple[subprocess.Popen[bytes], Link]:
    """Run `python -m module`, which calls `link_to_parent`. Ctrl-C does not reach it."""
    search_path = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | _KEEP_MEMORY | {"PYTHONPATH": os.pathsep.join(search_path)},
        start_new_session=True,
        # Windows has no sessions, and sends Ctrl-C to every process in the console's group.
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdout and process.stdin
    return process, Link(process.stdout, process.stdin)


def link_to_parent() -> Link:
    """Take over standard input and output. What libraries print goes to standard error."""
    if hasattr(signal, "SIGBREAK"):  # Ctrl-Break reaches other groups too
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return Link(incoming, outgoing)
