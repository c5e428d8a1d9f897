"""What a decoder must offer, and how its name finds it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.choices import DecoderName
from bci_synth.core.model import Matrix, Model
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.settings import DecoderSettings
from calibration.trials import to_frames

Usable = NDArray[np.bool_] | None  # which inputs may be used; None for all


def memory_frames(settings: DecoderSettings) -> int:
    return max(to_frames(settings.memory_s), 1)


def memory_delay_s(settings: DecoderSettings) -> float:
    return math.log(2) * settings.memory_s


@dataclass(frozen=True)
class Decoder:
    """A way to fit a `Model` and to load one again. The model streams and stores itself."""

    # Gives the model, and the penalty that it was fitted with.
    fit: Callable[[TrainingSet, DecoderSettings, Usable], tuple[Model, float | None]]
    load: Callable[[Mapping[str, Matrix]], Model]
    block: Callable[[DecoderSettings], int] = memory_frames  # frames averaged into a training row
    delay_s: Callable[[DecoderSettings], float] = memory_delay_s  # to half of a clear step
    refits_within_trials: bool = False


@cache
def decoder_named(name: DecoderName) -> Decoder:
    return import_module(f"bci_synth.decoding.decoders.{name.replace('-', '_')}").DECODER
