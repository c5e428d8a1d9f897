"""How soon after a cue the decoder is right."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from calibration.score import TrialResult, accuracy_and_chance
from calibration.trials import FRAME_RATE_HZ

LONGEST_RESPONSE_S = 2.5
_FEWEST_TRIALS = 4


def response_time_s(
    hits: Sequence[ArrayLike], chance: float, rate_hz: float = FRAME_RATE_HZ
) -> float | None:
    """When the share of trials that are right has come half-way from `chance` to where it ends.

    `hits` tells, for each trial and each frame from its cue, whether the output was nearest that
    cue. The time includes the participant's reaction. None if the share does not clearly rise.
    """
    if len(hits) < _FEWEST_TRIALS:
        return None
    rows = [np.asarray(row, float) for row in hits]
    length = min(int(np.median([len(row) for row in rows])), round(LONGEST_RESPONSE_S * rate_hz))
    if length < 2:
        return None
    padded = [np.pad(row, (0, length), constant_values=np.nan)[:length] for row in rows]
    share = np.nanmean(padded, axis=0)
    final = share[-max(length // 5, 1) :].mean()
    if final - chance < max(2 * np.sqrt(chance * (1 - chance) / len(rows)), 0.1):
        return None
    # The frame that best splits "under" from "over", which a brief excursion cannot fake.
    first_over = np.argmin(np.cumsum(np.r_[0, share - (chance + final) / 2]))
    return float(first_over + 1) / rate_hz


def response_ms(results: Sequence[TrialResult]) -> float | None:
    """`response_time_s` of scored trials, in milliseconds."""
    _, chance = accuracy_and_chance(results)
    hits = [[hit == "1" for hit in result.hits] for result in results if result.hits]
    time_s = None if chance is None else response_time_s(hits, chance)
    return None if time_s is None else round(1000 * time_s, 1)
