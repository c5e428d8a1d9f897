"""Which frames are learnt from, and what target each one gets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

Targets = Mapping[str, NDArray[np.float64]]
Rows = NDArray[np.intp]

SHORTEST_S = 0.3
AFTER_SPEECH_S = 0.8  # activity and the analysis window both outlast the cue
_LAGS_S = np.arange(0, 1.01, 0.05)


@dataclass(frozen=True)
class Example:
    """What is learnt from: one attempt, and the rest before it. Times count from the first row."""

    number: int
    features: NDArray[np.float32]  # (frames, features)
    clean: NDArray[np.bool_]  # (frames,)
    trials: tuple[Trial, ...]
    # (frames, coordinates), for a target that moves. Without it, each phoneme's own is held.
    trajectory: NDArray[np.float64] | None = None
    sound: NDArray[np.float32] | None = None  # the microphone's, until it has become a trajectory
    baseline: NDArray[np.float64] | None = None  # (3, features): the normalisation's state
    age: int = 0  # how many sessions have come since its own


def separate_trials(trials: Iterable[Trial]) -> tuple[list[Trial], list[tuple[Trial, str]]]:
    """Trials in order and apart, and a note for each one that had to be cut or left out.

    Where two overlap we cannot know which was imagined, so both lose the overlap.
    """
    ordered = sorted(set(trials), key=lambda trial: (trial.onset_s, trial.end_s, trial.label))
    kept, notes = [], []
    busy_until = 0
    for index, trial in enumerate(ordered):
        whole = to_frames(trial.onset_s), to_frames(trial.end_s)
        start, stop = max(whole[0], busy_until), whole[1]
        if index + 1 < len(ordered):
            stop = min(stop, to_frames(ordered[index + 1].onset_s))
        busy_until = max(busy_until, whole[1])
        cause = "starts before the recording" if whole[0] < 0 else "overlaps another trial"
        if stop <= start:
            notes.append((trial, f"{cause}: left out" if whole[1] > whole[0] else "has no length"))
        elif (start, stop) == whole:
            kept.append(trial)
        else:
            notes.append((trial, f"{cause}: shortened"))
            onset_s, duration_s = start / FRAME_RATE_HZ, (stop - start) / FRAME_RATE_HZ
            kept.append(replace(trial, onset_s=onset_s, duration_s=duration_s))
    return kept, notes


def trial_rows(trial: Trial, margins_s: tuple[float, float], frames: int) -> Rows:
    """The frames of a trial that lie inside its margins, among `frames` in all."""
    start, stop = to_frames(trial.onset_s + margins_s[0]), to_frames(trial.end_s - margins_s[1])
    return np.arange(max(start, 0), min(stop, frames))


def silence_rows(trials: Sequence[Trial], before_s: float, frames: int) -> Rows:
    """The frames at rest: not within `before_s` before a trial, nor just after one."""
    silent = np.ones(frames, bool)
    for trial in trials:
        start, stop = to_frames(trial.onset_s - before_s), to_frames(trial.end_s + AFTER_SPEECH_S)
        silent[max(start, 0) : max(stop, 0)] = False
    return np.flatnonzero(silent)


def find_problem(
    rows: Rows, clean: NDArray[np.bool_], fewest: int = to_frames(SHORTEST_S)
) -> str | None:
    """Why a trial with these rows is not worth learning from, if so."""
    if len(rows) < fewest:
        return "too short for its margins"
    if np.mean(clean[rows]) < 0.5:
        return "mostly artifacts or gaps"
    return None


def glide(
    trials: Sequence[Trial], targets: Targets, glide_s: float, times_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """A sequence's targets at `times_s`, moving evenly over `glide_s` around each later onset."""
    values = np.tile(targets[trials[0].phoneme], (len(times_s), 1))
    for trial in trials[1:]:
        share = np.clip((times_s - trial.onset_s) / max(glide_s, 1e-9) + 0.5, 0, 1)[:, None]
        values += share * (targets[trial.phoneme] - values)
    return values


def pair_frames(
    example: Example,
    targets: Targets,
    margins_s: tuple[float, float],
    glide_s: float = 0.0,
    lag_s: float = 0.0,
) -> tuple[Rows, NDArray[np.float64]]:
    """The clean rows inside the margins, and for each the target that was cued `lag_s` before."""
    first, last = example.trials[0], example.trials[-1]
    whole = Trial(first.onset_s, last.end_s - first.onset_s, first.phoneme)
    rows = trial_rows(whole, (max(margins_s[0], lag_s), margins_s[1]), len(example.clean))
    rows = rows[example.clean[rows]]
    if example.trajectory is not None:
        return rows, example.trajectory[rows - to_frames(lag_s)]
    return rows, glide(example.trials, targets, glide_s, rows / FRAME_RATE_HZ - lag_s)


def estimate_lag(examples: Sequence[Example], targets: Targets, glide_s: float) -> float:
    """The delay from cue to features, in seconds, at which the targets explain the most variance.

    It is the participant's lag plus the analysis window's.
    """
    margins_s = (float(_LAGS_S[-1]), 0.0)  # the same rows for every lag
    explained = []
    for lag_s in _LAGS_S:
        pairs = [pair_frames(example, targets, margins_s, glide_s, lag_s) for example in examples]
        values = np.concatenate([values for _, values in pairs])
        if not len(values):
            return 0.0
        basis, size, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
        basis = basis[:, size > 1e-6 * size[0]].astype(np.float32)
        parts = np.split(basis, np.cumsum([len(rows) for rows, _ in pairs])[:-1])
        projection = sum(
            part.T @ example.features[rows]
            for part, example, (rows, _) in zip(parts, examples, pairs, strict=True)
        )
        explained.append(np.sum(np.square(projection)))
    return round(float(_LAGS_S[np.argmax(explained)]), 2)
