"""What a decoder must offer, and how its name finds it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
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
    # By index, the output for trials that it was not fitted on: `Training.tested`, or others. A
    # decoder that does not have that at hand leaves it out, and is fitted again for each fold.
    held_out: Mapping[int, Matrix] = {}


class Decoder(ABC):
    """A way to fit a `Model` and to load one again. The model streams and stores itself.

    One object makes all the fits of a session, so it may keep sums or weights between them.
    `context` is the task's suggestion; a model with a memory of its own may replace it.
    """

    needs_held_targets: ClassVar[bool] = False
    needs_speech: ClassVar[bool] = False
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

    def start_from(self, model: Model) -> None:  # noqa: B027
        """The model that an earlier run left, for a decoder that can go on from that."""

    def held_out_output(self, training: Training) -> dict[int, Matrix]:
        """For each tested trial, from a new fit that lacks its fold."""
        models, tested = {}, {index: training.trials[index] for index in training.tested}
        for fold in {trial.fold for trial in tested.values()}:
            others = [trial for trial in training.trials if trial.fold != fold]
            without = replace(training, trials=others, tested=(), realign=None)
            models[fold] = type(self)(self.settings, self.context).fit(without).model
        return {k: models[t.fold].predict(self.context.of(t.features)) for k, t in tested.items()}


@cache
def decoder_named(name: DecoderName) -> type[Decoder]:
    return import_module(f"bci_synth.decoding.decoders.{name.replace('-', '_')}").DECODER
