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
from skops import io as skops
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.decoder import Decoder
from bci_synth.decoding.linear.sums import average_blocks
from bci_synth.decoding.training import Training
from calibration.alignment import STEP
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError

_PACKAGES = ("sklearn", "scipy.interpolate")  # whose classes any fitted regressor may hold
_FUNCTIONS = ("sklearn.metrics._regression.", "scipy._lib.array_api_compat.numpy._aliases.asarray")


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
        return {"skops": np.frombuffer(_dumps(self.estimator), np.uint8), "decay": self.decay}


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
        x, y = np.concatenate(inputs, dtype=float), np.concatenate(targets, dtype=float)
        # Tags cannot tell: a search or a user's own class takes many targets and does not say so.
        try:
            estimator = clone(self.estimator).fit(x, y)
        except ValueError:
            estimator = MultiOutputRegressor(self.estimator).fit(x, y)
        decay = math.exp(-1 / (memory_s * FRAME_RATE_HZ)) if memory_s else 0.0
        return RegressorModel(estimator, decay)

    @classmethod
    @override
    def load(cls, arrays: Mapping[str, Any]) -> RegressorModel:
        stored = arrays["skops"].tobytes()
        wanted = skops.get_untrusted_types(data=stored)
        named = skops.get_untrusted_types(data=_dumps(cls.estimator))
        if foreign := [name for name in wanted if not _is_trusted(name, named)]:
            raise InputError(
                f"The fitted regressor holds {', '.join(foreign)}, which the regressor that was "
                "named does not account for, so it is not opened. Write it as a Decoder, which "
                "stores its own arrays."
            )
        return RegressorModel(skops.loads(stored, trusted=wanted), float(arrays["decay"]))


def regressor_decoder(estimator: Any) -> type[Regressor]:
    return type(Regressor.__name__, (Regressor,), {"estimator": estimator})


def _dumps(estimator: Any) -> bytes:
    stored = skops.dumps(estimator)
    if any(name.endswith("<lambda>") for name in skops.get_untrusted_types(data=stored)):
        raise InputError("A regressor that holds a lambda cannot be stored. Write that with `def`.")
    return stored


def _is_trusted(name: str, named: list[str]) -> bool:
    """A part of the named regressor, a score, or a class from one of that regressor's packages.

    A fit makes objects such as trees, which the regressor lacks until then. A stored function
    could be called with any arguments, so only a few that do no harm are let in.
    """
    if name in named or name.startswith(_FUNCTIONS):
        return True
    module, _, attribute = name.rpartition(".")
    packages = {each.partition(".")[0] for each in named} - {"builtins", "functools"}
    is_within = f"{module}.".startswith(tuple(f"{each}." for each in (*_PACKAGES, *packages)))
    if not is_within or "__main__" in module:
        return False
    return isinstance(getattr(importlib.import_module(module), attribute, None), type)
