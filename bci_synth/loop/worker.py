"""Slow work in a process of its own, where it cannot hold the loop's interpreter lock."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Protocol

from bci_synth.sources.source import Event

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# glibc would hand each large array back, and the system would clear its pages again for the next.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 30)}


class Job(Protocol):
    def handle(self, events: Sequence[Event]) -> list[Event]:
        """Deal with all that has come since the last call."""


class Link:
    """Events to and from another of our processes, over pipes. Sending never blocks.

    The pickles only ever travel between our own processes; none is stored.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        # Bounded, so that a slow reader shows as the sender's `backlog`.
        self.inbox: queue.Queue[Event] = queue.Queue(maxsize=16)
        self._outbox: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write, args=(outgoing,), daemon=True)
        self._writer.start()
        threading.Thread(target=self._read, args=(incoming,), daemon=True).start()

    @property
    def backlog(self) -> int:
        return self._outbox.qsize()

    def send(self, event: Event) -> None:
        if self._writer.is_alive():
            self._outbox.put(event)

    def receive(self) -> list[Event]:
        """What has arrived. The last that ever does is "closed"."""
        return [self.inbox.get() for _ in range(self.inbox.qsize())]

    def close(self, wait_s: float = 1.0) -> None:
        self._outbox.put(None)
        self._writer.join(wait_s)

    def _write(self, outgoing: IO[bytes]) -> None:
        try:
            with outgoing:
                while (event := self._outbox.get()) is not None:
                    pickle.dump(event, outgoing, protocol=5)
                    outgoing.flush()
        except OSError:
            return  # the other side has gone, which the reader reports

    def _read(self, incoming: IO[bytes]) -> None:
        try:
            with incoming:
                while True:
                    self.inbox.put(pickle.load(incoming))
        except (EOFError, OSError, pickle.UnpicklingError):
            self.inbox.put(Event("closed"))


def start_process(module: str) -> tuple[subprocess.Popen[bytes], Link]:
    """Run `python -m module`, which calls `link_to_parent`. Ctrl-C does not reach it."""
    search_path = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | _KEEP_MEMORY | {"PYTHONPATH": os.pathsep.join(search_path)},
        start_new_session=True,
    )
    assert process.stdout and process.stdin
    return process, Link(process.stdout, process.stdin)


def link_to_parent() -> Link:
    """Take over standard input and output. What libraries print goes to standard error."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return Link(incoming, outgoing)


class Worker:
    """Runs a job in the background, or, where no clock waits for us, in line and reproducibly.

    If the job raises or its process dies, a "warning" comes back that begins with `failure`.
    """

    def __init__(self, job: Job, failure: str, background: bool) -> None:
        self._failure = failure
        self._job = job
        self._waiting: list[Event] = []
        self._process = self._link = None
        self._alive = True
        if background:
            self._process, self._link = start_process(__name__)
            self._link.send(Event("job", job))
            _lower_priority(self._process.pid)

    @property
    def backlog(self) -> int:
        return self._link.backlog if self._link else 0

    def send(self, event: Event) -> None:
        (self._link.send if self._link else self._waiting.append)(event)

    def receive(self) -> list[Event]:
        if self._link:
            return [self._translate(event) for event in self._link.receive()]
        waiting, self._waiting = self._waiting, []
        return [self._translate(event) for event in _attempt(self._job.handle, waiting)]

    def finish(self, answer: str, wait_s: float) -> list[Event]:
        """Send "finish", and return what comes, up to the `answer` or the job's failure."""
        self.send(Event("finish"))
        if not self._link:
            return self.receive()
        events: list[Event] = []
        try:
            while self._alive and not (events and events[-1].kind in (answer, "unfinished")):
                events.append(self._translate(self._link.inbox.get(timeout=wait_s)))
        except queue.Empty:
            events.append(Event("warning", f"{self._failure}: no answer in {wait_s:g} s."))
        return events

    def close(self) -> None:
        if self._process and self._link:
            self._process.kill()
            self._process.wait()
            self._link.close()

    def _translate(self, event: Event) -> Event:
        if event.kind == "closed":
            self._alive = False
            event = Event("failed", "its process has ended")
        return (
            Event("warning", f"{self._failure}: {event.value}.")
            if event.kind == "failed"
            else event
        )


def _attempt(handle: Callable[[Sequence[Event]], list[Event]], events: list[Event]) -> list[Event]:
    try:
        return handle(events) if events else []
    except Exception as error:  # whatever it is, the session must go on and be told
        failed = [Event("failed", f"{type(error).__name__}: {error}".rstrip("."))]
        return failed + [Event("unfinished") for kind, _ in events if kind == "finish"]


def _lower_priority(pid: int) -> None:
    if hasattr(os, "setpriority"):
        os.setpriority(os.PRIO_PROCESS, pid, max(os.getpriority(os.PRIO_PROCESS, 0), 10))


def _serve() -> None:
    link = link_to_parent()
    kind, job = link.inbox.get()
    while kind != "closed":
        events = [link.inbox.get(), *link.receive()]
        if (kind := events[-1].kind) != "closed":
            for result in _attempt(job.handle, events):
                link.send(result)


if __name__ == "__main__":
    _serve()
