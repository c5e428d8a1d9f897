"""Trials too short for margins. Their activity comes a lag later, partly after their end."""

from collections.abc import Sequence

import numpy as np

from calibration.pairing import SHORTEST_S, Example, Rows, trial_rows
from calibration.score import SCORED_AFTER_S
from calibration.settings import ProtocolSettings
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

LONGEST_LAG_S = 0.6
FEWEST_FRAMES = 3
_EDGE = 0.15  # of a trial, at each end: the lag varies from one to the next


def is_short(duration_s: float, margins_s: tuple[float, float]) -> bool:
    """Whether the margins leave too little of it to learn from."""
    return to_frames(duration_s - sum(margins_s)) < to_frames(SHORTEST_S)


def ends_before_scoring(duration_s: float) -> bool:
    return to_frames(duration_s) <= to_frames(SCORED_AFTER_S)


def mostly_short(trials: Sequence[Trial], margins_s: tuple[float, float]) -> bool:
    """Among long trials, a short one is a mishap. They only count where they are the rule."""
    usual_s = float(np.median([trial.duration_s for trial in trials]))
    return ends_before_scoring(usual_s) or is_short(usual_s, margins_s)


def learns_by_lag(example: Example, protocol: ProtocolSettings) -> bool:
    """Whether the lag takes the margins' place. Margins that the user set always hold."""
    duration_s = example.trials[-1].end_s - example.trials[0].onset_s
    may = protocol.short_trials and protocol.margins_s is None
    return may and is_short(duration_s, protocol.margins)


def lagged_rows(trial: Trial, lag_s: float, frames: int) -> Rows:
    """The frames to learn a short trial from, among `frames` in all."""
    edge_s = _EDGE * trial.duration_s
    return trial_rows(trial, (lag_s + edge_s, edge_s - lag_s), frames)


def estimate_short_lag(examples: Sequence[Example]) -> float:
    """The delay from cue to features at which the trials' labels explain the most variance.

    Each example must go on for `LONGEST_LAG_S` after its trials, or it is passed over.
    """
    lags = np.arange(to_frames(LONGEST_LAG_S) + 1)
    sums: dict[str, np.ndarray] = {}
    counts: dict[str, int] = {}
    squares = np.zeros(1)
    for example in examples:
        for trial in example.trials:
            start, length = to_frames(trial.onset_s), to_frames(trial.duration_s)
            stop = start + length + lags[-1]
            if length and stop <= len(example.clean):
                rows = np.where(example.clean[start:stop, None], example.features[start:stop], 0)
                running = np.cumsum(np.pad(rows, ((1, 0), (0, 0))), axis=0)
                means = (running[length:] - running[:-length]) / length  # (lags, features)
                sums[trial.label] = sums.get(trial.label, 0) + means
                counts[trial.label] = counts.get(trial.label, 0) + 1
                squares = squares + means**2
    if (trials := sum(counts.values())) < 2:
        return 0.0
    common = sum(sums.values()) ** 2 / trials
    explained = sum(sums[label] ** 2 / count for label, count in counts.items()) - common
    if trials > len(counts):  # or the labels explain everything at every lag
        explained = explained / (squares - common + 1e-9)
    return int(np.argmax(np.sum(explained**2, axis=1))) / FRAME_RATE_HZ
