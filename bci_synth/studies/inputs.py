"""What the studies read: a recording's usable channels, its sound, phones and utterances."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import ChannelKind, StreamInfo
from bci_synth.io.formats.montage import with_kinds
from bci_synth.io.formats.opening import as_recording
from bci_synth.quality.channels import find_bad_channels
from bci_synth.quality.microphone import centred_sound, find_microphone, microphone_kinds
from bci_synth.simulation.speech_script import Condition, Utterance
from calibration.trials import to_frames
from corpora.errors import InputError
from corpora.phonetics.phonemes import is_silence, normalise_labels
from corpora.readers.labels import Segment, read_labels
from corpora.tables import SECONDS, read_table

SILENCE = "sil"
_PAUSE_S = 0.3  # a longer one ends an utterance
_LATE_S = 1.0  # labels may outlast the recording by this much
_HEADINGS = {"onset_s": "onset", "duration_s": "duration", "label": "trial_type"}
_CONDITIONS: dict[Condition, tuple[str, ...]] = {
    "heard": ("heard", "question", "perception"),
    "spoken": ("spoken", "answer", "production", "overt"),
    "covert": ("covert", "imagined"),
    "silence": ("silence", "rest"),
}
_CONDITION_OF = {name: condition for condition, names in _CONDITIONS.items() for name in names}


@dataclass
class Subject:
    """A recording, and the one stream of its good channels that a study works on."""

    recording: Recording
    stream: RecordedStream
    bad_channels: dict[str, str]
    notes: list[str]

    @property
    def channels(self) -> tuple[str, ...]:
        return self.stream.info.channels

    def usable(self, spans: Sequence[Utterance], known: NDArray[np.bool_]) -> list[Utterance]:
        """Those that lie within the frames that are `known`. The others are noted."""
        inside = [span for span in spans if to_frames(span.end_s) <= len(known)]
        kept = [span for span in inside if known[frames_of(span)].all()]
        if lost := len(spans) - len(kept):
            self.notes.append(f"{lost} of {len(spans)} labelled stretches touch a gap: left out.")
        return kept


def open_subject(
    recording: Recording | Path | str,
    kind: ChannelKind,
    exclude: Collection[str] = (),
    microphone: Path | str | None = None,
) -> Subject:
    """The good channels of this kind, from the stream that has most of them."""
    recording = as_recording(recording)
    recording = with_kinds(recording, microphone_kinds(recording, microphone))
    with_kinds(recording, dict.fromkeys(exclude, "other"))  # refuses a name that does not exist
    holders = [stream for stream in recording.streams if stream.info.columns(kind)]
    if not holders:
        raise InputError(
            f"{recording.name} has no {kind} channel. `bci-synth info` lists the channels, "
            f"and --kind NAME={kind} changes the kind of one."
        )
    whole = max(holders, key=lambda stream: len(stream.info.columns(kind)))
    info, notes = whole.info, list(recording.notes)
    if len(holders) > 1:
        notes.append(f"Of {len(holders)} streams with {kind} channels, {info.name!r} is used.")
    bad = find_bad_channels(replace(recording, streams=(whole,)))
    bad |= dict.fromkeys(exclude, "excluded on request")
    columns = [column for column in info.columns(kind) if info.channels[column] not in bad]
    if len(columns) < 2:
        raise InputError(
            f"{recording.name} has fewer than two usable {kind} channels. "
            "`bci-synth check` gives the reasons."
        )
    if len(columns) == len(info.channels):
        return Subject(recording, whole, bad, notes)
    names = tuple(info.channels[column] for column in columns)
    stream = RecordedStream(
        StreamInfo(info.name, info.rate_hz, names, (kind,) * len(names)),
        whole.n_samples,
        lambda start, stop: whole.read(start, stop).take(columns, axis=1),
    )
    return Subject(recording, stream, bad, notes)


def read_sound(
    recording: Recording, choice: Path | str | None, rate_hz: float, until_s: float
) -> NDArray[np.float32]:
    """An audio file or channel, by default the microphone, which must last `until_s`."""
    microphone = find_microphone(recording, choice)
    if microphone is None:
        raise InputError(f"{recording.name} has no microphone channel. Give --microphone WAV.")
    if microphone.duration_s < until_s - _LATE_S:
        raise InputError(
            f"{microphone.info.name} lasts {microphone.duration_s:.1f} s, but the labels go on to "
            f"{until_s:.1f} s. Give the sound of the whole recording, from its first sample."
        )
    sound = centred_sound(microphone, rate_hz)
    if not sound.any():
        raise InputError(f"{microphone.info.name} is silent. Give another with --microphone.")
    return np.pad(sound, (0, max(round(recording.duration_s * rate_hz) - len(sound), 0)))


def spell(labels: Iterable[str]) -> dict[str, str]:
    """Each label's IPA, in the language that knows most of them. Others stay as written."""
    distinct = set(labels)
    known = max((normalise_labels(distinct, language) for language in ("fr", "en")), key=len)
    return {label: SILENCE if is_silence(label) else known.get(label, label) for label in distinct}


