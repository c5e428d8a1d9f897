"""Getting the process ready to keep time."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth.loop.pipeline import Pipeline
from bci_synth.loop.plan import Plan
from bci_synth.sources.framing import samples_in
from bci_synth.sources.source import Event, Tick
from bci_synth.synthesis.resampler import Resampler

_WARM_UP_FRAMES = 40


def warm_up(plan: Plan) -> None:
    """Compile or load every kernel on a throwaway pipeline, so that no real frame has to."""
    cued = plan.settings.protocol.model_copy(update={"kind": "closed-loop", "cues": "markers"})
    pipeline = Pipeline(
        plan.source.streams, plan.settings.model_copy(update={"protocol": cued}), plan.voice
    )
    random = np.random.default_rng(0)
    noise = {
        info.name: random.random((samples_in(0, info.rate_hz), len(info.channels)), np.float32)
        for info in plan.source.streams
    }
    resampler = Resampler(plan.voice.rate_hz, 48_000)
    events = [Event("start", plan.voice.phonemes[0])]
    for _ in range(max(_WARM_UP_FRAMES, round(110 * plan.settings.features.window_s))):
        resampler.process(pipeline.step(Tick(noise, {}, events)).sound)
        events = []


@contextmanager
def keeping_time() -> Iterator[None]:
    """One BLAS thread, quick turns at the interpreter lock, and no long garbage collection."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(0.0002)
    gc.freeze()
    try:
        with threadpool_limits(1):
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


@contextmanager
def catching_interrupts() -> Iterator[list[str]]:
    """Ctrl-C, a closed terminal or `kill` adds to the list instead of tearing the run apart."""
    caught: list[str] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if (number := getattr(signal, name, None)) and signal.getsignal(
                number
            ) != signal.SIG_IGN:
                previous[number] = signal.signal(number, lambda *_: caught.append("interrupted"))
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
