"""Importing optional dependencies."""

import importlib
import warnings
from types import ModuleType

from corpora.errors import InputError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the `extra` that provides it."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pkg_resources is deprecated")
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({error}). "
            f'In the bci-synth folder, run: pip install ".[{extra}]"'
        ) from error
