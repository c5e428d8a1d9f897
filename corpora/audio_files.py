"""The one place where a user's audio file becomes samples: all of them, of the right channel."""

import io
import re
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from corpora.acoustics.speech_likeness import speech_channel
from corpora.errors import InputError

_INEXACT_FORMATS = ("MP3", "OGG")  # their stated length may be a guess, so they are read at once
_MOST_UNREAD_SHARE, _MOST_UNREAD_BYTES = 0.02, 1024  # a tag may follow the sound
_EXCERPTS, _EXCERPT_S = 24, 5  # of a long file, to choose its channel by
_OPEN_ENDED_BYTES = 0x7FFF0000  # a recorder that cannot go back writes a size from here on
_CHUNK_OR_TAG = re.compile(rb"\0?([A-Za-z_][\w ]{3}...\0|ID3|TAG)", re.DOTALL)
_MP3_LENGTH = re.compile(rb"\0(Xing|Info)\0\0\0")  # the frame that states it
_CONVERT = "Convert it to WAV, with Audacity or ffmpeg."


class AudioFile:
    """The channel with speech of a file on disk or in memory. `source` names it in messages.

    `notes` tell of a file that was never closed or cut short, and of a choice of channel.
    """

    def __init__(self, file: Path | bytes, source: str) -> None:
        self._file, self._source = file, source
        self._decoded: NDArray[np.float32] | None = None
        self.notes: list[str] = []
        self._check_wav_size()
        try:
            with self._open() as stream, soundfile.SoundFile(stream) as sound:
                self.rate_hz: int = sound.samplerate
                self.n_samples: int = sound.frames
                if sound.format in _INEXACT_FORMATS:
                    self._decode(sound, stream)
        except soundfile.LibsndfileError as error:
            raise InputError(f"{source} is not audio ({error.error_string}) {_CONVERT}") from error
        last = self._read(max(self.n_samples - 1, 0), self.n_samples)  # fails in a cut FLAC file
        self.channel = speech_channel(self._excerpts(), self.rate_hz) if last.size > 1 else 0
        if self.channel:
            self.notes.append(f"The speech in {source} is on channel {self.channel + 1}.")

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[np.float32]:
        """Mono samples, with a full scale of 1."""
        samples = self._read(start, self.n_samples if stop is None else stop)
        return np.ascontiguousarray(samples[:, self.channel])

    def _open(self) -> BinaryIO:
        return io.BytesIO(self._file) if isinstance(self._file, bytes) else self._file.open("rb")

    def _read(self, start: int, stop: int) -> NDArray[np.float32]:
        if self._decoded is not None:
            return self._decoded[start:stop]
        try:
            with self._open() as stream:
                return soundfile.read(stream, -1, start, stop, "float32", always_2d=True)[0]
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"{self._source} is damaged, cut short or states no length. Copy it again, or "
                "convert it to WAV."
            ) from error

    def _excerpts(self) -> NDArray[np.float32]:
        length = _EXCERPT_S * self.rate_hz
        starts = range(0, self.n_samples, max(length, self.n_samples // _EXCERPTS))
        return np.vstack([self._read(start, start + length) for start in starts])

    def _decode(self, sound: soundfile.SoundFile, stream: BinaryIO) -> None:
        """libsndfile stops at the length that it expects, even where the file goes on."""
        if sound.frames > 2**40:  # its word for a length that it cannot find
            raise InputError(f"{self._source} is cut short, or states no length. {_CONVERT}")
        self._decoded = sound.read(dtype="float32", always_2d=True)
        self.n_samples, position = len(self._decoded), stream.tell()
        unread = len(stream.read())
        if unread > max(_MOST_UNREAD_SHARE * position, _MOST_UNREAD_BYTES):
            raise InputError(
                f"{self._source} states no length, or a wrong one, so only its first "
                f"{self.n_samples / self.rate_hz:.1f} s can be read. {_CONVERT}"
            )
        stream.seek(0)
        if self.n_samples < sound.frames and _MP3_LENGTH.search(stream.read(position)):
            self._note_cut(self.n_samples / sound.frames)

    def _note_cut(self, share: float) -> None:
        self.notes.append(f"{self._source} was cut short: its last {1 - share:.0%} is missing.")

    def _check_wav_size(self) -> None:
        """A recorder writes the size last. If it never did, a copy in memory gets the true one."""
        with self._open() as stream:
            stated = _find_wav_samples(stream)
            if stated is None:
                return
            first = stream.tell()
            present = stream.seek(0, io.SEEK_END) - first
            stream.seek(first + stated)
            following = stream.read(16)
            if present < stated < _OPEN_ENDED_BYTES:
                self._note_cut(present / stated)
            elif len(following) == 16 and not _CHUNK_OR_TAG.match(following):
                if first + present >= 2**32:
                    raise InputError(f"{self._source} is too long for WAV. Convert it to FLAC.")
                stream.seek(0)
                data = bytearray(stream.read())
                struct.pack_into("<I", data, 4, len(data) - 8)
                struct.pack_into("<I", data, first - 4, present)
                self._file = bytes(data)
                self.notes.append(f"{self._source} was never closed. It is read to its end.")


def _find_wav_samples(stream: BinaryIO) -> int | None:
    """Go to a WAV file's first sample, and return the bytes that it says follow. Else None."""
    if not re.fullmatch(rb"RIFF....WAVE", stream.read(12), re.DOTALL):
        return None
    while len(header := stream.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return int(size)
        stream.seek(size + size % 2, io.SEEK_CUR)
    return None
