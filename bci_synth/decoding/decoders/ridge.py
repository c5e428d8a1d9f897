"""The ridge decoder: the shared projection, then an exponential memory."""

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.linear.decoder import FilteringDecoder
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.projection import Projection

# Least squares would shrink each direction by 1 + its noise. Keeping a quarter of that restores
# the directions that are decoded, without turning up those that hold nothing but noise.
_KEPT_SHRINKAGE = 0.25
_SMOOTHED_NOISE = 0.6  # an exponential memory averages over more than one training row does
_LARGEST_BOOST = 3.0


def ridge_model(projection: Projection, memory_frames: float, unshrink: bool = True) -> LinearModel:
    """`memory_frames` is the time constant; 0 gives no memory."""
    decay = np.exp(-1 / memory_frames) if memory_frames else 0.0
    identity = np.eye(len(projection.noise))
    reliability = direction_reliability(projection.noise, unshrink and projection.steady)
    return assemble(
        projection, (1 - decay) * identity * reliability, decay * identity, reliability, unshrink
    )


def direction_reliability(noise: Matrix, restores: bool) -> Matrix:
    """The share of each direction's estimate that reaches the output.

    It is that of least squares, unless the decoder `restores` the size of steady targets.
    """
    kept = _KEPT_SHRINKAGE * _SMOOTHED_NOISE if restores else 1.0
    return 1 / (1 + kept * noise)


def assemble(
    projection: Projection, gain: Matrix, transition: Matrix, reliability: Matrix, unshrink: bool
) -> LinearModel:
    """The model whose state is `state @ transition + estimate @ gain`."""
    readout = projection.readout
    if unshrink and not projection.steady:
        # Trajectories keep the least-squares mix of directions, and only regain their size.
        reached = reliability @ readout**2
        boost = np.sum(readout**2, axis=0) / np.maximum(reached, 1e-30)
        readout = readout * np.minimum(boost, _LARGEST_BOOST)
    weights = projection.weights @ gain
    return LinearModel(
        weights,
        -projection.feature_mean @ weights,
        transition,
        readout,
        projection.target_mean,
        projection.encoder / np.sqrt(_SMOOTHED_NOISE * projection.noise * reliability),
    )


class Ridge(FilteringDecoder):
    @override
    def filter(self, projection: Projection, unshrink: bool = True) -> LinearModel:
        return ridge_model(projection, self.memory_frames, unshrink)

    @override
    def decay(self, noise: Matrix, trial_rows: float) -> float:
        return np.exp(-1 / self.memory_frames) if self.memory_frames else 0.0


DECODER = Ridge
