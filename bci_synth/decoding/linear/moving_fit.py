"""Ridge and Kalman on moving targets: the regression, then a filter set on its held-out output."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Fitted
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.moving_regression import TARGETS, MovingRegression
from bci_synth.decoding.linear.projection import Projection, whiten_rows
from bci_synth.decoding.training import Training

_FILTER_TRIALS = 30  # the latest, on which the filter is tuned
_LARGEST_BOOST = 2.0


def fit_moving(
    training: Training,
    context: Context,
    penalty: float | None,
    make_filter: Callable[[Projection], LinearModel],
) -> Fitted:
    regression, indices = (
        MovingRegression(context, penalty),
        training.tested or range(len(training.trials)),
    )
    tested = [training.trials[index] for index in indices]
    regression.fit(training)
    held_out, outputs, truths = regression.held_out(tested, TARGETS), [], []
    for trial, output in zip(tested, held_out, strict=True):
        spoken = np.flatnonzero(trial.speaking)
        span = slice(spoken[0], spoken[-1] + 1) if len(spoken) else slice(None)
        outputs.append(output[span])
        truths.append(trial.targets[span])
    model = make_filter(_projection(outputs, truths, regression.penalty))
    # Least squares shrinks speech to a mumble, but to undo all of that turns the noise up too.
    reached = model.predict(np.concatenate(outputs)).std(axis=0) + 1e-12
    boost = np.sqrt(np.concatenate(truths).std(axis=0) / reached)
    model = replace(model, readout=model.readout * np.minimum(boost, _LARGEST_BOOST))
    filtered = dict(zip(indices, map(model.predict, held_out), strict=True))
    return Fitted(regression.followed_by(model, TARGETS), regression.penalty, filtered)


def _projection(outputs: Sequence[Matrix], truths: Sequence[Matrix], penalty: float) -> Projection:
    """From the regression's outputs to an unbiased estimate in each direction of the targets."""
    x, y = np.concatenate(outputs), np.concatenate(truths)
    x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    whitening, colouring = whiten_rows(y)
    agreement = whitening.T @ (x - x_mean).T @ (y - y_mean) @ whitening / len(y)
    gain, directions = np.linalg.eigh((agreement + agreement.T) / 2)
    encoder = whitening @ directions
    weights = encoder / np.maximum(gain, 1e-3)
    pairs = [
        ((output - x_mean) @ weights, (truth - y_mean) @ encoder)
        for output, truth in zip(outputs, truths, strict=True)
    ]
    return Projection(
        feature_mean=x_mean,
        weights=weights,
        target_mean=y_mean,
        encoder=encoder,
        readout=directions.T @ colouring,
        noise=np.concatenate([estimate - truth for estimate, truth in pairs]).var(axis=0) + 1e-6,
        penalty=penalty,
        steady=False,
        held_out=tuple(pairs[-_FILTER_TRIALS:]),
    )
