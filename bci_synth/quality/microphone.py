"""The sound that a recording is tested against: one of its channels, or an audio file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bci_synth.core.recording import RecordedStream, Recording, channel_hint, channel_kinds
from bci_synth.core.streams import NEURAL_KINDS, Samples, StreamInfo
from bci_synth.io.formats.opening import session_folder
from bci_synth.io.sessions.layout import SOUND
from corpora.errors import InputError


def find_microphone(
    recording: Recording, choice: Path | str | None = None
) -> RecordedStream | None:
    """A one-channel stream: the channel or audio file that `choice` names.

    By default the recording's first microphone channel, or None. A file's time 0 must be the
    recording's.
    """
    for stream in recording.streams:
        for column, name in enumerate(stream.info.channels):
            if name == str(choice) if choice else stream.info.kinds[column] == "microphone":
                return _one_channel(stream, column)
    if not choice:
        return None
    if Path(choice).is_file():
        return _audio_file(Path(choice))
    hint = channel_hint(recording, str(choice))
    raise InputError(f"{str(choice)!r} is neither a file nor a channel of {recording.name}. {hint}")


def choose_microphone(
    source: Recording | Path | str, recording: Recording, choice: Path | str | None
) -> Path | str | None:
    """`choice`, or for a session that has no microphone, the voice that it played."""
    if choice or find_microphone(recording) or not (folder := session_folder(source)):
        return choice
    return folder / SOUND


def microphone_kinds(recording: Recording, choice: Path | str | None) -> dict[str, str]:
    """The correction of kinds that keeps a channel named as the microphone from being decoded."""
    is_neural = choice and channel_kinds(recording).get(str(choice)) in NEURAL_KINDS
    return {str(choice): "microphone"} if is_neural else {}


def centred_sound(microphone: RecordedStream, rate_hz: float) -> NDArray[np.float32]:
    """The whole sound at `rate_hz`, less its 1 s moving average, and scaled to a peak of 1."""
    block = max(1, round(microphone.info.rate_hz))
    resampler = soxr.ResampleStream(microphone.info.rate_hz, rate_hz, 1)
    offset = None  # taken off first, so that no filter rings on it
    parts = []
    for start in range(0, microphone.n_samples, block):
        part = microphone.read(start, start + block)[:, 0]
        is_known = np.isfinite(part)
        if offset is None and is_known.any():
            offset = np.median(part[is_known])
        part = np.where(is_known, part - (offset or 0), 0).astype(np.float32)
        parts.append(resampler.resample_chunk(part, last=start + block >= microphone.n_samples))
    sound = np.concatenate([np.zeros(0, np.float32), *parts])
    sound -= uniform_filter1d(sound, max(1, round(rate_hz)))
    return sound / (np.abs(sound).max(initial=0) or np.float32(1))


def _one_channel(stream: RecordedStream, column: int) -> RecordedStream:
    name = stream.info.channels[column]
    info = StreamInfo(name, stream.info.rate_hz, (name,), ("microphone",))
    return replace(stream, info=info, read_block=lambda a, b: stream.read(a, b)[:, [column]])


def _audio_file(path: Path) -> RecordedStream:
    def read_block(start: int, stop: int) -> Samples:
        samples, _ = soundfile.read(path, start=start, stop=stop, dtype="float32", always_2d=True)
        return samples.mean(axis=1, keepdims=True)

    try:
        header = soundfile.info(path)
    except soundfile.SoundFileError as error:
        raise InputError(f"Cannot read {path} as sound. Give a WAV or FLAC file.") from error
    info = StreamInfo(path.name, header.samplerate, (path.name,), ("microphone",))
    return RecordedStream(info, header.frames, read_block)
