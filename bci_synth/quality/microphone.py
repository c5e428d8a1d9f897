"""The sound that a recording is tested against: one of its channels, or an audio file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bci_synth.core.model import Matrix
from bci_synth.core.recording import RecordedStream, Recording, channel_hint, channel_kinds
from bci_synth.core.streams import NEURAL_KINDS, Samples, StreamInfo
from bci_synth.features.reference import CommonReference
from bci_synth.io.formats.opening import session_folder
from bci_synth.io.sessions.layout import SOUND
from bci_synth.quality.field import field_potentials
from bci_synth.quality.robust import bridge_gaps
from bci_synth.quality.sound_offset import (
    HIGH_GAMMA_HZ,
    SPEECH_BANDS_HZ,
    Match,
    match_sound,
    syllables,
)
from corpora.audio_files import AudioFile
from corpora.errors import InputError

_SYLLABLE_RATE_HZ = 8000
_SAME_MOMENT_S = 0.03
# Of the cortex over the sound. Too small a guess would give a decoder targets before their cause.
_USUAL_LEAD_S = 0.1
_MOTOR_LEADS_S, _ANY_LEADS_S = (-0.03, 0.2), (-0.18, 0.3)  # auditory cortex follows the sound


def find_microphone(
    recording: Recording, choice: Path | str | None = None
) -> RecordedStream | None:
    """A one-channel stream: the channel or audio file that `choice` names.

    By default the recording's first microphone channel, or None. A file is taken to start with the
    recording; `place_microphone` finds out whether it does.
    """
    for stream in recording.streams:
        for column, name in enumerate(stream.info.channels):
            if name == str(choice) if choice else stream.info.kinds[column] == "microphone":
                return _one_channel(stream, column)
    if not choice:
        return None
    if Path(choice).is_file():
        return _as_stream(AudioFile(Path(choice), str(choice)), Path(choice).name)
    hint = channel_hint(recording, str(choice))
    raise InputError(f"{str(choice)!r} is neither a file nor a channel of {recording.name}. {hint}")


def microphones(recording: Recording) -> list[RecordedStream]:
    """A one-channel stream for each that the recording has."""
    return [_one_channel(s, k) for s in recording.streams for k in s.info.columns("microphone")]


def place_microphone(
    recording: Recording, choice: Path | str | None
) -> tuple[RecordedStream | None, tuple[str, ...]]:
    """`find_microphone`, with a file moved onto the recording's clock, and notes on that."""
    path = Path(choice or "")
    is_file = str(choice) not in channel_kinds(recording) and path.is_file()
    if not is_file or (path.name == SOUND and session_folder(path.parent)):
        return find_microphone(recording, choice), ()  # a session's voice is on its frames' clock
    file = AudioFile(path, str(path))
    sound, notes = _on_clock_of(recording, _as_stream(file, path.name))
    return sound, (*file.notes, *notes)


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
        is_last = bool(start + block >= microphone.n_samples)
        parts.append(resampler.resample_chunk(part, last=is_last))
    sound = np.concatenate([np.zeros(0, np.float32), *parts])
    sound -= uniform_filter1d(sound, max(1, round(rate_hz)))
    return sound / (np.abs(sound).max(initial=0) or np.float32(1))


