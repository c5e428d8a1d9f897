"""The unassisted score: how often the decoder alone lands nearest the cued phoneme."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.trials import Trial

SCORED_AFTER_S = 1.0
_SIGNIFICANCE = 0.01
_FEWEST_ORDERS = 500  # in which the cues could have come: the smallest p is 1 over that
_PERMUTATIONS = 4999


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

    @property
    def counts(self) -> bool:
        """Trials that the experimenter gave up are not scored. Noisy ones are."""
        return self.problem not in ("aborted", "discarded")

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"trial": self.trial.to_json()}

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
    right = sum(result.nearest.get(result.trial.phoneme, 0) for result in results)
    guessed = sum(count / result.choices for count, result in zip(frames, results, strict=True))
    return right / sum(frames), guessed / sum(frames)


def confusions(results: Sequence[TrialResult]) -> dict[str, dict[str, int]]:
    """Frames by cued phoneme, then by nearest phoneme."""
    table: dict[str, Counter[str]] = {}
    for result in results:
        table.setdefault(result.trial.phoneme, Counter()).update(result.nearest)
    return {phoneme: dict(row) for phoneme, row in table.items()}


def permutation_p_value(results: Sequence[TrialResult]) -> float:
    """How often shuffled cues score as well. Whole trials are shuffled: frames are correlated."""
    cues = [result.trial.phoneme for result in results]
    hits = np.array([[result.nearest.get(cue, 0) for cue in cues] for result in results])
    order = np.arange(len(cues))
    shuffles = np.random.default_rng(0).permuted(np.tile(order, (_PERMUTATIONS, 1)), axis=1)
    as_good = np.count_nonzero(hits[order, shuffles].sum(axis=1) >= np.trace(hits))
    return int(as_good + 1) / (_PERMUTATIONS + 1)


def summarise_score(results: Sequence[TrialResult], contaminated: bool = False) -> dict[str, Any]:
    """The score over the second half of the trials.

    `working` is None where even a perfect decoder could hardly have shown that it works, and
    False where sound leaked into the electrodes.
    """
    scored = second_half(results)
    accuracy, chance = accuracy_and_chance(scored)
    p_value = permutation_p_value(scored) if scored else None
    repeats = Counter(result.trial.phoneme for result in scored).values()
    orders = math.factorial(len(scored)) // math.prod(map(math.factorial, repeats))
    working = None
    if p_value is not None and (p_value < _SIGNIFICANCE or orders >= _FEWEST_ORDERS):
        working = p_value < _SIGNIFICANCE
    return {
        "accuracy": accuracy,
        "chance": chance,
        "p_value": p_value,
        "working": False if contaminated else working,
        "trials": len(scored),
        "confusions": confusions(scored),
    }
