"""Scores a trial's unassisted output, once the trial is over."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.targets import TargetSpace
from calibration.response import LONGEST_RESPONSE_S
from calibration.score import SCORED_AFTER_S, nearest_target
from calibration.trials import Trial, to_frames


class Scorer:
    """Keeps the output of every frame that may still be scored."""

    def __init__(self, targets: TargetSpace) -> None:
        self._targets = targets
        self._first = 0
        self._outputs: list[Matrix] = []
        self._choices: list[int] = []

    def add(self, output: Matrix, choices: int) -> None:
        """`choices` is how many phonemes are in use. A frame with under two is not scored."""
        self._outputs.append(output)
        self._choices.append(choices)

    def forget(self, before: int) -> None:
        """Drop the frames before this one."""
        count = min(max(before - self._first, 0), len(self._outputs))
        del self._outputs[:count], self._choices[:count]
        self._first += count

    def since(self, frame: int) -> Matrix:
        return np.array(self._outputs[max(frame - self._first, 0) :])

    def judge(
        self, trial: Trial, phonemes: Sequence[str], lag_s: float | None
    ) -> tuple[dict[str, int], str]:
        """Its `nearest` and `hits`. With `lag_s`, the whole trial counts, that late."""
        skipped = to_frames(SCORED_AFTER_S if lag_s is None else lag_s)
        start, stop = to_frames(trial.onset_s), to_frames(trial.end_s) + to_frames(lag_s or 0)
        kept = slice(max(start - self._first, 0), max(stop - self._first, 0))
        outputs, choices = np.array(self._outputs[kept]), np.array(self._choices[kept])
        nearest = np.full(len(outputs), -1)
        for count in set(self._choices[kept]) - {0, 1}:
            table = self._targets.table(phonemes[:count])
            rows = choices == count
            nearest[rows] = nearest_target(outputs[rows], table, self._targets.scale)
        counted = Counter(phonemes[index] for index in nearest[skipped:].tolist() if index >= 0)
        right = nearest[: to_frames(LONGEST_RESPONSE_S)] == phonemes.index(trial.phoneme)
        return dict(counted), "".join("01"[hit] for hit in right.tolist()) if counted else ""
