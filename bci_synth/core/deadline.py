"""Calls that may never return, as a user's code may not."""

import queue
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from bci_synth.core.own_code import describe_error
from corpora.errors import InputError

Result = TypeVar("Result")

# No frame takes so long, even on a busy machine. The loudspeaker is silent meanwhile.
STALL_S = 1.0


class Caller:
    """Makes one call at a time on a thread of its own, and leaves it there if it stalls."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self.is_stalled = False
        weakref.finalize(self, self._calls.put, None)
        threading.Thread(target=_serve, args=(self._calls, self._answers), daemon=True).start()
        # OpenMP's limit is each thread's own. For one frame, more cost more than they save.
        self._calls.put(partial(threadpool_limits, 1, user_api="openmp"))
        self._answers.get()

    def call(self, action: Callable[[], Result]) -> Result:
        """Whatever goes wrong is raised as an `InputError`, whose text is the cause."""
        if self.is_stalled:
            self._answer(wait_s=0)  # a late answer is of no use
        self._calls.put(action)
        result, error = self._answer(STALL_S)
        if isinstance(error, InputError):
            raise error
        if error:
            raise InputError(describe_error(error)) from error
        return result

    def _answer(self, wait_s: float) -> tuple[Any, BaseException | None]:
        try:
            answer = self._answers.get(timeout=wait_s)
        except queue.Empty:
            self.is_stalled = True
            raise InputError(f"it stalled, and gave no answer in {STALL_S:g} s.") from None
        self.is_stalled = False
        return answer


def _serve(calls: queue.SimpleQueue[Any], answers: queue.SimpleQueue[Any]) -> None:
    while action := calls.get():
        try:
            answers.put((action(), None))
        except BaseException as error:  # not even `sys.exit` may end this thread
            answers.put((None, error))
        del action  # it may refer to the caller's owner, and would keep both alive
