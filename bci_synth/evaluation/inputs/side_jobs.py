"""What other cores can do while one computes a recording's features."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import Any, TypeVar

import numpy as np

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import Samples
from corpora.progress import Progress

Result = TypeVar("Result")

_THREADS = 2  # the signal check and the track
_MOST_VALUES_KEPT = 2**26  # 270 MB
_PIECE_VALUES = 2**18


class SideJobs:
    """Without a pool, each job is done as it is started."""

    def __init__(self, pool: ThreadPoolExecutor | None) -> None:
        self._pool, self._started = pool, list[Future[Any]]()
        self._reading = Lock()
        self.is_abandoned = False

    def start(self, job: Callable[[], Result]) -> Future[Result]:
        self._started.append(future := self._submit(job))
        return future

    def watched(self, progress: Progress) -> Progress:
        """It also raises a job's error, which then need not wait for the features."""

        def report(step: str, done: int, total: int) -> None:
            for future in self._started:
                if future.done():
                    future.result()
            progress(step, done, total)

        return report

    def shared(self, recording: Recording) -> Recording:
        """For threads to read in turn, since some formats' readers share one open file.

        A short recording is kept in memory as it is read, since each job reads all of it.
        """
        streams = recording.streams
        if sum(s.n_samples * len(s.info.channels) for s in streams) <= _MOST_VALUES_KEPT:
            streams = tuple(map(_kept, streams))
        return replace(recording, streams=tuple(map(self._locked, streams)))

    def _submit(self, job: Callable[..., Result], *arguments: object) -> Future[Result]:
        if self._pool:
            return self._pool.submit(job, *arguments)
        future: Future[Result] = Future()
        future.set_result(job(*arguments))
        return future

    def _locked(self, stream: RecordedStream) -> RecordedStream:
        def read_block(start: int, stop: int) -> Samples:
            if self.is_abandoned:
                raise CancelledError
            with self._reading:
                return stream.read_block(start, stop)

        return replace(stream, read_block=read_block)


def _kept(stream: RecordedStream) -> RecordedStream:
    size = max(_PIECE_VALUES // len(stream.info.channels), 1)
    samples = np.empty((stream.n_samples, len(stream.info.channels)), np.float32)
    known: set[int] = set()

    def read_block(start: int, stop: int) -> Samples:
        for first in range(start // size * size, stop, size):
            if first not in known:
                samples[first : first + size] = stream.read(first, first + size)
                known.add(first)
        return samples[start:stop]

    return replace(stream, read_block=read_block)


@contextmanager
def side_jobs(cores: int) -> Iterator[SideJobs]:
    """After an error or Ctrl-C, a job ends at its next read."""
    if cores == 1:
        yield SideJobs(None)
        return
    with ThreadPoolExecutor(_THREADS) as pool:
        jobs = SideJobs(pool)
        try:
            yield jobs
        except BaseException:
            jobs.is_abandoned = True
            raise
