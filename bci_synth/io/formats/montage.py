"""The names and kinds of a set of streams, from a file or live, with the user's word on top."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast, get_args

from bci_synth.core.recording import Recording, note_on_guesses
from bci_synth.core.streams import ChannelKind, StreamInfo
from bci_synth.io.formats.content import FileStream
from bci_synth.io.formats.kinds import BINNED_RATE_HZ, Judgement, judge_channels
from bci_synth.io.formats.names import feature_name, make_names_unique
from corpora.errors import InputError


class Montage(NamedTuple):
    streams: list[StreamInfo]
    guesses: dict[str, ChannelKind]  # as `Recording` has them
    former_names: dict[str, str]


def settle_montage(
    source: str, streams: Sequence[FileStream], kinds: Mapping[str, str], notes: list[str]
) -> Montage:
    """Also gives the streams and their channels their final names."""
    judged = [judge_channels(stream.channels, stream.rate_hz, stream.type) for stream in streams]
    _name_binned_features(streams, judged, kinds)
    former_names = make_names_unique(streams, notes)
    infos, guesses = [], dict[str, ChannelKind]()
    for stream, judgements in zip(streams, judged, strict=True):
        names = tuple(channel.name for channel in stream.channels)
        own = tuple(kind for kind, _ in judgements)
        infos.append(StreamInfo(stream.name, float(stream.rate_hz), names, own))
        guesses |= {name: j.kind for name, j in zip(names, judgements, strict=True) if j.is_guess}
    montage = _overruled(source, Montage(infos, guesses, former_names), kinds)
    for info in montage.streams:
        if info.columns("ecog") and info.rate_hz < BINNED_RATE_HZ and info.name not in kinds:
            notes.append(
                f"Stream {info.name!r} is slow for a voltage, at {info.rate_hz:.4g} Hz. If it "
                'holds counts or powers, declare it as "binned" under [input.kinds].'
            )
    return montage


def _name_binned_features(
    streams: Sequence[FileStream], judged: Sequence[Sequence[Judgement]], kinds: Mapping[str, str]
) -> None:
    """By their order, so that a decoder from a file without names fits a stream without names."""
    binned = [
        channel
        for stream, own in zip(streams, judged, strict=True)
        for channel, judgement in zip(stream.channels, own, strict=True)
        if kinds.get(stream.name, judgement.kind) == "binned"
    ]
    for column, channel in enumerate(binned):
        if not channel.is_named:
            channel.former_name = channel.former_name or channel.name
            channel.name = feature_name(column)


def with_kinds(recording: Recording, kinds: Mapping[str, str]) -> Recording:
    """The same recording, with the kinds of the named channels or streams replaced."""
    infos = [stream.info for stream in recording.streams]
    before = Montage(infos, dict(recording.guesses), dict(recording.former_names))
    after = _overruled(recording.name, before, kinds)
    pairs = zip(recording.streams, after.streams, strict=True)
    notes = [note for note in recording.notes if note not in note_on_guesses(before.guesses)]
    streams = tuple(replace(stream, info=info) for stream, info in pairs)
    all_notes = (*notes, *note_on_guesses(after.guesses))
    return replace(recording, streams=streams, notes=all_notes, guesses=after.guesses)


def _overruled(source: str, montage: Montage, kinds: Mapping[str, str]) -> Montage:
    channels = [name for info in montage.streams for name in info.channels]
    known = {*channels, *montage.former_names, *(info.name for info in montage.streams)}
    for name, kind in kinds.items():
        if kind not in get_args(ChannelKind):
            allowed = ", ".join(get_args(ChannelKind))
            raise InputError(f"{kind!r} is not a kind of channel. Use one of: {allowed}.")
        if name not in known:
            close = difflib.get_close_matches(name, channels, n=1)
            some = ", ".join(channels[:6])
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {some}..."
            raise InputError(f"{source} has no channel named {name!r}. {hint}")
    chosen = {montage.former_names.get(name, name): kind for name, kind in kinds.items()}
    streams, guesses = [], dict(montage.guesses)
    for info in montage.streams:
        own = list(info.kinds)
        for column, name in enumerate(info.channels):
            # Calling a whole stream neural says nothing of the microphone or the trigger in it.
            is_special = len(set(info.kinds)) > 1 and own[column] in ("microphone", "trigger")
            if word := chosen.get(name) or (None if is_special else kinds.get(info.name)):
                own[column] = cast(ChannelKind, word)
                guesses.pop(name, None)
        streams.append(replace(info, kinds=tuple(own)))
    return Montage(streams, guesses, montage.former_names)
