"""Training the small networks that voices are made of."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from sklearn.neural_network import MLPRegressor

from bci_synth.synthesis.network import Layers


def train_by_epochs(
    epochs: Iterable[tuple[np.ndarray, np.ndarray]],
    hidden: tuple[int, ...],
    *,
    penalty: float,
    batch_size: int,
) -> Iterator[Layers]:
    """The network after each of `epochs`, which are shuffled inputs and their outputs."""
    network = MLPRegressor(
        hidden_layer_sizes=hidden, alpha=penalty, shuffle=False, learning_rate_init=2e-3,
        random_state=0,
    )  # fmt: skip
    layers: Layers = ()
    for epoch, (inputs, outputs) in enumerate(epochs):
        network.batch_size = min(batch_size, len(inputs))
        with warnings.catch_warnings():
            # scikit-learn turns Ctrl-C into this warning, and would carry on.
            warnings.filterwarnings("error", "Training interrupted")
            try:
                network.partial_fit(np.asarray(inputs, "f4"), np.asarray(outputs, "f4"))
            except UserWarning:
                raise KeyboardInterrupt from None
        latest = [np.vstack(pair) for pair in zip(network.coefs_, network.intercepts_, strict=True)]
        # A running average of the weights is steadier, and generalises better, than the latest.
        share = max(0.15, 2 / (epoch + 2))
        layers = tuple(a + share * (b - a) for a, b in zip(layers or latest, latest, strict=True))
        yield layers
