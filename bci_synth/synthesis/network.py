"""A small ReLU network as plain matrices, each with its bias as its last row."""

from collections.abc import Mapping
from itertools import count, takewhile

import numpy as np

Layers = tuple[np.ndarray, ...]


def run_network(layers: Layers, features: np.ndarray) -> np.ndarray:
    """The outputs for one row of features, or for many."""
    for layer in layers[:-1]:
        features = np.maximum(features.dot(layer[:-1]) + layer[-1], 0.0)
    return features.dot(layers[-1][:-1]) + layers[-1][-1]


def layers_to_arrays(prefix: str, layers: Layers) -> dict[str, np.ndarray]:
    return {f"{prefix}_{number}": layer for number, layer in enumerate(layers)}


def layers_from_arrays(prefix: str, arrays: Mapping[str, np.ndarray]) -> Layers:
    names = takewhile(arrays.__contains__, (f"{prefix}_{number}" for number in count()))
    return tuple(arrays[name] for name in names)
