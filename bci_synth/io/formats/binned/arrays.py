"""Named arrays from a NumPy, MATLAB or HDF5 file."""

import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from bci_synth.io.formats.content import cause_of, decoded
from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.text_files import read_bytes

_HDF5 = b"\x89HDF"
_MATLAB_HEADER_BYTES = 512  # version 7.3 is HDF5 after so many


def is_hdf5(path: Path) -> bool:
    start = read_bytes(path, _MATLAB_HEADER_BYTES + len(_HDF5))
    return start.startswith(_HDF5) or start[_MATLAB_HEADER_BYTES:] == _HDF5


def open_hdf5(path: Path) -> Any:
    return import_extra("h5py", "formats").File(path, "r")


def array_names(path: Path) -> list[str]:
    """What the file holds. No array is read."""
    try:
        if is_hdf5(path):
            with open_hdf5(path) as file:
                return [*file, *file.attrs]
        if path.suffix.lower() == ".mat":
            return [name for name, *_ in whosmat(path)]
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    except InputError:
        raise
    except Exception as error:  # these libraries raise anything at all on a damaged file
        raise _unreadable(path, error) from error


def load_arrays(path: Path, names: Collection[str], squeeze: bool = True) -> dict[str, Any]:
    """Those of these names that the file has. MATLAB's cells become arrays of objects.

    MATLAB gives every array two dimensions, so `squeeze` drops those of length 1.
    """
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        if is_hdf5(path):
            with open_hdf5(path) as file:
                found = {name: file.attrs[name] for name in names if name in file.attrs}
                return found | {name: _value(file[name]) for name in names if name in file}
        if path.suffix.lower() == ".mat":
            return loadmat(path, squeeze_me=squeeze, variable_names=list(names))
        if not zipfile.is_zipfile(path):
            raise ValueError(f"it is not a whole {path.suffix} file")
        with np.load(path, allow_pickle=False) as stored:
            return {name: stored[name] for name in names if name in stored}
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(path, error) from error


def as_texts(values: Any) -> list[str]:
    """Each entry of an array or a cell of text, without MATLAB's padding."""

    def text(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return "".join(map(text, value.ravel()))
        return decoded(value) if isinstance(value, bytes) else str(value)

    return [text(value).replace("\0", "").strip() for value in np.ravel(values)]


def _value(dataset: Any) -> Any:
    """MATLAB stores arrays transposed, text as numbers, and a cell as references."""
    values, matlab_class = dataset[()], dataset.attrs.get("MATLAB_class")
    if matlab_class is None:
        return values
    values = values[:0] if dataset.attrs.get("MATLAB_empty") else values.T
    if as_texts(matlab_class) == ["char"]:
        return np.array(["".join(map(chr, row)) for row in values], str)
    if as_texts(matlab_class) != ["cell"]:
        return values
    cell = np.empty(values.size, object)
    for index, reference in enumerate(values.ravel()):
        cell[index] = _value(dataset.file[reference])
    return cell


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"Cannot read {path}: {cause_of(error)}. Save plain arrays of numbers or text, with "
        "numpy.savez or with MATLAB's save, or copy the file again."
    )
