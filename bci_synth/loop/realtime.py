"""Getting the process ready to keep time."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth.core.framing import samples_in
from bci_synth.loop.planning.plan import Plan, extractor_for
from bci_synth.loop.synthesiser import MlsaSound
from bci_synth.synthesis.resampler import Resampler
from bci_synth.tasks.choice import task_of
from calibration.trials import to_frames

_WARM_UP_FRAMES = 40  # after the first whole window
_PRIORITY = 4  # below JACK's clients


def warm_up(plan: Plan) -> None:
    """Compile or load every kernel on throwaway stages, so that no real frame has to."""
    settings, task, random = plan.settings, task_of(plan.settings), np.random.default_rng(0)
    extractor = extractor_for(plan.source.streams, settings.features)
    noise = {
        info.name: random.random((samples_in(0, info.rate_hz), len(info.channels)), np.float32)
        for info in plan.source.streams
    }
    for _ in range(_WARM_UP_FRAMES + to_frames(settings.features.window_s)):
        extractor.step(noise)
    task.decoder(settings.decoder).warm_up()
    space = task.space(plan.voice, settings.decoder)
    sound = MlsaSound(space).step(space.by_phoneme[plan.voice.phonemes[0]], gain=1.0)
    Resampler(plan.voice.rate_hz, 48_000).process(sound)


@contextmanager
def keeping_time(priority: bool) -> Iterator[bool]:
    """One BLAS thread, quick turns at the interpreter lock, and no long garbage collection.

    With `priority` it also asks for real-time priority. Yields whether it has that.
    """
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(0.0002)
    gc.freeze()
    try:
        with threadpool_limits(1), _realtime_priority(priority) as raised:
            yield raised
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


@contextmanager
def _realtime_priority(wanted: bool) -> Iterator[bool]:
    """Put this process's threads above ordinary programs, where Linux lets us. Yields whether.

    All of them, since the loop waits for any that holds the interpreter lock or brings samples.
    Threads that start meanwhile inherit it.
    """
    raised = wanted and sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER
    try:
        if raised:
            _schedule_threads(os.SCHED_FIFO, _PRIORITY)
    except PermissionError:
        raised = False
    try:
        yield raised
    finally:
        if raised:
            _schedule_threads(os.SCHED_OTHER, 0)


def _schedule_threads(policy: int, priority: int) -> None:
    # The threads that we have so far write files and pipes: they give way to frames and samples.
    helpers = {thread.native_id for thread in threading.enumerate()} - {threading.get_native_id()}
    for task in (int(path.name) for path in Path("/proc/self/task").iterdir()):
        with suppress(ProcessLookupError):
            # A sound card's thread that is already higher stays there.
            if os.sched_getparam(task).sched_priority <= _PRIORITY:
                level = priority // 2 if task in helpers else priority
                os.sched_setscheduler(task, policy, os.sched_param(level))


@contextmanager
def catching_interrupts() -> Iterator[list[str]]:
    """Ctrl-C, a closed terminal or `kill` adds to the list instead of tearing the run apart."""
    caught: list[str] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGINT, signal.SIGTERM]
        if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)  # unless under nohup
        if hasattr(signal, "SIGBREAK"):  # Ctrl-Break, on Windows
            numbers.append(signal.SIGBREAK)
        for number in numbers:
            previous[number] = signal.signal(number, lambda *_: caught.append("interrupted"))
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
