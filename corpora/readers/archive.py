"""The files of a corpus, whether it is a folder, a zip or one recording."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from corpora.errors import InputError
from corpora.text_files import decode_text

AUDIO_SUFFIXES = (".wav", ".flac", ".mp3", ".ogg")  # the better first
_MAX_FILE_BYTES = 512 * 2**20


class Archive:
    """Nothing is ever unpacked to disk. Hidden files and `__MACOSX` are left out."""

    def __init__(self, path: Path, zipped: zipfile.ZipFile | None) -> None:
        self.path = path
        self._zip = zipped
        self._folder = path if path.is_dir() else path.parent
        if zipped:
            stored = [name for name in zipped.namelist() if not name.endswith("/")]
        elif path.is_file():  # one recording, with its text or labels beside it
            beside = (file.name for file in self._folder.iterdir() if file.is_file())
            own = (name for name in beside if name.lower().startswith(path.stem.lower() + "."))
            stored = [path.name, *(x for x in own if not x.lower().endswith(AUDIO_SUFFIXES))]
        else:
            # The second pattern reaches into folders that are links, which rglob does not.
            found = {*path.rglob("*"), *path.glob("*/*")}
            stored = [file.relative_to(path).as_posix() for file in found if file.is_file()]
        self._stored = {PurePosixPath(name.replace("\\", "/")): name for name in sorted(stored)}
        self.files = [
            file
            for file in self._stored
            if not any(part.startswith(".") or part == "__MACOSX" for part in file.parts)
        ]

    def read(self, file: PurePosixPath) -> bytes:
        name = self._stored[file]
        try:
            with self._zip.open(name) if self._zip else (self._folder / name).open("rb") as stream:
                data = stream.read(_MAX_FILE_BYTES + 1)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{file} cannot be read ({error}). Copy it again.") from error
        if len(data) > _MAX_FILE_BYTES:
            raise InputError(f"{file} is over {_MAX_FILE_BYTES >> 20} MB. Cut it into items.")
        return data

    def text(self, file: PurePosixPath) -> str:
        return decode_text(self.read(file), str(file))

    def find(self, name: str) -> PurePosixPath | None:
        """The least deeply nested file with this name, in any case."""
        matches = (file for file in self.files if file.name.lower() == name)
        return min(matches, key=lambda file: len(file.parts), default=None)


@contextmanager
def open_archive(path: Path | str) -> Iterator[Archive]:
    path = Path(path)
    if path.is_dir() or (path.is_file() and path.suffix.lower() in AUDIO_SUFFIXES):
        yield Archive(path, None)
        return
    try:
        zipped = zipfile.ZipFile(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{path} is no folder, whole zip file, WAV, FLAC or MP3. Give the corpus's folder, or "
            "download the zip again."
        ) from error
    with zipped:
        yield Archive(path, zipped)
