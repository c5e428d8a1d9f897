"""Which layout a file of binned features has, and which files of a folder are its days."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from bci_synth.core.wording import some_names
from bci_synth.io.formats.binned import feature_file
from bci_synth.io.formats.binned.arrays import array_names, is_hdf5
from bci_synth.io.formats.binned.cut_trials import Day, laid_end_to_end
from bci_synth.io.formats.binned.public_speech import is_card, is_willett, read_card, read_willett
from bci_synth.io.formats.content import FileContent, in_numbers_order
from corpora.errors import InputError

SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")
_SPLITS = ("train", "val", "test", "competitionHoldOut")  # of a folder, the first that it has
_FOLDER_LEVELS = 3  # an unpacked archive, the data set and a day


class Days(NamedTuple):
    files: list[Path]  # oldest first, going by their names
    notes: list[str]


def read(path: Path) -> FileContent:
    """One file, or a folder of public data as one recording."""
    files, notes = days_in(path) if path.is_dir() else ([path], [])
    days = []
    for file in files:
        names = array_names(file)
        if reader := _reader_of_day(file, names):
            days.append(reader(file))
        elif len(files) > 1:
            listed = some_names([str(each.relative_to(path)) for each in files])
            raise InputError(f"The folder {path} holds {listed}. Give one recording's file.")
        elif "features" in names:
            return feature_file.read(file)
        else:
            held = some_names([f"`{name}`" for name in names]) or "nothing"
            raise InputError(f"{file} has no `features`, but {held}. {feature_file.LAYOUT}")
    content = laid_end_to_end(days)
    content.notes += notes
    return content


def days_in(folder: Path) -> Days:
    """The files of binned features at the first level that has any. None of a later split."""
    files: list[Path] = []
    for depth in range(_FOLDER_LEVELS):
        found = folder.glob("*/" * depth + "[!.]*")
        named = [file for file in found if file.suffix.lower() in SUFFIXES and file.is_file()]
        if files := [file for file in named if _holds_features(file)]:
            break
    files.sort(key=in_numbers_order)
    splits = [split for split in _SPLITS if split in map(_split_of, files)]
    if len(splits) < 2:
        return Days(files, [])
    note = (
        f"In {folder.absolute().name}, only the split `{splits[0]}` is used, and not "
        f"{some_names([f'`{split}`' for split in splits[1:]])}. Name their files to use them."
    )
    return Days([file for file in files if _split_of(file) not in splits[1:]], [note])


def is_feature_file(path: Path) -> bool:
    """Whether it could only be in our own layout."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    return not (path.exists() and (path.is_dir() or _reader_of_day(path, array_names(path))))


def _reader_of_day(path: Path, names: Collection[str]) -> Callable[[Path], Day] | None:
    if "features" in names:
        return None
    if is_card(names) and is_hdf5(path):
        return read_card
    return read_willett if is_willett(names) else None


def _holds_features(path: Path) -> bool:
    """A damaged file counts, so that its day is not left out unnoticed."""
    try:
        names = array_names(path)
    except InputError:
        return True
    return set(feature_file.NEEDED) <= set(names) or bool(_reader_of_day(path, names))


def _split_of(path: Path) -> str:
    """Card's files are named after their split, and Willett's folders."""
    own = path.stem.removeprefix("data_")
    return own if own in _SPLITS else path.absolute().parent.name
