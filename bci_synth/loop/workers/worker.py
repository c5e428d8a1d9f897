"""Slow work in a process of its own, where it cannot hold the loop's interpreter lock."""

import os
import queue
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from subprocess import Popen
from typing import NamedTuple

from bci_synth.core.events import Alert, Finish
from bci_synth.core.job import Job
from bci_synth.loop.workers.link import Closed, Link, start_process
from corpora.errors import InputError
from corpora.progress import Progress, no_progress

CatchUp = Callable[[], list[object]]

# A process that dies so often dies of its input, and would only take the machine's time.
_MOST_DEATHS, _DEATHS_COUNT_FOR_S = 3, 300.0


@dataclass(frozen=True)
class Failed:
    cause: str


class Advanced(NamedTuple):
    """The progress of a job's last work."""

    step: str
    done: int
    total: int


class Finished:
    """The job has no more to say."""


class Worker:
    """Runs a job in the background, or, where no clock waits for us, in line and reproducibly.

    If the job raises or its process dies, an alert comes back that begins with `failure`. A new
    process then takes over. It gets the job as it was at first, and the messages of `catch_up`.
    """

    def __init__(
        self, job: Job, failure: str, background: bool, catch_up: CatchUp = list[object]
    ) -> None:
        self._job, self._failure, self._catch_up = job, failure, catch_up
        self._waiting: list[object] = []
        self._process: Popen[bytes] | None = None
        self._link: Link | None = None
        self._over = self._finishing = False
        self._deaths_s: list[float] = []
        if background:
            self._start()

    @property
    def backlog(self) -> int:
        return self._link.backlog if self._link else 0

    def send(self, message: object) -> None:
        if not self._over:
            (self._link.send if self._link else self._waiting.append)(message)

    def receive(self, progress: Progress = no_progress) -> list[object]:
        if self._link:
            return [self._translate(message) for message in self._link.receive()]
        waiting, self._waiting = self._waiting, []
        return [self._translate(message) for message in attempt(self._job, waiting, progress)]

    def finish(self, wait_s: float, progress: Progress = no_progress) -> list[object]:
        """Ask for the job's last answers, and wait for them while it shows any progress."""
        self._finishing = True
        self.send(Finish())
        if not self._link:
            return self.receive(progress)
        answers = []
        try:
            while not self._over:
                if isinstance(message := self._link.inbox.get(timeout=wait_s), Advanced):
                    progress(*message)
                else:
                    answers.append(self._translate(message))
        except queue.Empty:
            answers.append(Alert(f"{self._failure}: no answer in {wait_s:g} s."))
        return answers

    def close(self, wait_s: float = 1.0) -> None:
        if self._process and self._link:
            self._process.kill()
            self._process.wait()
            self._link.close(wait_s)

    def _start(self) -> None:
        self._process, self._link = start_process("bci_synth.loop.workers.worker_process")
        _lower_priority(self._process.pid)
        self._link.send(self._job)

    def _start_again(self) -> Alert:
        now_s = time.monotonic()
        self._deaths_s = [*(s for s in self._deaths_s if now_s - s < _DEATHS_COUNT_FOR_S), now_s]
        if len(self._deaths_s) >= _MOST_DEATHS:
            self._over = True
            return Alert(
                f"{self._failure}: its process keeps ending, and is not started again. "
                "Check the free memory."
            )
        self.close(wait_s=0)
        self._start()
        for message in [*self._catch_up(), *([Finish()] if self._finishing else [])]:
            self.send(message)
        return Alert(f"{self._failure}: its process has ended, and is started again.")

    def _translate(self, message: object) -> object:
        self._over |= isinstance(message, Finished)
        match message:
            case Closed():
                return self._start_again()
            case Failed(cause):
                return Alert(f"{self._failure}: {cause}.")
        return message


def attempt(job: Job, messages: list[object], progress: Progress) -> list[object]:
    if not messages:
        return []
    is_last = isinstance(messages[-1], Finish)
    try:
        answers = list(job.finish(messages[:-1], progress) if is_last else job.handle(messages))
    except InputError as error:
        answers = [Failed(str(error).rstrip("."))]
    except Exception as error:  # whatever it is, the session must go on and be told
        answers = [Failed(f"{type(error).__name__}: {error}".rstrip("."))]
    return [*answers, Finished()] if is_last else answers


def _lower_priority(pid: int) -> None:
    with suppress(ProcessLookupError):  # its link tells of that
        if sys.platform == "linux" and os.sched_getscheduler(pid) == os.SCHED_FIFO:
            os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))  # it was the loop's
        if hasattr(os, "setpriority"):
            os.setpriority(os.PRIO_PROCESS, pid, max(os.getpriority(os.PRIO_PROCESS, 0), 10))
