"""The folder that a command writes to, and its summary.json."""

import json
import math
from collections.abc import Mapping
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from corpora.errors import InputError

RESULTS = Path("results")


def dated_folder(parent: Path, command: str) -> Path:
    """A name that is still free in `parent`."""
    stem = f"{datetime.now():%Y-%m-%d_%H%M%S}_{command}"
    names = (stem if n == 1 else f"{stem}_{n}" for n in count(1))
    return next(path for name in names if not (path := parent / name).exists())


def make_output_folder(out: Path | str | None, command: str) -> Path:
    """Create `out`, or a dated folder under results/. A folder with files in it is refused."""
    refuse_used_folder(folder := dated_folder(RESULTS, command) if out is None else Path(out))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {folder}: {error.strerror}. Choose another --out."
        ) from error
    return folder


def refuse_used_folder(out: Path | str | None) -> None:
    """Call this before long work whose folder is only made afterwards."""
    path = None if out is None else Path(out)
    if path and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{out} already exists and is never overwritten. Choose another --out.")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON: arrays become lists, and NaN or infinity becomes null."""
    text = json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_json(folder / "summary.json", summary)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
