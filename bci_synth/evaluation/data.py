"""What an evaluation works on: features, and trials or a track of targets."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.evaluation.folds import Rows
from bci_synth.evaluation.metrics import Values
from calibration.cue_order import number_rounds
from calibration.pairing import find_problem, separate_trials, trial_rows
from calibration.trials import FRAME_RATE_HZ, Trial
from corpora.errors import InputError

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class BandSet:
    """Some of the features, and the [features] settings that give the loop just those."""

    name: str
    columns: Mask
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Features:
    values: NDArray[np.floating]  # (frames, features), finite
    clean: Mask  # (frames,)
    channels: tuple[str, ...]  # of each feature
    bands: tuple[str, ...]  # of each feature
    band_sets: tuple[BandSet, ...]  # the first wins a tie
    rate_hz: float = FRAME_RATE_HZ

    def __post_init__(self) -> None:
        if not self.varying.any():
            raise InputError("No feature varies: every channel is flat or left out.")

    @cached_property
    def varying(self) -> Mask:
        return np.ptp(self.values, axis=0) > 0

    @property
    def usable_sets(self) -> list[BandSet]:
        """Those with a feature that varies, and no two with the same."""
        distinct: dict[bytes, BandSet] = {}
        for band_set in self.band_sets:
            if (columns := band_set.columns & self.varying).any():
                distinct.setdefault(columns.tobytes(), band_set)
        return list(distinct.values())


class Space(NamedTuple):
    """One kind of targets, held still through each trial."""

    kind: str
    names: tuple[str, ...]
    table: Values  # (phonemes, targets)
    scale: Values  # (targets,): the unit of "nearest"


@dataclass(frozen=True, eq=False)
class TrialSet:
    trials: tuple[Trial, ...]  # in order of time
    phonemes: tuple[str, ...]
    rows: tuple[Rows, ...]  # each trial's clean frames inside the margins
    notes: tuple[str, ...] = ()  # what was shortened or left out

    @cached_property
    def labels(self) -> Rows:
        return np.array([self.phonemes.index(trial.phoneme) for trial in self.trials])

    @cached_property
    def rounds(self) -> Rows:
        return number_rounds(self.labels)


class Track(NamedTuple):
    """Targets that keep moving."""

    kind: str
    names: tuple[str, ...]
    values: Values  # (frames, targets) on the features' clock; NaN where unknown


def select_trials(trials: Sequence[Trial], clean: Mask, margins_s: tuple[float, float]) -> TrialSet:
    """The trials that can be both learnt from and held out."""
    apart, notes = separate_trials(trials)
    usable = {}
    for trial in apart:
        rows = trial_rows(trial, margins_s, len(clean))
        is_late = trial.onset_s * FRAME_RATE_HZ >= len(clean)
        if problem := "after the end of the data" if is_late else find_problem(rows, clean):
            notes.append((trial, f"{problem}: left out"))
        else:
            usable[trial] = rows[clean[rows]]
    counts = Counter(trial.phoneme for trial in usable)
    notes += [(t, "its phoneme's only one: left out") for t in usable if counts[t.phoneme] < 2]
    kept = [trial for trial in usable if counts[trial.phoneme] > 1]
    phonemes = tuple(sorted({trial.phoneme for trial in kept}))
    causes = Counter(cause for _, cause in notes)
    lines = [f"{count} of {len(trials)} trials: {cause}." for cause, count in causes.items()]
    if len(phonemes) < 2:
        raise InputError(
            "Evaluation needs two phonemes with two usable trials each, so that one trial can be "
            f"held out. {' '.join(lines)} Record more trials, check that their times are in "
            f"seconds, or shorten protocol.margins_s, which is {list(margins_s)}."
        )
    return TrialSet(tuple(kept), phonemes, tuple(usable[trial] for trial in kept), tuple(lines))
