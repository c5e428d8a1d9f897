"""A network that was trained elsewhere, and comes as ONNX. A decoder stores the whole of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from bci_synth.core.choices import TargetKind
from bci_synth.core.model import Matrix
from bci_synth.core.own_code import Named, file_of, running
from bci_synth.decoding.context import Context
from bci_synth.decoding.decoder import Decoder
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import Training
from bci_synth.settings import DecoderSettings
from bci_synth.synthesis.voice import Voice
from corpora.errors import InputError
from corpora.extras import import_extra

MAY_HAVE_SEEN = (
    "{} was trained elsewhere, so this score only holds if it has never seen this recording."
)
_CONTRACT = (
    "It needs the input `features`, (1, features), and the output `targets`, (1, coordinates), "
    "both float32. Any other input must be called `state...`, and have an output `next_state...`."
)


@dataclass(frozen=True, eq=False)
class OnnxModel:
    graph: bytes
    session: Any
    first_state: Mapping[str, NDArray[np.float32]]
    inputs: int
    coordinates: int

    def stream(self) -> "_OnnxStream":
        return _OnnxStream(self)

    def predict(self, inputs: NDArray[np.floating]) -> Matrix:
        return np.reshape([*map(self.stream().step, inputs)], (len(inputs), self.coordinates))

    def to_arrays(self) -> dict[str, Any]:
        return {"onnx": np.frombuffer(self.graph, np.uint8)}


class _OnnxStream:
    def __init__(self, model: OnnxModel) -> None:
        self._session, self._state = model.session, dict(model.first_state)
        self._outputs = ["targets", *(f"next_{name}" for name in self._state)]

    def step(self, inputs: NDArray[np.floating]) -> Matrix:
        given = {"features": inputs[None].astype(np.float32), **self._state}
        targets, *state = self._session.run(self._outputs, given)
        self._state = dict(zip(self._state, state, strict=True))
        return targets[0]


class OnnxNetwork(Decoder):
    """Its fit learns nothing. The network is the file that was named, or else the stored one."""

    def __init__(self, settings: DecoderSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._model = read_network(settings.model) if isinstance(settings.model, Named) else None

    @override
    def start_from(self, model: Any) -> None:
        self._model = self._model or model

    @override
    def fit(self, training: Training) -> OnnxModel:
        model, trial = self._model or read_network(self.settings.model), training.trials[0]
        inputs = trial.features.shape[1] * (self.context.lags + 1)
        require_sizes(model, self.settings, inputs, trial.targets.shape[1])
        return model

    @staticmethod
    @override
    def load(arrays: Mapping[str, Any]) -> OnnxModel:
        return _open(arrays["onnx"].tobytes())


def read_network(name: str) -> OnnxModel:
    """With any weights that lie in a file beside it, as PyTorch writes them."""
    if not isinstance(name, Named):
        raise InputError(f"A settings file cannot name a network. Name it yourself: --model {name}")
    onnx, file = import_extra("onnx", "onnx"), file_of(name, name)
    with running(name, "is no network that can be run"):
        return _open(onnx.load(file, format="protobuf").SerializeToString())


def targets_of_network(name: str, voice: Voice, prosody: bool) -> list[TargetKind]:
    """The kinds of this voice's targets that have as many coordinates as the network gives."""
    kinds = [kind for kind in get_args(TargetKind) if kind == "mel" or voice.has_articulation]
    coordinates = read_network(name).coordinates
    return [kind for kind in kinds if len(TargetSpace(voice, kind, prosody).names) == coordinates]


def require_sizes(model: OnnxModel, settings: DecoderSettings, inputs: int, targets: int) -> None:
    if (model.inputs, model.coordinates) != (inputs, targets):
        raise InputError(
            f"{settings.model} turns {model.inputs} features into {model.coordinates} coordinates, "
            f"but here there are {inputs} features (with decoder.lags = {settings.lags}) and "
            f"{targets} coordinates ({settings.targets}). Use the channels, the voice and the "
            "settings that its training data came from."
        )


@lru_cache(maxsize=2)
def _open(graph: bytes) -> OnnxModel:
    runtime = import_extra("onnxruntime", "onnx")
    options = runtime.SessionOptions()
    # More threads would spin beside the loop, and could round differently from run to run.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # its errors are raised, and need not be printed too
    session = runtime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    inputs = {each.name: each for each in session.get_inputs()}
    outputs = [each.name for each in session.get_outputs()]
    states = [name for name in inputs if name != "features"]
    if not (
        "features" in inputs
        and "targets" in outputs
        and all(each.type == "tensor(float)" for each in inputs.values())
        and all(name.startswith("state") and f"next_{name}" in outputs for name in states)
        and len(shape := inputs["features"].shape) == 2
        and isinstance(shape[1], int)
    ):
        has = ", ".join(f"{each.name} {each.shape} of {each.type}" for each in inputs.values())
        raise InputError(f"The network takes {has}, and gives {', '.join(outputs)}. {_CONTRACT}")
    # A size that is left open is the batch's, and a batch is one frame.
    zeros = {
        name: np.zeros([size if isinstance(size, int) else 1 for size in each.shape], np.float32)
        for name, each in inputs.items()
    }
    [targets] = session.run(["targets"], zeros)
    if targets.ndim != 2 or len(targets) != 1:
        raise InputError(f"The network's targets have the shape {targets.shape}. {_CONTRACT}")
    return OnnxModel(graph, session, {name: zeros[name] for name in states}, shape[1], targets.size)
