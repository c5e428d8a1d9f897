"""Principal components and linear discriminant analysis, folded into one matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.decomposition import PCA

_LEAST_SHRINKAGE = 1e-4  # survives channels that are copies of each other


@dataclass(frozen=True, eq=False)
class Discriminant:
    classes: NDArray[np.str_]
    weights: NDArray[np.float64]  # (features, classes)
    offset: NDArray[np.float64]
    log_priors: NDArray[np.float64]

    def log_likelihoods(self, features: NDArray, classes: NDArray[np.str_]) -> NDArray[np.float64]:
        """(rows, classes), normalised over each row. A class never seen scores as the worst."""
        scores = special.log_softmax(features @ self.weights + self.offset, axis=1)
        scores = np.column_stack([scores, scores.min(axis=1)])
        return scores[:, self._columns(classes)]

    def priors(self, classes: NDArray[np.str_]) -> NDArray[np.float64]:
        """The log of each class's share of the training rows."""
        return np.append(self.log_priors, -np.inf)[self._columns(classes)]

    def _columns(self, classes: NDArray[np.str_]) -> list[int]:
        column = {name: index for index, name in enumerate(self.classes.tolist())}
        return [column.get(name, -1) for name in classes.tolist()]


def fit_discriminant(
    features: NDArray[np.floating], labels: NDArray[np.str_], variance: float | None = None
) -> Discriminant:
    """Plain LDA, or with Ledoit-Wolf shrinkage on the components that hold this `variance`.

    The covariance is pooled before it is shrunk. scikit-learn's LDA shrinks each class's, which
    takes several times longer with 40 classes, and a search fits hundreds of models.
    """
    classes, numbers, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    log_priors = np.log(sizes / len(labels))
    if len(classes) == len(labels) or not np.ptp(features, axis=0).any():  # no spread to learn
        no_weights = np.zeros((features.shape[1], len(sizes)))
        return Discriminant(classes, no_weights, 0 * log_priors, log_priors)
    centre, axes = np.zeros(features.shape[1]), None
    if variance:
        is_tall = len(features) > features.shape[1]
        pca = PCA(variance, svd_solver="covariance_eigh" if is_tall else "full")
        features = pca.fit_transform(features)
        centre, axes = pca.mean_, pca.components_.T
    means = np.array([features[numbers == k].mean(axis=0) for k in range(len(classes))])
    residuals = features - means[numbers]
    spread = residuals.std(axis=0) + 1e-9
    residuals /= spread
    shrinkage = _LEAST_SHRINKAGE
    if variance:
        shrinkage = max(ledoit_wolf_shrinkage(residuals, assume_centered=True), shrinkage)
    covariance = (1 - shrinkage) * (residuals.T @ residuals).astype(float) / len(residuals)
    covariance += shrinkage * np.eye(len(spread))
    weights = np.linalg.solve(covariance, (means / spread).T) / spread[:, None]
    offset = -np.sum(means.T * weights, axis=0) / 2
    if axes is not None:
        weights = axes @ weights
    return Discriminant(classes, weights, offset - centre @ weights, log_priors)
