"""From the name that a user gave to a class of decoder."""

from bci_synth.core.own_code import is_network, load_named, running
from bci_synth.decoding.decoder import Decoder
from bci_synth.decoding.own.onnx_network import OnnxNetwork
from corpora.errors import InputError


def decoder_class(name: str) -> type[Decoder]:
    """The user's own, or the one that stands for their regressor or their network."""
    if is_network(name):
        return OnnxNetwork
    return as_decoder_class(name, load_named(name, "--model"))


def as_decoder_class(name: str, found: object) -> type[Decoder]:
    if isinstance(found, type) and issubclass(found, Decoder):
        return found
    # Only now, since skops takes a second to import.
    from sklearn.base import BaseEstimator, is_classifier

    from bci_synth.decoding.own.regressor import regressor_decoder

    if isinstance(found, type) or (callable(found) and not hasattr(found, "fit")):
        with running(name, "could not be called without arguments"):
            found = found()
    if not (isinstance(found, BaseEstimator) and hasattr(found, "predict")) or is_classifier(found):
        raise InputError(
            f"{name} gives a {type(found).__name__}. It must be a scikit-learn regressor, or a "
            "class that is derived from bci_synth.Decoder."
        )
    return regressor_decoder(found)
