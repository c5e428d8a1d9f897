"""Tells the author of a decoder whether it keeps the promises that the loop relies on."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.model import BareModel, Matrix
from bci_synth.core.own_code import is_network, is_own, named, running
from bci_synth.decoding.decoder import Fitted
from bci_synth.decoding.own.lookup import as_decoder_class, decoder_class
from bci_synth.decoding.own.model import checked, storable
from bci_synth.decoding.own.onnx_network import read_network
from bci_synth.decoding.own.rehearsal import SLOWEST_STEP_MS, made_up_training, time_step_ms
from bci_synth.settings_file import load_settings
from bci_synth.settings_layers import merge
from bci_synth.synthesis.voice import load_voice
from bci_synth.tasks.choice import HELD_PHONEMES, RUNNING_SPEECH
from corpora.errors import InputError

_FRAMES = 120
_ROUNDING = 1e-4  # of the output's size: sums in single precision may be taken in another order
_PROBLEMS = {
    "causal": "Its output for a frame changes with later frames, which it will not have live.",
    "streams_as_it_predicts": (
        "A new stream does not give what `predict` gives, so its offline score would not hold live."
    ),
    "stores_exactly": (
        "After `to_arrays` and `load` it does not give the same bits, so no session would replay."
    ),
    "fits_in_a_frame": f"A step takes more than {SLOWEST_STEP_MS:g} ms on this machine.",
}


def check_decoder(
    model: object, *, features: int = 64, running_speech: bool = False
) -> dict[str, Any]:
    """Fit your decoder on made-up trials, and test what the loop needs of its model.

    Parameters
    ----------
    model : class, estimator, str or path
        A class that is derived from `Decoder`, a scikit-learn regressor, or what ``--model`` takes:
        "FILE.py:NAME", "MODULE:NAME" or "FILE.onnx".
    features : int
        How many you will have, before any lags. The speed depends on it. A network knows its own.
    running_speech : bool
        Give it the moving targets and the lags of trials of text, and not held phonemes.

    Returns
    -------
    dict
        Whether it is ``causal``, ``streams_as_it_predicts``, ``stores_exactly`` and
        ``fits_in_a_frame``; ``step_ms``; and ``problems``, with a sentence for each that is false.

    Raises
    ------
    corpora.InputError
        If it cannot be loaded, fitted or stored, or gives no proper output.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> result = check_decoder(Ridge(alpha=10))
    >>> result["causal"], result["problems"]
    (True, [])
    """
    if isinstance(model, str | Path):
        if not is_own(name := named(str(model))):
            raise InputError(f"Give FILE.py:NAME, MODULE:NAME or FILE.onnx, not {name!r}.")
        kind = decoder_class(name)
    else:
        name = getattr(model, "__name__", type(model).__name__)
        kind = as_decoder_class(name, model)
    if features < 1:
        raise InputError(f"features must be at least 1, but it is {features}.")
    fitted, sizes = _fit(name, kind, features, running_speech)
    with running(name, "could not load the model that it stored"):
        loaded = kind.load(storable(name, fitted))
    inputs = np.random.default_rng(1).standard_normal((_FRAMES, sizes[0]), np.float32)

    def output(how: Callable[[BareModel, Any], Any], of: BareModel, frames: Any) -> Matrix:
        with running(name, "failed to decode"):
            return checked(how(of, frames.copy()), (len(frames), sizes[1]))

    first_loaded, streamed = output(_stream, loaded, inputs), output(_stream, fitted, inputs)
    predicted, half = output(_predict, fitted, inputs), _FRAMES // 2
    other_future = np.r_[inputs[:half], 3 + inputs[:half]]
    stream = loaded.stream()
    step_ms = time_step_ms(lambda: stream.step(inputs[0].copy()))
    found = {
        "causal": _is_close(output(_predict, fitted, other_future)[:half], predicted[:half]),
        "streams_as_it_predicts": _is_close(streamed, predicted)
        and _is_close(output(_stream, fitted, inputs), predicted),
        "stores_exactly": np.array_equal(first_loaded, streamed),
        "fits_in_a_frame": step_ms <= SLOWEST_STEP_MS,
    }
    problems = [_PROBLEMS[promise] for promise, holds in found.items() if not holds]
    return {**found, "step_ms": step_ms, "problems": problems}


def _fit(name: str, kind: Any, features: int, running_speech: bool) -> tuple[Any, tuple[int, int]]:
    """The model, with the number of its inputs and of its coordinates."""
    if is_network(name):
        network = read_network(name)
        return network, (network.inputs, network.coordinates)
    task = RUNNING_SPEECH if running_speech else HELD_PHONEMES
    plain = {"decoder": {"targets": "mel", "mapper": "fixed"}}
    settings = load_settings(None, merge(task.defaults, plain)).decoder
    space, context = task.space(load_voice(), settings), task.context(settings)
    with running(name, "could not be fitted"):
        fitted = kind(settings, context).fit(made_up_training(space, features))
    model = fitted.model if isinstance(fitted, Fitted) else fitted
    return model, (features * (context.lags + 1), len(space.names))


def _predict(model: BareModel, inputs: Any) -> Any:
    return model.predict(inputs)


def _stream(model: BareModel, inputs: Any) -> Any:
    stream = model.stream()
    return [np.array(stream.step(row)) for row in inputs]


def _is_close(one: Matrix, other: Matrix) -> bool:
    return bool(np.abs(one - other).max() <= _ROUNDING * max(np.abs(other).max(), 1))