def _on_clock_of(
    recording: Recording, sound: RecordedStream
) -> tuple[RecordedStream, tuple[str, ...]]:
    name = sound.info.name
    remedy = "If they do not start together, cut the sound to start with the recording."
    spoken = _syllables_of(sound)
    if match := _match_to_microphone(spoken, recording):
        witness = "its own microphone"
    elif match := _match_to_cortex(spoken, recording):
        witness, lead_s = "the neural activity, to about 0.1 s", match.offset_s
        is_possible = _ANY_LEADS_S[0] < lead_s < _ANY_LEADS_S[1]
        match = Match(0 if is_possible else lead_s - _USUAL_LEAD_S, match.drift)
        if is_possible and not (match.drift or _MOTOR_LEADS_S[0] < lead_s < _MOTOR_LEADS_S[1]):
            how = f"{abs(lead_s):.2f} s {'before' if lead_s > 0 else 'after'} {name}"
            return sound, (f"The neural activity comes {how}, unlike motor cortex. {remedy}",)
    else:
        return sound, (
            f"Nothing in {recording.name} follows {name} clearly enough to check their "
            f"offset. {remedy}",
        )
    if not (match.offset_s or match.drift):
        return sound, ()
    side = "before" if match.offset_s > 0 else "after"
    facts = [f"starts {abs(match.offset_s):.2f} s {side} the recording"] * bool(match.offset_s)
    facts += [f"drifts by {1000 * match.drift:+.1f} ms a second"] * bool(match.drift)
    note = f"{name} {' and '.join(facts)}, going by {witness}. It has been moved to fit."
    return _moved(sound, match, recording.duration_s), (note,)


def _syllables_of(sound: RecordedStream) -> Matrix:
    rate_hz = min(sound.info.rate_hz, _SYLLABLE_RATE_HZ)
    bands_hz = [band for band in SPEECH_BANDS_HZ if band[0] < rate_hz / 3]
    if not bands_hz or sound.duration_s < 1:
        return np.empty((0, 1))
    return syllables(centred_sound(sound, rate_hz)[:, None], rate_hz, bands_hz)


def _match_to_microphone(spoken: Matrix, recording: Recording) -> Match | None:
    band_hz = SPEECH_BANDS_HZ[0][0], SPEECH_BANDS_HZ[-1][1]
    for own in microphones(recording):
        if own.info.rate_hz > 3 * band_hz[0] and (match := match_sound(spoken, own, band_hz)):
            return match if abs(match.offset_s) > _SAME_MOMENT_S else Match(0, match.drift)
    return None


def _match_to_cortex(spoken: Matrix, recording: Recording) -> Match | None:
    """Its offset includes the time by which the cortex leads the sound."""
    for stream in recording.streams:
        field = field_potentials(stream, recording.bad_channels)
        if field is None or field.info.rate_hz <= 3 * HIGH_GAMMA_HZ[0]:
            continue
        if match := match_sound(spoken, _less_their_median(field), HIGH_GAMMA_HZ):
            return match
    return None


def _less_their_median(field: RecordedStream) -> RecordedStream:
    reference, every = CommonReference(median=True), np.ones(len(field.info.channels), bool)
    return replace(
        field, read_block=lambda a, b: reference.process(bridge_gaps(field.read(a, b)), every)
    )


def _moved(sound: RecordedStream, match: Match, duration_s: float) -> RecordedStream:
    """From the recording's time 0, at the rate that it has by that clock. A late start is NaN."""
    first = round(match.offset_s * sound.info.rate_hz)
    info = replace(sound.info, rate_hz=sound.info.rate_hz * (1 + match.drift))

    def read_block(start: int, stop: int) -> Samples:
        samples = sound.read(first + start, first + stop)
        return np.pad(samples, ((stop - start - len(samples), 0), (0, 0)), constant_values=np.nan)

    count = min(sound.n_samples - first, round(duration_s * info.rate_hz))
    return RecordedStream(info, max(count, 0), read_block)


def _one_channel(stream: RecordedStream, column: int) -> RecordedStream:
    name = stream.info.channels[column]
    info = StreamInfo(name, stream.info.rate_hz, (name,), ("microphone",))
    return replace(stream, info=info, read_block=lambda a, b: stream.read(a, b)[:, [column]])


def _as_stream(file: AudioFile, name: str) -> RecordedStream:
    info = StreamInfo(name, file.rate_hz, (name,), ("microphone",))
    return RecordedStream(info, file.n_samples, lambda start, stop: file.read(start, stop)[:, None])
