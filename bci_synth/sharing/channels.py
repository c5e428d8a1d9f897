"""Which channels may be shared: the neural ones that no sound leaks into."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from bci_synth.core.events import LeakFound
from bci_synth.core.recording import RecordedStream, Recording, channel_kinds
from bci_synth.core.streams import NEURAL_KINDS, StreamInfo
from bci_synth.io.sessions.layout import SOUND
from bci_synth.io.sessions.log import open_log
from bci_synth.io.sessions.parts import parts_of
from bci_synth.io.sessions.reader import Session
from bci_synth.quality.channels import check_recording_channels
from bci_synth.quality.contamination import ALPHA, check_contamination
from bci_synth.quality.microphone import microphones
from corpora.errors import InputError
from corpora.progress import Progress

# A strong leak can hide a faint one, so the rest is tested again. A stream that still has one
# after so many rounds is left out whole.
_MOST_ROUNDS = 4


class ChannelChoice(NamedTuple):
    names: dict[str, str]  # the new name of each channel that stays
    leaking: list[str]
    untested: list[str]  # those that stay, but could not be tested against a microphone


def choose_channels(session: Session, recording: Recording, progress: Progress) -> ChannelChoice:
    """A channel's new name is its number among all of the session's, so a gap shows a removal."""
    kinds, microphone = channel_kinds(recording), session.settings.input.microphone
    neural = [name for name, kind in kinds.items() if kind in NEURAL_KINDS and name != microphone]
    leaking, tested = _known_leaks(session), set[str]()
    # A channel that picks up the loudspeaker also picks up what is said in the room.
    played = StreamInfo(SOUND, session.voice.rate_hz, (SOUND,), ("microphone",))
    voice = RecordedStream.from_array(played, session.sound()[:, None])
    sounds = [*microphones(recording), voice]
    for done, sound in enumerate(sounds):
        progress("Testing for sound in the channels", done, len(sounds))
        found, clean = _find_leaks(recording, set(neural) - leaking, sound)
        leaking |= found
        tested |= set() if sound is voice else clean
    progress("Testing for sound in the channels", len(sounds), len(sounds))
    kept = [name for name in neural if name not in leaking]
    numbers = {name: number for number, name in enumerate(kinds, 1)}
    return ChannelChoice(
        {name: f"ch{numbers[name]:03d}" for name in kept},
        [name for name in neural if name in leaking],
        [name for name in kept if name not in tested],
    )


def only_channels(recording: Recording, names: Mapping[str, str]) -> Recording:
    """Those channels under their new names, in streams that are numbered. Nothing else is named."""
    streams = (
        _only_columns(stream, f"stream{number}", names)
        for number, stream in enumerate(recording.streams, 1)
        if _columns(stream.info, names)
    )
    return Recording(
        name="",
        streams=tuple(streams),
        mains_hz=recording.mains_hz,
        bad_channels=frozenset(names[name] for name in recording.bad_channels if name in names),
        positions_mm={names[n]: at for n, at in recording.positions_mm.items() if n in names},
    )


def _columns(info: StreamInfo, names: Mapping[str, str]) -> list[int]:
    """A microphone stays out even if it has the name of an electrode in another stream."""
    return [column for column in info.columns(*NEURAL_KINDS) if info.channels[column] in names]


def _only_columns(stream: RecordedStream, name: str, names: Mapping[str, str]) -> RecordedStream:
    info = stream.info
    columns = _columns(info, names)
    channels = tuple(names[info.channels[column]] for column in columns)
    return RecordedStream(
        StreamInfo(name, info.rate_hz, channels, tuple(info.kinds[column] for column in columns)),
        stream.n_samples,
        lambda start, stop: stream.read(start, stop)[:, columns],
    )


def _known_leaks(session: Session) -> set[str]:
    """Those that any part of the session found, and those that its settings work around."""
    leaking = set(session.settings.features.exclude_frequencies)
    findings = [event.finding for event in session.events_of(LeakFound)]
    for folder in parts_of(session.folder):
        with suppress(InputError, OSError, ValueError, KeyError):
            findings += [event.finding for event in open_log(folder).events_of(LeakFound)]
            findings.append(json.loads((folder / "summary.json").read_bytes())["contamination"])
    return leaking.union(*(finding.get("channels") or () for finding in findings))


def _find_leaks(
    recording: Recording, channels: Collection[str], sound: RecordedStream
) -> tuple[set[str], set[str]]:
    """Those of the `channels` that hold this sound, and those that were tested and do not."""
    leaking: set[str] = set()
    for round_number in range(1, _MOST_ROUNDS + 1):
        rest = only_channels(recording, {n: n for n in channels if n not in leaking})
        if not (check := check_contamination(rest, sound, check_recording_channels(rest))):
            return leaking, set()
        if not check.result.found:
            return leaking, {name for part in check.streams for name in part.channels}
        for part in check.streams:
            if part.p_value < ALPHA:
                is_placed = part.affected and round_number < _MOST_ROUNDS
                leaking.update(part.affected if is_placed else part.channels)
    return leaking, set()
