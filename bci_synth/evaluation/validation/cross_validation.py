"""The one cross-validation: decode each fold, test that against chance, then explain it.

It knows no task and no decoder. An `Analysis` says how its kind of input is decoded and scored.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from bci_synth.core.model import Rows
from bci_synth.evaluation.inputs.cue_order import CueOrder, HoldOut
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.folds import Split, split
from bci_synth.evaluation.validation.metrics import Values
from bci_synth.evaluation.validation.session_scores import SessionScore, score_sessions
from bci_synth.evaluation.validation.tuning import Tuning

HeldOut = TypeVar("HeldOut")  # the output of all folds, in whatever form its analysis scores


class Options(NamedTuple):
    """`evaluate_decoding` describes them."""

    model: str | None = None
    permutations: int = 100
    folds: int = 5
    seed: int = 0
    announce: Callable[[str], object] = lambda _: None
    hold_out: HoldOut = "trials"


class LearningCurve(NamedTuple):
    """The winner's held-out scores, when it learns from less."""

    amount: Values
    unit: str
    r: Values
    accuracy: Values | None


class Baseline(NamedTuple):
    method: str
    score: str  # "trial_accuracy" or "r"
    value: float
    ours: float  # the same score of the headline's output


class Analysis(ABC, Generic[HeldOut]):
    """Every choice that it makes for a fold must rest on that fold's training data alone."""

    method: str
    fold_of: Rows  # for each trial, or each position in a track

    def __init__(self, options: Options, executor: Executor) -> None:
        self.options, self.executor = options, executor

    @property
    def folds(self) -> list[Split]:
        return list(split(self.fold_of))

    @abstractmethod
    def decode(self) -> HeldOut: ...

    @abstractmethod
    def describe(self, held_out: HeldOut) -> str:
        """Its score, as part of a sentence."""

    @abstractmethod
    def with_chance(self, held_out: HeldOut) -> HeldOut: ...

    @abstractmethod
    def learning_curve(self, held_out: HeldOut) -> LearningCurve: ...

    @abstractmethod
    def tuning(self, held_out: HeldOut) -> Tuning: ...

    @abstractmethod
    def baseline(self, held_out: HeldOut) -> Baseline | None: ...

    def score_sessions(self, held_out: HeldOut, leak: bool) -> list[SessionScore]:
        """Each one's own score, where whole sessions were held out."""
        if self.options.hold_out != "sessions" or (found := self.hits(held_out)) is None:
            return []
        return score_sessions(*found, leak, self.options.permutations, self.options.seed)

    def hits(self, held_out: HeldOut) -> tuple[Values, CueOrder, Sequence[str]] | None:
        """For trials: `hits` as `shuffle_test` takes them, their order, and the sessions' names."""
        return None


@dataclass(frozen=True, eq=False)
class Validated(Generic[HeldOut]):
    analysis: Analysis[HeldOut]
    held_out: HeldOut
    curve: LearningCurve
    tuning: Tuning
    baseline: Baseline | None


def cross_validate(analysis: Analysis[HeldOut]) -> Validated[HeldOut]:
    held_out = analysis.decode()
    analysis.options.announce(f"Before any test against chance: {analysis.describe(held_out)}.")
    held_out = analysis.with_chance(held_out)
    return Validated(
        analysis,
        held_out,
        curve=analysis.learning_curve(held_out),
        tuning=analysis.tuning(held_out),
        baseline=analysis.baseline(held_out),
    )
