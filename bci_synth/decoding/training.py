"""What every decoder is fitted on, whatever the participant was cued to do."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Mask, Matrix, Rows
from bci_synth.decoding.targets import TargetSpace
from corpora.progress import Progress, no_progress

FOLDS = 4  # of the training trials, which choose a fit's penalty and measure its error


@dataclass(frozen=True, eq=False)
class LabelledTrial:
    """Consecutive frames at 100 Hz, with the rest around the speech, and with no lags."""

    label: str  # its phoneme or its text
    features: NDArray[np.floating]  # (frames, features)
    targets: Matrix  # (frames, coordinates)
    phones: NDArray[np.str_]  # (frames,), empty in silence
    clean: Mask  # (frames,), false in artifacts and gaps
    learnt: Mask  # (frames,): the clean ones that a fit of the sound should learn from
    speaking: Mask  # (frames,)
    fold: int
    age: int = 0  # how many sessions have come since its own
    # Where the targets are a microphone's: how the voice would say the text, aligned with them.
    reading: Matrix | None = None

    @classmethod
    def of_rows(
        cls,
        label: str,
        features: NDArray[np.floating],
        rows: Rows,
        targets: Matrix,
        *,
        fold: int,
        age: int = 0,
    ) -> Self:
        """One sound, which fills these `rows`. Only they have `targets`; the others get 0."""
        learnt, whole = np.zeros(len(features), bool), np.zeros((len(features), targets.shape[-1]))
        learnt[rows], whole[rows] = True, targets
        phones = np.where(learnt, label, "")
        return cls(
            label,
            features,
            whole,
            phones,
            clean=learnt,
            learnt=learnt,
            speaking=learnt,
            fold=fold,
            age=age,
        )

    @property
    def rows(self) -> Rows:
        return np.flatnonzero(self.learnt)


class Recognised(NamedTuple):
    """What a model makes of each frame of a trial."""

    output: Matrix
    phones: Mapping[str, Matrix] = {}  # if it tells them: each one's log likelihood; "" is silence


@dataclass(frozen=True, eq=False)
class Training:
    """Labelled trials, oldest first. A trial that is unchanged since the last fit is the same
    object, so that a decoder can keep what it has computed of it."""

    trials: Sequence[LabelledTrial]
    steady: bool = True  # whether the targets mostly hold still within a trial
    usable: Mask | None = None  # (features,): those that may be used; None for all
    space: TargetSpace | None = None  # None where the targets are not a voice's
    # The trials on whose held-out output the task will set the pitch and the score's metric.
    tested: Sequence[int] = ()
    # Where the timing is not known: from any model's output for trials, by index, to new targets.
    realign: "Callable[[Mapping[int, Recognised]], Training] | None" = None
    language: str | None = None  # of the texts, where that is not the voice's
    is_last: bool = True  # if not, a session is waiting for this fit, and needs a core for itself
    progress: Progress = no_progress


class FoldDealer:
    """Gives the trials of each label to the folds in turn, so that every fold has every label."""

    def __init__(self) -> None:
        self._dealt: Counter[str] = Counter()

    def next(self, label: str) -> int:
        self._dealt[label] += 1
        return (self._dealt[label] - 1) % FOLDS
