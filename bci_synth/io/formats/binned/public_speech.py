"""The layouts of two public data sets of attempted speech, both in bins of 20 ms.

Card and others 2024 (doi:10.5061/dryad.dncjsxm85) have an HDF5 group for each sentence. Willett and
others 2023 (doi:10.5061/dryad.x69p8czpq) have a MATLAB cell for each.
"""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.io.formats.binned.arrays import as_texts, load_arrays, open_hdf5
from bci_synth.io.formats.binned.cut_trials import CutTrial, Day
from bci_synth.io.formats.content import in_numbers_order
from bci_synth.io.formats.names import feature_name
from corpora.errors import InputError

_RATE_HZ = 50.0
_CARD_ELECTRODES = 256  # their threshold crossings come first, then their spike-band powers
_WILLETT_FEATURES = ("tx1", "spikePow")  # the authors' choice; tx2 to tx4 have other thresholds
_WITHHELD_SPLIT = "competitionHoldOut"


def is_card(names: Collection[str]) -> bool:
    return any(name.startswith("trial_") and name[6:].isdecimal() for name in names)


def is_willett(names: Collection[str]) -> bool:
    return any(name in names for name in _WILLETT_FEATURES)


def read_card(path: Path) -> Day:
    file = open_hdf5(path)  # stays open for the reads
    names = sorted((name for name in file if is_card([name])), key=in_numbers_order)
    trials, widths = [], set()
    for name in names:
        group = file[name]
        if (features := group.get("input_features")) is None or features.ndim != 2:
            raise InputError(f"{name} in {path} needs `input_features` (bins, features).")
        # What lies beyond `n_time_steps` is padding.
        bins = min(len(features), int(group.attrs.get("n_time_steps", len(features))))
        read = partial(_card_features, group, bins)
        trials.append(CutTrial(_card_text(group), int(group.attrs.get("block_num", 0)), bins, read))
        widths.add(features.shape[1])
    count = _only_width(widths, path)
    channels = [feature_name(column) for column in range(count)]
    if count == 2 * _CARD_ELECTRODES:
        channels = [f"{kind}_{n + 1}" for kind in ("tx", "sbp") for n in range(_CARD_ELECTRODES)]
    return Day(path, tuple(channels), _RATE_HZ, trials, bool(file.attrs.get("simulated", False)))


def read_willett(path: Path) -> Day:
    arrays = load_arrays(path, (*_WILLETT_FEATURES, "sentenceText", "blockIdx", "simulated"), False)
    cells = {name: _cell(arrays, name, path) for name in _WILLETT_FEATURES if name in arrays}
    count = len(next(iter(cells.values())))
    texts = as_texts(arrays.get("sentenceText", [""] * count))
    blocks = np.ravel(arrays.get("blockIdx", np.zeros(count))).astype(int).tolist()
    if {len(each) for each in (*cells.values(), texts, blocks)} != {count}:
        raise InputError(
            f"In {path}, `tx1`, `spikePow`, `sentenceText` and `blockIdx` need one entry for each "
            "sentence, but their lengths differ."
        )
    # The withheld split has a placeholder for its texts, which must not be learnt.
    if path.absolute().parent.name == _WITHHELD_SPLIT or (count > 1 and len(set(texts)) == 1):
        texts = [""] * count
    trials = []
    for text, block, *parts in zip(texts, blocks, *cells.values(), strict=True):
        if len({len(part) for part in parts}) > 1:
            raise InputError(f"In {path}, `tx1` and `spikePow` differ in the length of {text!r}.")
        trials.append(CutTrial(text, block, len(parts[0]), partial(np.hstack, parts)))
    channels = [
        f"{name}_{n + 1}"
        for name, cell in cells.items()
        for n in range(_only_width({part.shape[1] for part in cell if len(part)}, path))
    ]
    return Day(path, tuple(channels), _RATE_HZ, trials, bool(np.any(arrays.get("simulated", 0))))


def _card_features(group: Any, bins: int) -> Any:
    """The dataset is opened for each read, since an open one keeps a cache of its own."""
    return group["input_features"][:bins]


def _card_text(group: Any) -> str:
    if "sentence_label" in group.attrs:
        return " ".join(as_texts(group.attrs["sentence_label"]))
    codes = group["transcription"][:].tolist() if "transcription" in group else []
    return "".join(map(chr, codes)).partition("\0")[0].strip()


def _cell(arrays: dict[str, Any], name: str, path: Path) -> list[Any]:
    values = np.asarray(arrays[name])
    parts = list(values.ravel()) if values.dtype == object else list(values)
    if not parts or any(np.ndim(part) != 2 or part.dtype.kind not in "fiub" for part in parts):
        raise InputError(
            f"`{name}` in {path} is not a cell with an array (bins, electrodes) for each sentence. "
            "Give a file of competitionData, or save `features` (bins, n) and `rate_hz`."
        )
    return parts


def _only_width(widths: set[int], path: Path) -> int:
    if len(widths) != 1:
        raise InputError(
            f"The sentences of {path} need one row a bin and the same number of columns, but they "
            f"have {' or '.join(map(str, sorted(widths)[:4])) or 'none'}."
        )
    return widths.pop()
