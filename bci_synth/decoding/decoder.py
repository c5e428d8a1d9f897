"""What a decoder must offer, and how its name finds it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import ClassVar, NamedTuple

from bci_synth.core.choices import DecoderName
from bci_synth.core.model import Matrix, Model
from bci_synth.decoding.context import Context
from bci_synth.decoding.training import Training
from bci_synth.settings import DecoderSettings


class Fitted(NamedTuple):
    model: Model
    penalty: float | None = None
    # The output for each of `Training.tested` from a fit without its fold. A decoder that does not
    # have that at hand leaves it out, and is fitted again for each fold.
    held_out: Sequence[Matrix] | None = None


class Decoder(ABC):
    """A way to fit a `Model` and to load one again. The model streams and stores itself.

    One object makes all the fits of a session, so it may keep sums or weights between them.
    `context` is the task's suggestion; a model with a memory of its own may replace it.
    """

    needs_held_targets: ClassVar[bool] = False
    refits_within_trials: ClassVar[bool] = False

    def __init__(self, settings: DecoderSettings, context: Context) -> None:
        self.settings, self.context = settings, context

    @abstractmethod
    def fit(self, training: Training) -> Fitted: ...

    @staticmethod
    @abstractmethod
    def load(arrays: Mapping[str, Matrix]) -> Model:
        """From the model's `to_arrays`."""

    @property
    def delay_s(self) -> float:
        """From a clear step in the inputs to half of it in the output."""
        return 0.0

    def warm_up(self) -> None:  # noqa: B027
        """Compile whatever a model's stream needs, so that no frame has to wait for that."""

    def held_out_output(self, training: Training) -> list[Matrix]:
        """For each tested trial, from a new fit that lacks its fold."""
        models = {}
        for fold in {trial.fold for trial in training.tested}:
            others = [trial for trial in training.trials if trial.fold != fold]
            without = replace(training, trials=others, tested=others, realign=None)
            models[fold] = type(self)(self.settings, self.context).fit(without).model
        return [models[t.fold].predict(self.context.of(t.features)) for t in training.tested]


@cache
def decoder_named(name: DecoderName) -> type[Decoder]:
    return import_module(f"bci_synth.decoding.decoders.{name.replace('-', '_')}").DECODER
