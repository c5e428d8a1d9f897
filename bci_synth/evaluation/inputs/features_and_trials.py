"""What an evaluation works on: features, and trials or a track of targets."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Mask, Rows
from bci_synth.decoding.training import FOLDS
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.validation.metrics import Values
from calibration.pairing import (
    SHORTEST_S,
    Example,
    find_problem,
    separate_trials,
    silence_rows,
    trial_rows,
)
from calibration.score import SCORED_AFTER_S
from calibration.short_trials import FEWEST_FRAMES, estimate_short_lag, lagged_rows, mostly_short
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames
from corpora.errors import InputError

_BEFORE_TRIAL_S = 1.0  # holds the button press (Roussel 2021, 7.2.5.2)


@dataclass(frozen=True)
class BandSet:
    """Some of the features, and the [features] settings that give the loop just those.

    Its name tells it from others, since one that comes back from a cluster is a copy.
    """

    name: str
    columns: Mask = field(compare=False)
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)


class FeatureNames(NamedTuple):
    """Each has an entry for each feature."""

    channels: tuple[str, ...]
    bands: tuple[str, ...]
    varying: Mask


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
    def names(self) -> FeatureNames:
        return FeatureNames(self.channels, self.bands, self.varying)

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


class Timeline(NamedTuple):
    """Where each recording lies among the frames of all."""

    spans: tuple[range, ...] = (range(0),)
    session_of: tuple[int, ...] = (0,)  # by recording
    names: tuple[str, ...] = ("",)  # by session

    def place(self, trials: Sequence[Sequence[Trial]]) -> tuple[list[Trial], list[str]]:
        """Each recording's trials on the common clock, and a note on those that lie outside."""
        if len(self.spans) == 1:
            return list(trials[0]), []
        placed = []
        for own, span in zip(trials, self.spans, strict=True):
            start_s, length_s = span.start / FRAME_RATE_HZ, len(span) / FRAME_RATE_HZ
            for trial in own:
                onset_s, end_s = max(trial.onset_s, 0), min(trial.end_s, length_s)
                if onset_s < end_s:
                    placed.append(
                        replace(trial, onset_s=start_s + onset_s, duration_s=end_s - onset_s)
                    )
        total = sum(map(len, trials))
        note = f"{total - len(placed)} of {total} trials lie outside their recordings: left out."
        return placed, [note] if len(placed) < total else []


@dataclass(frozen=True, eq=False)
class TrialSet:
    trials: tuple[Trial, ...]  # in order of time
    phonemes: tuple[str, ...]
    rows: tuple[Rows, ...]  # each trial's clean frames inside the margins
    notes: tuple[str, ...] = ()  # what was shortened or left out
    by_lag: bool = False  # they are short, so a lag takes the margins' place
    timeline: Timeline = field(default_factory=Timeline)

    @cached_property
    def labels(self) -> Rows:
        return np.array([self.phonemes.index(trial.phoneme) for trial in self.trials])

    @cached_property
    def order(self) -> CueOrder:
        starts = [span.start for span in self.timeline.spans]
        part_of = np.searchsorted(starts, [rows[0] for rows in self.rows], "right") - 1
        return CueOrder(self.labels, part_of, np.take(self.timeline.session_of, part_of))

    @property
    def in_runs(self) -> bool:
        return bool(self.order.sessions_in_runs)

    @property
    def stretches(self) -> Rows:
        return self.order.stretches

    def rows_after(self, lag_s: float, clean: Mask) -> Sequence[Rows]:
        """Each trial's frames to learn from, which for short trials come that much later."""
        if not self.by_lag:
            return self.rows
        lagged = (lagged_rows(trial, lag_s, len(clean)) for trial in self.trials)
        pairs = zip(lagged, self.rows, strict=True)
        return [rows[clean[rows]] if clean[rows].any() else unlagged for rows, unlagged in pairs]

    def cue_lag_s(self, training: Rows, features: Features) -> float:
        """From a cue to its features, as these trials show it. 0 where margins stand for it."""
        if not self.by_lag:
            return 0.0
        trials = tuple(self.trials[trial] for trial in training)
        return estimate_short_lag([Example(0, features.values, features.clean, trials)])

    def inner_folds(self, training: Rows) -> list[Rows]:
        """The trials of each. For shuffled blocks, that is how the loop's `TrainingSet` deals."""
        fold_of = np.unique(self.order.turns[training], return_inverse=True)[1] % FOLDS
        return [training[fold_of == fold] for fold in np.unique(fold_of)]


def scored_span(trial: Trial, frames: int, lag_s: float | None = None) -> range:
    """Its frames that count, among `frames` in all. With `lag_s` that is all of it, that late."""
    onset, stop = to_frames(trial.onset_s), min(to_frames(trial.end_s), frames)
    if lag_s is not None:
        lag = to_frames(lag_s)
        return range(min(onset + lag, frames - 1), min(stop + lag, frames))
    return range(onset + min(to_frames(SCORED_AFTER_S), (stop - onset) // 2), stop)


class Track(NamedTuple):
    """Targets that keep moving."""

    kind: str
    names: tuple[str, ...]
    values: Values  # (frames, targets) on the features' clock; NaN where unknown


def select_trials(
    trials: Sequence[Trial], clean: Mask, margins_s: tuple[float, float], may_lag: bool = False
) -> TrialSet:
    """The trials that can be both learnt from and held out.

    If most are short and they `may_lag`, they are taken whole.
    """
    apart, notes = separate_trials(trials)
    are_short = bool(apart) and mostly_short(apart, margins_s)
    by_lag, fewest = may_lag and are_short, FEWEST_FRAMES if are_short else to_frames(SHORTEST_S)
    usable = {}
    for trial in apart:
        rows = trial_rows(trial, (0, 0) if by_lag else margins_s, len(clean))
        is_late = trial.onset_s * FRAME_RATE_HZ >= len(clean)
        if problem := "after the end of the data" if is_late else find_problem(rows, clean, fewest):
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
    return TrialSet(tuple(kept), phonemes, tuple(usable[t] for t in kept), tuple(lines), by_lag)


def rest_frames(trials: Sequence[Trial], frames: int) -> Rows:
    """The frames between trials; none if they make less than a second."""
    for before_s in (_BEFORE_TRIAL_S, 0.0):
        if len(rest := silence_rows(trials, before_s, frames)) >= FRAME_RATE_HZ:
            return rest
    return np.empty(0, np.intp)
