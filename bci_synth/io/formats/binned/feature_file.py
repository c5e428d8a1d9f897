"""Our own layout for ready-made features: `features` (bins, n) and `rate_hz`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import MAX_CHANNELS
from bci_synth.io.formats.binned.arrays import as_texts, load_arrays
from bci_synth.io.formats.content import Channel, FileContent, FileStream, Section
from bci_synth.io.formats.names import feature_name
from corpora.errors import InputError

NEEDED = ("features", "rate_hz")
LAYOUT = "It needs `features` (bins, n) and `rate_hz`, the bins a second."
_RATES_HZ = (1, 2000)


class FeatureFile(NamedTuple):
    values: NDArray[Any]  # (bins, features), as they were stored
    rate_hz: float
    channels: tuple[str, ...]
    bands: tuple[str, ...]  # empty texts where the file names none
    simulated: bool


def load_feature_file(path: Path) -> FeatureFile:
    arrays = load_arrays(path, (*NEEDED, "channels", "bands", "simulated"))
    values, rates_hz = (number_table(arrays, name, path, LAYOUT) for name in NEEDED)
    if rates_hz.size != 1 or not _RATES_HZ[0] <= rates_hz.item() <= _RATES_HZ[1]:
        raise InputError(
            f"`rate_hz` in {path} must be one number, the bins a second, from {_RATES_HZ[0]} to "
            f"{_RATES_HZ[1]}. For bins of 20 ms it is 50."
        )
    count = values.shape[1]
    return FeatureFile(
        values,
        float(rates_hz.item()),
        channels=text_list(arrays, "channels", path, [feature_name(k) for k in range(count)]),
        bands=text_list(arrays, "bands", path, [""] * count),
        simulated=bool(np.any(arrays.get("simulated", False))),
    )


def read(path: Path) -> FileContent:
    file = load_feature_file(path)
    bins, count = file.values.shape
    if count > MAX_CHANNELS:
        raise InputError(
            f"`features` in {path} has {count:,} columns, and the limit is {MAX_CHANNELS:,}. "
            "It needs one row a bin: transpose it."
        )
    names = (f"{name} {band}".strip() for name, band in zip(file.channels, file.bands, strict=True))
    channels = [Channel(name, type="binned") for name in names]
    whole = Section(0.0, bins, lambda start, stop: file.values[start:stop])
    notes = [f"`features` has {bins} bins of {count} features. If it is the reverse, transpose it."]
    return FileContent(
        [FileStream("features", file.rate_hz, channels, [whole])],
        simulated=file.simulated,
        notes=notes if count > bins else [],
    )


def number_table(arrays: Mapping[str, Any], name: str, path: Path, layout: str) -> NDArray[Any]:
    """As (rows, columns). `layout` tells the user what the file should hold."""
    if name not in arrays:
        raise InputError(f"{path} has no `{name}`. {layout}")
    values = np.asarray(arrays[name])
    if values.dtype.kind not in "fiub" or values.ndim > 2 or not values.size:
        raise InputError(
            f"`{name}` in {path} is {values.dtype} of shape {values.shape}, not real numbers in "
            f"rows and columns. {layout}"
        )
    return values.reshape(len(np.atleast_1d(values)), -1)


def text_list(
    arrays: Mapping[str, Any], name: str, path: Path, default: list[str]
) -> tuple[str, ...]:
    given = as_texts(arrays.get(name, default))
    if len(given) != len(default):
        raise InputError(f"`{name}` in {path} needs {len(default)} entries, but has {len(given)}.")
    return tuple(given)
