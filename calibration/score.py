"""The unassisted score: how often the decoder alone lands nearest the cued phoneme."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.cue_order import count_orders, in_runs
from calibration.trials import Trial
from calibration.verdict import Verdict, judge, shuffle_test, too_few

SCORED_AFTER_S = 1.0
_SIGNIFICANCE = 0.01  # stricter than offline, as a lab sees many runs in a day
_SURELY_ENOUGH_TRIALS = 50


def nearest_target(
    outputs: ArrayLike, targets: ArrayLike, scale: ArrayLike = 1.0
) -> NDArray[np.intp]:
    """For each row of `outputs`, the index of the nearest row of `targets`, in units of `scale`."""
    scaled = np.divide(targets, scale)
    return np.argmin(np.sum(scaled**2, axis=1) - 2 * np.divide(outputs, scale) @ scaled.T, axis=-1)


@dataclass(frozen=True)
class TrialResult:
    attempt: int
    trial: Trial
    nearest: Mapping[str, int]  # how many scored frames were nearest each phoneme
    choices: int  # how many phonemes were in use
    assistance: float
    problem: str | None = None  # why it was not learnt from
    hits: str = ""  # for each frame from the onset, "1" if it was nearest the cue and else "0"
    was_learnt: bool = False  # whether its decoder had learnt from the same text, on any day

    @property
    def counts(self) -> bool:
        """Trials that the experimenter gave up are not scored. Noisy ones are."""
        return self.problem not in ("aborted", "discarded")

    @property
    def best(self) -> str | None:
        """The cue that its output was mostly nearest."""
        return max(self.nearest, key=self.nearest.__getitem__, default=None)

    def to_json(self) -> dict[str, Any]:
        content = {k: v for k, v in asdict(self).items() if k != "was_learnt" or v}
        return content | {"trial": self.trial.to_json()}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        return cls(**{**content, "trial": Trial(**content["trial"])})


def second_half(results: Sequence[TrialResult]) -> list[TrialResult]:
    counted = [result for result in results if result.counts]
    return [result for result in counted[len(counted) // 2 :] if result.nearest]


def accuracy_and_chance(results: Sequence[TrialResult]) -> tuple[float, float] | tuple[None, None]:
    """The share of scored frames that were right, and the share that guessing would get."""
    frames = [sum(result.nearest.values()) for result in results]
    if not sum(frames):
        return None, None
    right = sum(result.nearest.get(result.trial.label, 0) for result in results)
    guessed = sum(count / result.choices for count, result in zip(frames, results, strict=True))
    return right / sum(frames), guessed / sum(frames)


def confusions(results: Sequence[TrialResult]) -> dict[str, dict[str, int]]:
    """Frames by cued phoneme, then by nearest phoneme."""
    table: dict[str, Counter[str]] = {}
    for result in results:
        table.setdefault(result.trial.label, Counter()).update(result.nearest)
    return {phoneme: dict(row) for phoneme, row in table.items()}


def describe_live_score(results: Sequence[TrialResult]) -> str:
    """The score so far, with how much it rests on. Empty if there is none yet."""
    scored = second_half(results)
    accuracy, chance = accuracy_and_chance(scored)
    if accuracy is None:
        return ""
    cues = [result.trial.label for result in scored[-_SURELY_ENOUGH_TRIALS:]]
    is_early = too_few(count_orders(cues, np.zeros(len(cues))), _SIGNIFICANCE)
    trials = "1 trial" if len(scored) == 1 else f"{len(scored)} trials"
    caution = ", too few to tell" if is_early and len(scored) == len(cues) else ""
    return f"{accuracy:.0%} (chance {chance:.0%}; {trials}{caution})"


class Score(TypedDict):
    accuracy: float | None
    chance: float | None
    p_value: float | None
    working: bool | None
    shows: Verdict
    trials: int
    learnt_texts: int  # of those trials, whose text was not held out
    confusions: dict[str, dict[str, int]]


def summarise_score(
    results: Sequence[TrialResult], contaminated: bool = False, fitted_on_it: bool = False
) -> Score:
    """The score over the second half of the trials, and what it `shows`: see `verdict.judge`.

    `working` is None where the score cannot tell, and False where sound leaked into the electrodes.
    """
    scored = second_half(results)
    accuracy, chance = accuracy_and_chance(scored)
    p_value, orders, runs = math.nan, 0.0, False
    if scored:
        counted = [result for result in results if result.counts]
        earlier = counted[: len(counted) // 2]
        cues = [result.trial.label for result in earlier + scored]
        names, labels = np.unique(cues, return_inverse=True)
        hits = [[result.nearest.get(name, 0) for name in names] for result in scored]
        *_, p_value, orders = shuffle_test(hits, labels, cross_validated=False)
        runs = in_runs(labels)
    shows = judge(
        p_value,
        level=_SIGNIFICANCE,
        orders=orders,
        runs=runs,
        leak=contaminated,
        fitted_on_it=fitted_on_it and bool(scored),
    )
    return {
        "accuracy": accuracy,
        "chance": chance,
        "p_value": p_value if scored else None,
        "working": {"decoding": True, "chance": False, "leak": False}.get(shows),
        "shows": shows,
        "trials": len(scored),
        "learnt_texts": sum(result.was_learnt for result in scored),
        "confusions": confusions(scored),
    }
