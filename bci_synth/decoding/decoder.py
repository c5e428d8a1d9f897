"""What a decoder must offer, and how its name finds it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

from bci_synth.core.model import Matrix, Model
from bci_synth.core.own_code import is_own
from bci_synth.decoding.context import Context
from bci_synth.decoding.training import Training
from bci_synth.settings import DecoderSettings


class Fitted(NamedTuple):
    model: Model
    penalty: float | None = None
    # By index, the output for trials that it was not fitted on: `Training.tested`, or others. A
    # decoder that does not have that at hand leaves it out, and is fitted again for each fold.
    held_out: Mapping[int, Matrix] = {}


class Decoder(ABC):
    """A way to fit a model, and to load one again. Derive yours from it, for ``--model``.

    ``fit(training)`` returns a model, and ``load(arrays)`` makes that model again. A model is any
    object with three methods:

    - ``predict(inputs)`` turns (frames, inputs) into (frames, coordinates), causally;
    - ``stream()`` gives an object whose ``step(inputs)`` does the same for one frame after another;
    - ``to_arrays()`` gives a dict of arrays, which is all that is stored, and that ``load`` gets.

    Each of ``training.trials`` holds consecutive frames at 100 Hz, with the rest around the speech:
    ``features``, ``targets`` and ``phones``; ``learnt``, which is true for the frames to learn
    from; and its ``label`` and ``fold``. ``self.context.of(trial.features)`` gives the inputs that
    the model will get: the features with their lags.

    One object makes all the fits of a session, so it may keep sums or weights between them. Before
    a session it is tried on made-up trials. `check_decoder` tests it.

    Parameters
    ----------
    settings : DecoderSettings
        The ``decoder`` table of the settings.
    context : Context
        Adds the lags that those settings ask for.

    Examples
    --------
    >>> import numpy as np
    >>> from bci_synth import Decoder, check_decoder
    >>> class Product:
    ...     def __init__(self, weights):
    ...         self.weights = weights
    ...     def predict(self, inputs):
    ...         return inputs @ self.weights[:-1] + self.weights[-1]
    ...     step = predict  # it has no memory, so it is its own stream
    ...     def stream(self):
    ...         return self
    ...     def to_arrays(self):
    ...         return {"weights": self.weights}
    >>> class LeastSquares(Decoder):
    ...     def fit(self, training):
    ...         x = np.vstack([self.context.of(t.features)[t.learnt] for t in training.trials])
    ...         y = np.vstack([t.targets[t.learnt] for t in training.trials])
    ...         return Product(np.linalg.lstsq(np.c_[x, np.ones(len(x))], y)[0])
    ...     @staticmethod
    ...     def load(arrays):
    ...         return Product(arrays["weights"])
    >>> check_decoder(LeastSquares)["problems"]
    []
    """

    needs_held_targets: ClassVar[bool] = False
    needs_speech: ClassVar[bool] = False
    refits_within_trials: ClassVar[bool] = False

    def __init__(self, settings: DecoderSettings, context: Context) -> None:
        self.settings, self.context = settings, context

    @abstractmethod
    def fit(self, training: Training) -> Any:
        """A model. Ours give a `Fitted`, which has more beside it."""

    @staticmethod
    @abstractmethod
    def load(arrays: Mapping[str, Matrix]) -> Any:
        """From the model's `to_arrays`."""

    @property
    def delay_s(self) -> float:
        """From a clear step in the inputs to half of it in the output."""
        return 0.0

    def warm_up(self) -> None:  # noqa: B027
        """Compile whatever a model's stream needs, so that no frame has to wait for that."""

    def start_from(self, model: Any) -> None:  # noqa: B027
        """The model that an earlier run left, for a decoder that can go on from that."""

    def held_out_output(self, training: Training) -> dict[int, Matrix]:
        """For each tested trial, from a new fit that lacks its fold."""
        models, tested = {}, {index: training.trials[index] for index in training.tested}
        for fold in {trial.fold for trial in tested.values()}:
            others = [trial for trial in training.trials if trial.fold != fold]
            without = replace(training, trials=others, tested=(), realign=None)
            models[fold] = self._fit_afresh(without)
        return {k: models[t.fold].predict(self.context.of(t.features)) for k, t in tested.items()}

    def _fit_afresh(self, training: Training) -> Model:
        return type(self)(self.settings, self.context).fit(training).model


@cache
def decoder_named(name: str) -> type[Decoder]:
    """No code of the user's is loaded until the class is called."""
    if is_own(name):
        return import_module("bci_synth.decoding.own.decoder").DECODER
    return import_module(f"bci_synth.decoding.decoders.{name.replace('-', '_')}").DECODER
