"""Smooths a model's pitch, since no larynx jitters as an estimate does."""

from dataclasses import replace

import numpy as np

from bci_synth.core.model import Fit, Matrix, Model
from bci_synth.core.own_code import is_network
from bci_synth.decoding.linear.model import LinearModel

_KEPT = 0.8  # of the pitch, from one frame to the next


def with_steady_pitch(model: Model, pitch: int, is_decoded: bool) -> Model:
    """A linear model gets one more state for it. Any other needs `SteadyPitch` when it runs.

    A pitch that is not decoded stays at 0, which is the voice's own.
    """
    if not isinstance(model, LinearModel):
        return model
    into = is_decoded * (1 - _KEPT) * model.readout[:, [pitch]]
    readout, mean = np.pad(model.readout, ((0, 1), (0, 0))), model.mean.copy()
    readout[:, pitch] = np.r_[np.zeros(len(into)), 1]
    mean[pitch] *= is_decoded
    return replace(
        model,
        weights=np.hstack([model.weights, model.weights @ into]),
        offset=np.r_[model.offset, model.offset @ into],
        transition=np.block(
            [[model.transition, model.transition @ into], [np.zeros(len(into)), _KEPT]]
        ),
        readout=readout,
        mean=mean,
    )


class SteadyPitch:
    """The same for the output of a model that has no such state, frame by frame."""

    def __init__(self, fit: Fit, pitch: int, is_decoded: bool) -> None:
        # A network that was trained elsewhere is heard exactly as it is.
        self._is_needed = not (isinstance(fit.model, LinearModel) or is_network(fit.decoder))
        self._column, self._share, self._pitch = pitch, is_decoded * (1 - _KEPT), 0.0

    def step(self, output: Matrix) -> Matrix:
        """It changes `output` in place."""
        if self._is_needed:
            output[self._column] = self._pitch = (
                _KEPT * self._pitch + self._share * output[self._column]
            )
        return output