def read_phones(path: Path | str, recording: Recording) -> list[Segment]:
    """The phones of a label file that covers the whole recording, without the pauses."""
    segments = read_labels(path)
    spelling = spell(segment.label for segment in segments)
    phones = [Segment(start, end, spelling[label]) for start, end, label in segments]
    phones = [phone for phone in phones if phone.label != SILENCE]
    if not phones:
        raise InputError(f"{path} holds only pauses. Give a file with a tier of phones.")
    _check_end(str(path), phones[-1].end_s, recording)
    return phones


def read_utterances(
    path: Path | str, recording: Recording, default: Condition | None = None
) -> list[Utterance]:
    """The rows of a table of onset, duration, trial_type and condition, in order of onset.

    With a `default`, the table needs no condition column.
    """
    required = ("onset", "duration", "trial_type", *(() if default else ("condition",)))
    table = read_table(path, required, _HEADINGS)
    onsets_s, durations_s = (table.numbers(name, SECONDS).tolist() for name in required[:2])
    labels = [" ".join(label.split()) for label in table.texts("trial_type")]
    written = table.texts("condition") if table.has("condition") else [""] * len(labels)
    if not any(written) and all(label.casefold() in _CONDITION_OF for label in labels):
        written = labels  # a table of conditions alone
    spellings: dict[str, str] = {}
    rows = []
    for row, (onset_s, duration_s) in enumerate(zip(onsets_s, durations_s, strict=True)):
        implied = "silence" if is_silence(labels[row]) else default
        condition = _CONDITION_OF.get(written[row].casefold() or implied or "")
        if condition is None:
            raise InputError(
                f"{table.where(row)}: the condition {written[row]!r} must be one of: "
                f"{', '.join(_CONDITIONS)}."
            )
        if onset_s < 0 or duration_s < 0.01 or not (labels[row] or condition == "silence"):
            raise InputError(
                f"{table.where(row)}: an utterance needs an onset of 0 s or more, a duration of "
                "0.01 s or more, and a trial_type. Mend the row or remove it."
            )
        label = spellings.setdefault(labels[row].casefold(), labels[row])
        rows.append((Utterance(onset_s, onset_s + duration_s, label, condition), row))
    if not rows:
        raise InputError(f"{path} has no rows. It needs one for each utterance.")
    rows.sort()
    for (before, _), (after, row) in pairwise(rows):
        if after.start_s < before.end_s - 0.011:
            raise InputError(
                f"{table.where(row)}: it starts at {after.start_s:g} s, before {before.label!r} "
                f"ends at {before.end_s:g} s. Utterances must not overlap."
            )
    _check_end(str(path), rows[-1][0].end_s, recording)
    return [utterance for utterance, _ in rows]


def split_at_pauses(phones: Sequence[Segment], condition: Condition) -> list[Utterance]:
    """Utterances, labelled with their phones, for a recording that has no table of them."""
    runs = [[phones[0]]]
    for phone in phones[1:]:
        if phone.start_s - runs[-1][-1].end_s > _PAUSE_S:
            runs.append([])
        runs[-1].append(phone)
    return [
        Utterance(run[0].start_s, run[-1].end_s, " ".join(p.label for p in run), condition)
        for run in runs
    ]


def label_frames(phones: Sequence[Segment], frames: int) -> NDArray[np.str_]:
    """The phone of each frame, or `SILENCE`."""
    labels = np.full(frames, SILENCE, object)
    for phone in phones:
        labels[frames_of(phone)] = phone.label
    return labels.astype(str)


def compress(labels: Iterable[str]) -> tuple[str, ...]:
    """A sequence without its silences, and with each run of one label as one."""
    return tuple(str(label) for label, _ in groupby(x for x in labels if x != SILENCE))


def frames_of(span: Segment | Utterance, before_s: float = 0.0, after_s: float = 0.0) -> slice:
    return slice(max(to_frames(span.start_s - before_s), 0), to_frames(span.end_s + after_s))


def require(count: int, least: int, what: str) -> None:
    if count < least:
        raise InputError(f"This study needs at least {least} {what}, and there are {count}.")


def _check_end(source: str, end_s: float, recording: Recording) -> None:
    if end_s > recording.duration_s + _LATE_S:
        raise InputError(
            f"{source} goes on to {end_s:g} s, but {recording.name} lasts "
            f"{recording.duration_s:g} s. Times must be seconds from its first sample."
        )
