"""The published decoder (Roussel 2021, 7.2.6.4): a ridge regression for each output, no memory."""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.model import Mask, Matrix
from bci_synth.decoding.decoder import Fitted
from bci_synth.decoding.linear.decoder import LinearDecoder
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.sums import Sums, TrainingSet

PENALTIES = 10.0 ** np.arange(-8, 3)


def l_curve_model(
    sums: Sums, penalty: float | None = None, usable: NDArray[np.bool_] | None = None
) -> LinearModel:
    """Solve (X'X + penalty I) w = X'y. With no `penalty`, each output's L-curve sets it."""
    xx, xy, yy = (sums.count * part for part in sums.covariances())
    if usable is not None:
        xx, xy = xx * np.outer(usable, usable), xy * usable[:, None]
    values, vectors = np.linalg.eigh(xx)
    spanned = values > 1e-12 * values[-1]
    values, vectors = values[spanned], vectors[:, spanned]
    cross = vectors.T @ xy
    penalties = penalty or PENALTIES[np.argmax(curvature(values, cross, np.diag(yy)), axis=0)]
    weights = vectors @ (cross / (values[:, None] + penalties))
    feature_mean, target_mean = sums.means()
    identity = np.eye(len(target_mean))
    spread = np.sqrt(np.maximum(np.diag(yy) / sums.count, 1e-6))
    return LinearModel(
        weights, -feature_mean @ weights, 0 * identity, identity, target_mean, identity / spread
    )


def curvature(values: Matrix, cross: Matrix, total: Matrix) -> Matrix:
    """Of log solution norm against log residual norm (Hansen 2000), as (penalties, outputs).

    `values` are the eigenvalues of X'X, `cross` is X'y in their basis, and `total` is y'y.
    """
    penalty = PENALTIES[:, None]
    shifted, power = values + penalty, cross**2
    size = shifted**-2 @ power
    slope = -2 * shifted**-3 @ power  # of `size`, against the penalty
    residual = np.maximum(total - ((values + 2 * penalty) / shifted**2) @ power, 1e-30)
    with np.errstate(all="ignore"):  # a constant output has no curve, and any penalty will do
        bend = size * residual + penalty * slope * (residual + penalty * size)
        return np.nan_to_num(
            -2 * size * residual / slope * bend / (penalty**2 * size**2 + residual**2) ** 1.5
        )


class LCurve(LinearDecoder):
    """The published loop refits every second, on all frames as they are, the trial's own too."""

    needs_held_targets = refits_within_trials = True
    drops_stale_tuning = False

    @override
    def fit_rows(self, training: TrainingSet, usable: Mask | None) -> Fitted:
        penalty = self.settings.penalty
        return Fitted(l_curve_model(training.total(), penalty, usable), penalty)


DECODER = LCurve
