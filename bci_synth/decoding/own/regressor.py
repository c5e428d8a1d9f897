"""A scikit-learn regressor as a decoder. It is stored by skops, which needs no pickle."""

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags
from skops import io as skops
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.decoder import Decoder
from bci_synth.decoding.linear.sums import average_blocks
from bci_synth.decoding.training import Training
from calibration.alignment import STEP
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError


@dataclass(frozen=True, eq=False)
class RegressorModel:
    """Its inputs are smoothed by an exponential memory, which keeps `decay` of them a frame."""

    estimator: Any
    decay: float

    def stream(self) -> "_RegressorStream":
        return _RegressorStream(self)

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        return self.estimator.predict(lfilter([1 - self.decay], [1, -self.decay], inputs, axis=0))

    def to_arrays(self) -> dict[str, Any]:
        return {"skops": np.frombuffer(skops.dumps(self.estimator), np.uint8), "decay": self.decay}


class _RegressorStream:
    def __init__(self, model: RegressorModel) -> None:
        self._model, self._smoothed = model, np.zeros(1)

    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        decay = self._model.decay
        self._smoothed = decay * self._smoothed + (1 - decay) * inputs.astype(float)
        return self._model.estimator.predict(self._smoothed[None].copy())[0]


class Regressor(Decoder):
    """As with ridge, a row of held targets is the mean of `decoder.memory_s` of frames."""

    estimator: ClassVar[Any]  # as the user gave it. Only copies of it are fitted.

    @property
    @override
    def delay_s(self) -> float:
        return math.log(2) * self.settings.memory_s

    @override
    def fit(self, training: Training) -> RegressorModel:
        memory_s, usable = self.settings.memory_s, training.usable
        inputs, targets = [], []
        for trial in training.trials:
            features = trial.features if usable is None else trial.features * usable
            # Neighbouring frames of an averaged context hold nearly the same samples.
            rows = trial.rows[:: STEP if self.context.averaged else 1]
            block = max(to_frames(memory_s), 1) if training.steady else 1
            if len(rows):
                inputs.append(average_blocks(self.context.of(features, rows), block))
                targets.append(average_blocks(trial.targets[rows], block))
        estimator = clone(self.estimator)
        if not get_tags(estimator).target_tags.multi_output:
            estimator = MultiOutputRegressor(estimator)
        estimator.fit(np.concatenate(inputs, dtype=float), np.concatenate(targets, dtype=float))
        decay = math.exp(-1 / (memory_s * FRAME_RATE_HZ)) if memory_s else 0.0
        return RegressorModel(estimator, decay)

    @classmethod
    @override
    def load(cls, arrays: Mapping[str, Any]) -> RegressorModel:
        stored = arrays["skops"].tobytes()
        wanted = skops.get_untrusted_types(data=stored)
        named = skops.get_untrusted_types(data=skops.dumps(cls.estimator))
        if foreign := [name for name in wanted if not _is_trusted(name, named)]:
            raise InputError(
                f"The fitted regressor holds {', '.join(foreign)}, which the regressor that was "
                "named does not account for, so it is not opened. Write it as a Decoder, which "
                "stores its own arrays."
            )
        return RegressorModel(skops.loads(stored, trusted=wanted), float(arrays["decay"]))


def regressor_decoder(estimator: Any) -> type[Regressor]:
    return type(Regressor.__name__, (Regressor,), {"estimator": estimator})


def _is_trusted(name: str, named: list[str]) -> bool:
    """A part of the named regressor, or a class of scikit-learn or of that regressor's packages.

    A fit makes objects such as trees, which the regressor lacks until then. It makes no functions,
    and a stored one could be called with any arguments.
    """
    module, _, attribute = name.rpartition(".")
    packages = {"sklearn", *(each.partition(".")[0] for each in named)} - {"builtins", "functools"}
    if name in named or module.partition(".")[0] not in packages or "__main__" in module:
        return name in named
    return isinstance(getattr(importlib.import_module(module), attribute, None), type)
