"""A user's model, wrapped so that it can be stored, matched to other channels and checked."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.model import BareModel, Matrix, ModelStream, Rows
from bci_synth.core.own_code import running
from bci_synth.core.stored import under_prefix, with_prefix
from bci_synth.decoding.own.lookup import decoder_class
from corpora.errors import InputError

_LARGEST = 1e6  # of a coordinate: millimetres, MELs and semitones all stay far below


@dataclass(frozen=True, eq=False)
class OwnModel:
    """It opens from a file without the user's code, and runs once it is given that.

    What runs is always loaded from `arrays`, so a replay cannot differ from its session.
    """

    arrays: Mapping[str, NDArray[Any]]  # the user's own
    columns: Rows  # for each input of the user's model, which of ours it is; -1 gives it 0
    weights: Matrix  # (our inputs,)
    metric: Matrix
    name: str = ""
    loaded: BareModel | None = None

    def with_code(self, name: str) -> Self:
        load = decoder_class(name).load
        with running(name, "could not load the model that it stored"):
            loaded = load({key: values.copy() for key, values in self.arrays.items()})
        return replace(self, name=name, loaded=loaded)

    def stream(self) -> "_OwnStream":
        return _OwnStream(self)

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        assert self.loaded is not None
        with running(self.name, "failed to predict"):
            output = self.loaded.predict(self.gather(inputs))
        try:
            return checked(output, (len(inputs), len(self.metric)))
        except InputError as error:
            raise InputError(f"{self.name} failed to predict: {error}") from None

    def gather(self, inputs: NDArray[np.floating]) -> NDArray[np.float32]:
        return np.where(self.columns >= 0, inputs[..., self.columns], 0).astype(np.float32)

    def input_weights(self) -> Matrix:
        return self.weights

    def with_inputs(self, columns: Rows) -> Self:
        place = np.full(len(self.weights) + 1, -1)
        place[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
        weights = np.where(columns >= 0, self.weights[columns], 0)
        return replace(self, columns=place[self.columns], weights=weights)

    def to_arrays(self) -> dict[str, Any]:
        ours = {"columns": self.columns, "weights": self.weights, "metric": self.metric}
        return ours | with_prefix("own", self.arrays)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        columns, weights = arrays["columns"], arrays["weights"]
        if columns.max(initial=-1) >= len(weights):
            raise ValueError("the model's inputs do not fit each other")
        return cls(under_prefix("own", arrays), columns, weights, arrays["metric"])

    @override
    def __reduce__(self) -> tuple[Any, ...]:
        """Between our processes it travels as arrays, since the user's objects may not pickle."""
        return _arrived, (self.to_arrays(), self.name)


def _arrived(arrays: Mapping[str, Any], name: str) -> OwnModel:
    """It loads on the thread that receives it, so that no frame has to wait for that."""
    model = OwnModel.from_arrays(arrays)
    with suppress(InputError):  # whoever runs it tries again, and tells the user
        return model.with_code(name) if name else model
    return model


class _OwnStream:
    def __init__(self, model: OwnModel) -> None:
        self._model = model
        self._stream: ModelStream | None = None  # the first step starts it, as only that is guarded

    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        model = self._model
        assert model.loaded is not None
        if self._stream is None:
            self._stream = model.loaded.stream()
        return checked(self._stream.step(model.gather(inputs)), (len(model.metric),))


def checked(output: Any, shape: tuple[int, ...]) -> Matrix:
    """A copy of a model's output, if that is fit to be spoken."""
    values = np.array(output, np.float64)
    if values.shape != shape:
        raise InputError(f"its output has the shape {values.shape}, and must have {shape}.")
    if not (np.abs(values) < _LARGEST).all():
        raise InputError("its output has NaN, or values that are far too large.")
    return values


def storable(name: str, model: BareModel) -> dict[str, NDArray[Any]]:
    """A model's arrays, as they come back from a file."""
    with running(name, "could not store its model"):
        arrays = {str(key): np.array(each, order="C") for key, each in model.to_arrays().items()}
    if objects := [key for key, values in arrays.items() if values.dtype.hasobject]:
        raise InputError(
            f"{name} could not store its model: {', '.join(objects)} of `to_arrays` would need "
            "pickle. Give arrays of numbers or of strings."
        )
    return arrays
