"""A linear model, the network that knows speech, and the blend of the two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Matrix, Model, Rows, Single
from bci_synth.core.stored import under_prefix, with_prefix
from bci_synth.decoding.network.gru import Weights
from bci_synth.decoding.targets import SOURCE_SIZE
from bci_synth.synthesis.mapper import Mapper
from bci_synth.synthesis.mapper_stream import MapperStream


@dataclass(frozen=True, eq=False)
class Network:
    """It reads the linear model's output, or else the newest window of the features."""

    weights: Weights
    reads_features: bool
    front: Single  # (read + 1, inputs): to the network's own inputs, with the bias last
    readout: Matrix  # (2, sound): the scale and the mean of its first outputs
    blend: Matrix  # (sound,): its share of each of the MELs, voicing, loudness and pitch
    # For a slow speaker it steps every so many frames. As many copies take turns, so that every
    # frame still has an output of its own.
    stride: int = 1

    def __post_init__(self) -> None:
        (to_gates, recurrent, hidden, outputs), state = self.weights, self.weights.state_size
        fits = (
            to_gates.shape == (self.front.shape[1] + 1, 3 * state)
            and recurrent.shape[1] == 3 * state
        )
        fits &= hidden.shape == (state + 1, len(outputs) - 1)  # the compiled loops would not notice
        if not (
            fits
            and self.stride > 0
            and self.readout.shape[1] == len(self.blend) <= outputs.shape[1]
        ):
            raise ValueError("the network's parts do not fit each other")
        if not all(np.isfinite(each).all() for each in self.to_arrays().values()):
            raise ValueError("the network's weights are not finite")

    def new_state(self) -> Single:
        return np.zeros((self.stride, self.weights.state_size), np.float32)

    def inputs(self, read: NDArray[np.floating]) -> Single:
        return (
            read[:, : len(self.front) - 1].astype(np.float32).dot(self.front[:-1]) + self.front[-1]
        )

    def sound(self, read: NDArray[np.floating], state: Single) -> Matrix:
        """(frames, sound), before the blend. `state` moves on in place."""
        scale, mean = self.readout
        return self._run(read, state)[:, : len(mean)] * scale + mean

    def phone_odds(self, read: NDArray[np.floating]) -> Single:
        """(frames, silence and the voice's phonemes) of log probabilities, up to a constant."""
        return self._run(read, self.new_state())[:, len(self.blend) :]

    def _run(self, read: NDArray[np.floating], state: Single) -> Single:
        """The first row of `state` is of the copy whose turn is next."""
        inputs, stride = self.inputs(read), self.stride
        if stride == 1:
            return self.weights.run(inputs, state[0])
        outputs = np.empty((len(inputs), self.weights.outputs.shape[1]), np.float32)
        for turn in range(min(stride, len(inputs))):
            outputs[turn::stride] = self.weights.run(inputs[turn::stride], state[turn])
        state[:] = np.roll(state, -len(inputs), axis=0)
        return outputs

    def to_arrays(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "weights"} | self.weights._asdict()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        weights = Weights(
            *(np.ascontiguousarray(arrays[name], np.float32) for name in Weights._fields)
        )
        return cls(
            weights,
            bool(arrays["reads_features"]),
            arrays["front"],
            arrays["readout"],
            arrays["blend"],
            int(arrays.get("stride", 1)),
        )


@dataclass(frozen=True, eq=False)
class MappedModel:
    """Its output has the linear model's positions, if that decodes any, and then the sound.

    `fixed` is the voice's own mapper, which makes the linear model's sound of those positions.
    """

    linear: Model
    fixed: Mapper | None
    network: Network | None  # None until there is enough speech to train it

    @property
    def metric(self) -> Matrix:
        return self.linear.metric

    def stream(self) -> "_MappedStream":
        return _MappedStream(self)

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        return self.stream().finish(inputs, self.linear.predict(inputs))

    def input_weights(self) -> Matrix:
        return self.linear.input_weights()

    def with_inputs(self, columns: Rows) -> Self:
        network = self.network
        if network and network.reads_features:
            windows = len(self.input_weights()) // (len(network.front) - 1)
            newest = np.r_[columns[: len(columns) // windows], len(network.front) - 1]
            network = replace(network, front=network.front[newest] * (newest[:, None] >= 0))
        return replace(self, linear=self.linear.with_inputs(columns), network=network)

    def to_arrays(self) -> dict[str, Any]:
        parts = {name: part.to_arrays() for name, part in vars(self).items() if part}
        return {
            k: v for name, arrays in parts.items() for k, v in with_prefix(name, arrays).items()
        }

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], load: Callable[[Mapping[str, Any]], Model]
    ) -> Model:
        """`load` is the linear decoder's. A model that is linear alone is given as that."""
        linear, fixed, network = (
            under_prefix(name, arrays) for name in ("linear", "fixed", "network")
        )
        if not linear:
            return load(arrays)
        return cls(
            load(linear),
            Mapper.from_arrays(fixed) if fixed else None,
            Network.from_arrays(network) if network else None,
        )


class _MappedStream:
    def __init__(self, model: MappedModel) -> None:
        self._linear, self._network = model.linear.stream(), model.network
        self._fixed = model.fixed.stream() if model.fixed else None
        self._state = model.network.new_state() if model.network else np.empty(0, np.float32)

    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        return self.finish(inputs[None], self._linear.step(inputs)[None])[0]

    def finish(self, inputs: NDArray[np.floating], linear: Matrix) -> Matrix:
        """From these frames' inputs, and the linear model's output for them."""
        output = with_fixed_mels(linear, self._fixed)
        if network := self._network:
            sound = output[:, -len(network.blend) :]
            learnt = network.sound(inputs if network.reads_features else linear, self._state)
            sound += network.blend * (learnt - sound)
        return output


def with_fixed_mels(linear: Matrix, fixed: MapperStream | None) -> Matrix:
    """A copy, in which any positions are followed by the fixed mapper's MELs for them."""
    if fixed is None:
        return linear.copy()
    positions, source = linear[:, :-SOURCE_SIZE], linear[:, -SOURCE_SIZE:]
    return np.hstack([positions, fixed.process(positions, source[:, 0].clip(0, 1)), source])


def blend_of(model: Model) -> dict[str, float] | None:
    """The network's share in each part of the sound; None where there is no network."""
    if not (isinstance(model, MappedModel) and model.network):
        return None
    shares = model.network.blend[-1 - SOURCE_SIZE :].round(2).tolist()
    return dict(zip(("spectrum", "voicing", "loudness", "pitch"), shares, strict=True))
