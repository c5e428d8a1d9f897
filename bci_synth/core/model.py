"""What a fitted decoder is to those who run it or store it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from calibration.alignment import Likeness

Matrix = NDArray[np.float64]
Single = NDArray[np.float32]  # features, and whatever is as large as they are
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]


class ModelStream(Protocol):
    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        """One frame's inputs to its output. It may remember the frames before."""


class BareModel(Protocol):
    """A fitted decoder. Its inputs are what its decoder's `context` makes of the features."""

    def stream(self) -> ModelStream:
        """Start decoding, from no knowledge of the past."""

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        """What a new stream gives for (frames, inputs)."""

    def to_arrays(self) -> dict[str, Matrix]:
        """All that its decoder's `load` needs."""


class Model(BareModel, Protocol):
    """With what the loop needs besides. A user's model gets that from a wrapper."""

    @property
    def metric(self) -> Matrix:
        """(coordinates, directions): distances between outputs, in units of their error."""

    def input_weights(self) -> Matrix:
        """(inputs,): how much the output depends on each, in parts that add up."""

    def with_inputs(self, columns: NDArray[np.intp]) -> Self:
        """The model whose input `k` is this one's `columns[k]`, and is ignored if that is -1."""


class ArrayModel:
    """Storage for a model that is a dataclass of arrays, with a row of `weights` for each input."""

    weights: Matrix

    def __post_init__(self) -> None:
        # One memory layout, however the model was made or stored, keeps replay exact to the bit.
        for name, value in vars(self).items():
            object.__setattr__(self, name, np.ascontiguousarray(value, np.float64))
            if not np.isfinite(value).all():
                raise ValueError(f"the model's {name} are not finite")

    def with_inputs(self, columns: Rows) -> Self:
        weights = np.where(columns[:, None] >= 0, self.weights[columns], 0)
        return self.from_arrays(self.to_arrays() | {"weights": weights})

    def to_arrays(self) -> dict[str, Matrix]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Matrix]) -> Self:
        return cls(**arrays)


@dataclass(frozen=True, eq=False)
class SpeechFit:
    """What a decoder of running speech has beside its model and its detector."""

    likeness: Likeness  # of its output to a text's targets
    rest: Matrix  # (features,) their mean in silence
    baseline: Matrix | None  # the state of the features' normalisation at the last trial
    has_pitch: bool  # whether that is decoded above chance; if not, the voice keeps its own


@dataclass(frozen=True, eq=False)
class Fit:
    """What one refit gives."""

    decoder: str  # one of our names, or a user's
    model: Model
    detector: Model | None  # about 1 in speech and 0 at rest
    phonemes: tuple[str, ...]  # those that it has learnt
    targets: Matrix  # (phonemes, coordinates)
    penalty: float | None = None
    cue_lag_s: float | None = None  # from a cue to its features, where that was estimated
    speech: SpeechFit | None = None
    rest: Matrix | None = None  # (2, features): their mean and spread in silence, for free speech
    learnt_range: Matrix | None = None  # (rows, features) of a `LearntRange`, to notice faults by
    texts: tuple[str, ...] = ()  # the `words_of` each that it has learnt, on any day
