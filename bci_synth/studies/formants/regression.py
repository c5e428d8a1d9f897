"""Principal components regression with adaptive threshold selection and OLS refit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

COMPONENTS = 40


class Regressed(NamedTuple):
    predicted: NDArray[np.float32]  # (test rows, 1 + permutations, targets)
    components: NDArray[np.float32]  # (channels, components), on z-scored channels
    selected: NDArray[np.bool_]  # (components, targets), for the true pairing


def fit_and_predict(
    training: NDArray[np.float32], targets: NDArray[np.float32], test: NDArray[np.float32]
) -> Regressed:
    """Fit on `training` (rows, channels) and `targets` (rows, 1 + permutations, targets).

    `targets[:, 0]` is the true pairing. A component is kept where its weight's size exceeds the
    mean plus one standard deviation of the sizes that it has under the permuted pairings. Those go
    through the same selection, so that their predictions show what chance gives.
    """
    mean, spread = training.mean(axis=0), training.std(axis=0) + np.float32(1e-9)
    training, test = (training - mean) / spread, (test - mean) / spread
    energies, components = np.linalg.eigh(training.T @ training)
    kept = np.flatnonzero(energies > 1e-5 * energies[-1])[::-1]
    kept = kept[: min(COMPONENTS, len(training) // 2)]
    energies, components = energies[kept], components[:, kept]

    # The components are orthogonal on the training rows. So least squares is a projection, and
    # refitting any subset of them gives those same weights.
    flat = targets.reshape(len(targets), -1)
    weights = (training @ components / energies).T @ flat
    sizes = np.abs(weights).reshape(len(kept), *targets.shape[1:])
    selected = sizes > (sizes[:, 1:].mean(axis=1) + sizes[:, 1:].std(axis=1))[:, None]
    weights *= selected.reshape(weights.shape)
    predicted = test @ components @ weights + flat.mean(axis=0)
    return Regressed(predicted.reshape(len(test), *targets.shape[1:]), components, selected[:, 0])
