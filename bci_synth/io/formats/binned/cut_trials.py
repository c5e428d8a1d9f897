"""Trials that were cut out of their blocks, laid end to end as one recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker, Samples
from bci_synth.io.formats.content import Channel, FileContent, FileStream, Section
from calibration.labels import TEXT_PREFIX
from corpora.errors import InputError

NO_TEXT = "sentence without text"
_SHORTEST_BLOCK_S = 20.0  # the mean of less would take away some of the speech
_USUAL_QUANTILE = 0.999  # larger values are artifacts, which must not set a block's scale
_MOST_BINS = 20_000  # that a block's mean and spread are taken from
_NOTE = (
    "The trials were cut apart, so they are laid end to end. Each feature is z-scored within each "
    "block, as the data's authors do. A live session cannot look ahead so."
)


@dataclass(frozen=True)
class CutTrial:
    text: str  # empty where it is withheld
    block: int
    bins: int
    read: Callable[[], NDArray[Any]]  # (bins, features)


@dataclass(frozen=True)
class Day:
    """One file's trials, in the order in which they were spoken."""

    path: Path
    channels: tuple[str, ...]
    rate_hz: float
    trials: Sequence[CutTrial]
    simulated: bool


def laid_end_to_end(days: Sequence[Day]) -> FileContent:
    """With a marker for each trial. Samples are read when they are asked for."""
    first, sections, markers, start = days[0], [], [], 0
    scaled = lru_cache(1)(_scaled)  # readers go through a trial in many small pieces
    for day in days:
        if (day.channels, day.rate_hz) != (first.channels, first.rate_hz):
            raise InputError(f"{day.path} and {first.path} have other features. Give one of them.")
        for block in _blocks(day):
            scale = cache(lambda block=block: _mean_and_spread(block))
            for trial in block:

                def read(low: int, high: int, trial: CutTrial = trial, scale: Any = scale) -> Any:
                    return scaled(trial, scale)[low:high]

                onset_s = start / day.rate_hz
                sections.append(Section(onset_s, trial.bins, read))
                has_text = any(map(str.isalnum, trial.text))
                label = TEXT_PREFIX + trial.text if has_text else NO_TEXT
                markers.append(Marker(onset_s, trial.bins / day.rate_hz, label))
                start += trial.bins
    channels = [Channel(name, type="binned") for name in first.channels]
    stream = FileStream("features", first.rate_hz, channels, sections)
    notes = [_NOTE]
    if untold := sum(marker.label == NO_TEXT for marker in markers):
        notes.append(
            f"{untold} of the {len(markers)} sentences have no text, as in a test split. A decoder "
            "can speak those, but cannot learn from them or be scored on them."
        )
    return FileContent([stream], markers, simulated=any(d.simulated for d in days), notes=notes)


def _blocks(day: Day) -> list[list[CutTrial]]:
    """Runs of trials with one block's number. One that is too short joins its neighbour."""

    def is_short(block: list[CutTrial]) -> bool:
        return sum(trial.bins for trial in block) < _SHORTEST_BLOCK_S * day.rate_hz

    blocks: list[list[CutTrial]] = []
    for trial in (trial for trial in day.trials if trial.bins):
        if not blocks or (trial.block != blocks[-1][-1].block and not is_short(blocks[-1])):
            blocks.append([])
        blocks[-1].append(trial)
    if len(blocks) > 1 and is_short(blocks[-1]):
        blocks[-2:] = [blocks[-2] + blocks[-1]]
    return blocks


def _mean_and_spread(block: Sequence[CutTrial]) -> tuple[Samples, Samples]:
    every = sum(trial.bins for trial in block) // _MOST_BINS + 1
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.concatenate([trial.read()[::every] for trial in block], dtype=np.float32)
        known = np.isfinite(values)
        usual = np.quantile(np.where(known, values, -np.inf), _USUAL_QUANTILE, 0, method="lower")
        is_sparse = usual <= np.min(values, axis=0, where=known, initial=np.inf)
        values = np.where(known, np.minimum(values, np.where(is_sparse, np.inf, usual)), 0)
        count = np.maximum(known.sum(axis=0), 1)
        mean = (values.sum(axis=0, dtype=float) / count).astype(np.float32)
        spread = np.sqrt(np.sum((values - mean) ** 2, axis=0, where=known, dtype=float) / count)
    return mean, np.where(spread > 0, spread, 1).astype(np.float32)


def _scaled(trial: CutTrial, scale: Callable[[], tuple[Samples, Samples]]) -> Samples:
    mean, spread = scale()
    with np.errstate(over="ignore", invalid="ignore"):
        return (trial.read().astype(np.float32) - mean) / spread
