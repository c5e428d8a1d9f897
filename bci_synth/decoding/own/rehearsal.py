"""Tries a user's model on made-up trials, before any participant waits for it."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from bci_synth.core.deadline import STALL_S, Caller
from bci_synth.decoding.own.model import OwnModel
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import FOLDS, LabelledTrial, Training
from corpora.errors import InputError

# Half of a frame: while a new fit takes over, two models run, and the features need time too.
SLOWEST_STEP_MS = 5.0
_TIMED_STEPS, _LONGEST_TIMING_S = 40, 0.5
_TRIALS, _FRAMES, _SOUNDS = 16, 200, 4
_PHONE_FRAMES = 10  # of running speech


def made_up_training(space: TargetSpace, features: int) -> Training:
    """Features that follow the voice's first few phonemes, with noise."""
    random, phonemes = np.random.default_rng(0), space.voice.phonemes[:_SOUNDS]
    table, patterns = space.table(phonemes), random.normal(size=(len(phonemes), features))
    everything, trials = np.ones(_FRAMES, bool), []
    for number in range(_TRIALS):
        sounds = np.full(_FRAMES, number % len(phonemes))
        if space.has_prosody:
            sounds = random.integers(len(phonemes), size=_FRAMES // _PHONE_FRAMES)
            sounds = sounds.repeat(_PHONE_FRAMES)
        noisy = patterns[sounds] + random.normal(size=(_FRAMES, features))
        trial = LabelledTrial(
            label=phonemes[sounds[0]],
            features=noisy.astype(np.float32),
            targets=table[sounds],
            phones=np.array(phonemes)[sounds],
            clean=everything,
            learnt=everything,
            speaking=everything,
            fold=number // len(phonemes) % FOLDS,
        )
        trials.append(trial)
    return Training(trials, steady=not space.has_prosody, space=space)


def time_step_ms(step: Callable[[], object]) -> float:
    """A quarter of its steps are quicker, so other programs hardly count.

    Raises an `InputError` with the cause if not even the first one succeeds.
    """

    def timed() -> float:
        """On the caller's thread, as a busy machine may take longer to wake that than to step."""
        started_s = time.perf_counter()
        step()
        return time.perf_counter() - started_s

    caller, taken_s = Caller(), list[float]()
    # The first step may compile or load something, and so is left out.
    while len(taken_s) < _TIMED_STEPS and sum(taken_s[1:]) < _LONGEST_TIMING_S:
        try:
            taken_s.append(caller.call(timed))
        except InputError:
            if caller.is_stalled:
                return 1000 * STALL_S
            if not taken_s:
                raise
            break
    return 1000 * float(np.quantile(taken_s[1:] or taken_s, 0.25))


def steps_of(model: OwnModel) -> Callable[[], object]:
    """Each call decodes one more frame of noise."""
    stream, random = model.stream(), np.random.default_rng(0)
    return lambda: stream.step(random.standard_normal(len(model.weights), np.float32))


def require_speed(name: str, step: Callable[[], object]) -> tuple[str, ...]:
    """Refuse what is too slow. Code that fails only gets a note, as real input may suit it."""
    try:
        with threadpool_limits(1):
            step_ms = time_step_ms(step)
    except InputError as error:
        return (f"{name} has failed on made-up input, and the voice may stay silent: {error}",)
    if step_ms > SLOWEST_STEP_MS:
        raise InputError(
            f"{name} is too slow to speak: it takes {step_ms:.1f} ms a frame, and may take "
            f"{SLOWEST_STEP_MS:g} ms. Make it smaller."
        )
    return ()
