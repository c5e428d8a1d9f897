"""Independent jobs, on this machine's cores or on a Dask cluster, with the same results."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.progress import Progress, no_progress

Result = TypeVar("Result")
_CONNECT_S = 10
_MOST_JOBS = 4  # unless asked for: each one holds a fold in memory
_LOST = (
    "The cluster lost its workers or its scheduler, perhaps for want of memory. Start them again, "
    "or leave out --scheduler to use this machine."
)


@dataclass(frozen=True)
class Executor:
    """Jobs hold no randomness and each has one BLAS thread, so it cannot matter where they run."""

    jobs: int = 1
    client: Any = None  # a Dask client, which is used instead of `jobs` threads
    progress: Progress = no_progress

    def run(
        self, step: str, job: Callable[[Any, Any], Result], shared: object, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        """`job(shared, task)` for each task, in order. `shared` goes to a cluster only once."""
        self.progress(step, 0, len(tasks))
        with threadpool_limits(1):
            for done, result in enumerate(self._results(job, shared, tasks), 1):
                self.progress(step, done, len(tasks))
                yield result

    def _results(
        self, job: Callable[[Any, Any], Result], shared: object, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        if self.client is None:
            # Threads share the features, and NumPy lets go of the GIL for what takes the time.
            parallel = joblib.Parallel(self.jobs, prefer="threads", return_as="generator")
            return parallel(joblib.delayed(job)(shared, task) for task in tasks)
        try:
            [remote] = self.client.scatter([shared], hash=False, timeout=_CONNECT_S)
        except OSError as error:  # a timeout too
            raise InputError(_LOST) from error
        futures = [self.client.submit(_on_worker, job, remote, t, pure=False) for t in tasks]
        return map(self._awaited, futures)

    def _awaited(self, future: Any) -> Any:
        """Dask would wait for ever for a worker, or raise errors of its own about lost data."""
        distributed = import_extra("distributed", "cluster")
        lost = (CancelledError, distributed.KilledWorker, distributed.comm.CommClosedError)
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_CONNECT_S)  # only waits
                if not future.done():
                    self.client.wait_for_workers(1, timeout=_CONNECT_S)
            return future.result()
        except (*lost, TimeoutError) as error:
            raise InputError(_LOST) from error


@contextmanager
def open_executor(
    jobs: int | None = None, scheduler: str | None = None, progress: Progress = no_progress
) -> Iterator[Executor]:
    """On the cluster at the address `scheduler`, else on `jobs` cores: by default up to four."""
    jobs = jobs or min(joblib.cpu_count(), _MOST_JOBS)
    if scheduler is None:
        yield Executor(jobs, None, progress)
        return
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address that "
            "`dask scheduler` prints, or leave out --scheduler to use this machine."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError as error:
            raise InputError(
                f"The cluster at {scheduler} has no workers. Start one: dask worker {scheduler}"
            ) from error
        yield Executor(jobs, client, progress)


def _on_worker(job: Callable[[Any, Any], Result], shared: object, task: object) -> Result:
    with threadpool_limits(1):
        return job(shared, task)
