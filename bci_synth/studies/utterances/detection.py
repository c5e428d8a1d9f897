"""Speech events: the loop's detector, debounced, with shifted edges."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.decoding.output.detector import (
    CLOSES,
    DETECTOR_MEMORY_FRAMES,
    OPENS,
    add_detector_example,
    fit_detector,
)
from bci_synth.studies.utterances.blocks import MARGIN, Block

# How long after the sound the causal high gamma shows it. Motor cortex leads, which makes up for
# the filters' delay.
_DELAY_FRAMES = {"heard": 20, "spoken": 0}
_WARM_UP_FRAMES = 3 * DETECTOR_MEMORY_FRAMES
_HIT_WEIGHT = 3  # a frame of speech against one of silence
_GAINS = (1.0, 1.4, 2.0)
_DEBOUNCES = (2, 10, 20, 40)
_SHIFTS = list(product(range(-100, 1, 20), range(-60, 41, 20)))


class EventRule(NamedTuple):
    """The detector's gain, then three times in frames."""

    gain: float
    debounce: int
    onset_shift: int
    offset_shift: int


class Debouncer:
    """Believes a change once it has lasted, and dates it from when it began."""

    def __init__(self, frames: int) -> None:
        self._needed = frames
        self._onset: int | None = None
        self._differed = self._frame = 0

    def step(self, speaking: bool) -> tuple[int, int] | None:
        """The first frame of an event and the one after its last, once it has ended."""
        self._frame += 1
        self._differed = self._differed + 1 if speaking != (self._onset is not None) else 0
        if self._differed < self._needed:
            return None
        onset, changed_at, self._differed = self._onset, self._frame - self._differed, 0
        self._onset = changed_at if speaking else None
        return None if onset is None else (onset, changed_at)


def fit_event_detector(blocks: Sequence[Block], condition: str) -> LinearModel:
    """Everything else counts as rest, speech of the other kind included."""
    training = TrainingSet(DETECTOR_MEMORY_FRAMES)
    for block in blocks:
        speaking = np.roll(block.during(condition), _DELAY_FRAMES[condition])
        edges = [0, *(np.flatnonzero(np.diff(speaking)) + 1), len(speaking)]
        for start, stop in pairwise(edges):
            add_detector_example(training, block.activity[start:stop], bool(speaking[start]))
    return fit_detector(training)


def amplified(model: LinearModel, gain: float) -> LinearModel:
    """The detector's thresholds are fixed, so a gain above 1 stands for lower ones."""
    return replace(model, readout=gain * model.readout, mean=gain * model.mean)


def detected(level: NDArray[np.floating]) -> NDArray[np.bool_]:
    """What `SpeechDetector` makes of its model's output, all at once for the search's sake."""
    frames = np.arange(len(level))
    closes = (level <= CLOSES) | (frames < _WARM_UP_FRAMES - 1)
    opens = (level > OPENS) & ~closes
    return opens[np.maximum.accumulate(np.where(opens | closes, frames, 0))]


def debounced(speaking: NDArray[np.bool_], frames: int) -> list[tuple[int, int]]:
    """The events that `Debouncer` gives, from the runs that last long enough."""
    starts = np.r_[0, np.flatnonzero(np.diff(speaking)) + 1]
    lasting = starts[np.diff(starts, append=len(speaking)) >= frames]
    changes = lasting[np.diff(speaking[lasting], prepend=False)].tolist()
    return list(zip(changes[::2], changes[1::2], strict=False))


def detection_score(
    events: Sequence[tuple[int, int]], actual: NDArray[np.bool_], count: int
) -> float:
    """The mean of a weighted accuracy over frames and of how nearly the `count` is right."""
    found = np.zeros_like(actual)
    for start, stop in events:
        found[max(start, 0) : max(stop, 0)] = True
    hits, rejections = np.count_nonzero(actual & found), np.count_nonzero(~(actual | found))
    positives, negatives = np.count_nonzero(actual), np.count_nonzero(~actual)
    frames = (_HIT_WEIGHT * hits + rejections) / (_HIT_WEIGHT * positives + negatives)
    return float(frames + 1 - min(1, abs(len(events) - count) / count)) / 2


def rule_losses(model: LinearModel, block: Block, condition: str) -> dict[EventRule, float]:
    """The loss of every rule, on a block that the model has not seen."""
    actual, count = block.during(condition, MARGIN), len(block.of(condition))
    losses = {}
    level = model.predict(block.activity)[:, 0]
    for gain in _GAINS:
        speaking = detected(gain * level)
        for debounce in _DEBOUNCES:
            events = debounced(speaking, debounce)
            for early, late in _SHIFTS:
                shifted = [(start + early, stop + late) for start, stop in events]
                score = detection_score(shifted, actual, count)
                losses[EventRule(gain, debounce, early, late)] = 1 - score**2
    return losses
