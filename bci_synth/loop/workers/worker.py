"""Slow work in a process of its own, where it cannot hold the loop's interpreter lock."""

import os
import queue
from dataclasses import dataclass
from typing import NamedTuple

from bci_synth.core.events import Alert, Finish
from bci_synth.core.job import Job
from bci_synth.loop.workers.link import Closed, start_process
from corpora.progress import Progress, no_progress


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

    If the job raises or its process dies, an alert comes back that begins with `failure`.
    """

    def __init__(self, job: Job, failure: str, background: bool) -> None:
        self._failure = failure
        self._job = job
        self._waiting: list[object] = []
        self._process = self._link = None
        self._over = False
        if background:
            self._process, self._link = start_process("bci_synth.loop.workers.worker_process")
            self._link.send(job)
            _lower_priority(self._process.pid)

    @property
    def backlog(self) -> int:
        return self._link.backlog if self._link else 0

    def send(self, message: object) -> None:
        (self._link.send if self._link else self._waiting.append)(message)

    def receive(self, progress: Progress = no_progress) -> list[object]:
        if self._link:
            return [self._translate(message) for message in self._link.receive()]
        waiting, self._waiting = self._waiting, []
        return [self._translate(message) for message in attempt(self._job, waiting, progress)]

    def finish(self, wait_s: float, progress: Progress = no_progress) -> list[object]:
        """Ask for the job's last answers, and wait for them while it shows any progress."""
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

    def close(self) -> None:
        if self._process and self._link:
            self._process.kill()
            self._process.wait()
            self._link.close()

    def _translate(self, message: object) -> object:
        self._over |= isinstance(message, Closed | Finished)
        match message:
            case Closed():
                return Alert(f"{self._failure}: its process has ended.")
            case Failed(cause):
                return Alert(f"{self._failure}: {cause}.")
        return message


def attempt(job: Job, messages: list[object], progress: Progress) -> list[object]:
    if not messages:
        return []
    is_last = isinstance(messages[-1], Finish)
    try:
        answers = list(job.finish(messages[:-1], progress) if is_last else job.handle(messages))
    except Exception as error:  # whatever it is, the session must go on and be told
        answers = [Failed(f"{type(error).__name__}: {error}".rstrip("."))]
    return [*answers, Finished()] if is_last else answers


def _lower_priority(pid: int) -> None:
    if hasattr(os, "setpriority"):
        os.setpriority(os.PRIO_PROCESS, pid, max(os.getpriority(os.PRIO_PROCESS, 0), 10))
