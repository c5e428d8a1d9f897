"""Finding and reading the files of each item of a corpus."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import soxr

from corpora.acoustics.speech_likeness import speech_channel
from corpora.audio_files import AudioFile
from corpora.clock import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.readers import by2014
from corpora.readers.archive import AUDIO_SUFFIXES, Archive, open_archive
from corpora.readers.ema import Ema, parse_ema_table, parse_mview
from corpora.readers.ema_formats import parse_coil_file
from corpora.readers.labels import LABEL_SUFFIXES, Segment, is_transcript, parse_labels
from corpora.readers.transcription import item_key

LISTINGS = ("transcription.txt", "metadata.csv")  # the texts of all items
_KINDS = (
    dict.fromkeys(AUDIO_SUFFIXES, "audio")
    | {".mat": "mview", ".csv": "table", ".txt": "text"}
    | {".ema": "coils", ".htk": "coils", ".pos": "coils"}
    | {suffix.lower(): "labels" for suffix in LABEL_SUFFIXES}
)
_LABEL_FOLDERS = ("labels", "lab", "textgrid", "textgrids", "phones", "txt", "text", "texts")
_DURATION_SLACK_S, _DURATION_SLACK_SHARE = 0.3, 0.05
_TIMIT_SAMPLES = re.compile(r"\A0 \d{4,} ")  # before the sentence in its text files

Files = dict[str, list[PurePosixPath]]  # one item's files, by kind


@dataclass(frozen=True, eq=False)
class Item:
    """One recording."""

    name: str
    audio: np.ndarray  # mono, at the corpus's rate_hz
    ema: Ema | None
    text: str
    segments: list[Segment]  # with the labels as written; empty if there are none
    notes: tuple[str, ...] = ()  # on its audio file


def group_files(archive: Archive) -> dict[str, Files]:
    """The files of each item. Its labels and text lie beside the others, or in their own folder."""
    groups: dict[str, Files] = defaultdict(lambda: defaultdict(list))
    kinds = {file: kind for file in archive.files if (kind := file_kind(file))}
    data = {file: kind for file, kind in kinds.items() if kind not in ("labels", "text")}
    data_folders = {file.parent for file in data}
    for file, kind in data.items():
        groups[item_key(file.stem)][kind].append(file)
    for file, kind in kinds.items():
        placed = file.parent in data_folders or file.parent.name.lower() in _LABEL_FOLDERS
        if file not in data and placed and item_key(file.name) in groups:
            groups[item_key(file.name)]["text" if _is_text(archive, file) else kind].append(file)
    return dict(sorted(groups.items()))


def item_name(files: Files) -> str:
    return next(files[kind][0].stem for kind in _KINDS.values() if files[kind])


def has_ema(files: Files) -> bool:
    return bool(files["mview"] or files["coils"] or (files["table"] and files["audio"]))


def file_kind(file: PurePosixPath) -> str | None:
    if file.parent.name.lower() in by2014.EMA_FOLDERS:
        return "coils"
    if file.name.lower() in LISTINGS:
        return None
    return next((kind for end, kind in _KINDS.items() if file.name.lower().endswith(end)), None)


def _is_text(archive: Archive, file: PurePosixPath) -> bool:
    try:
        return file.suffix.lower() == ".lab" and is_transcript(archive.text(file))
    except InputError:  # it is reported with its item
        return False


def _best_labels(archive: Archive, files: list[PurePosixPath]) -> list[Segment]:
    """A TextGrid comes first, since that is what people correct."""
    file = min(files, key=lambda file: file.suffix.lower() != ".textgrid")
    return parse_labels(archive.text(file), str(file))


def outside_labels(
    folder: Path | str, groups: dict[str, Files]
) -> tuple[dict[str, list[Segment]], dict[str, str]]:
    """The segments in a folder of label files, and why some cannot be read, both by item key."""
    found, unreadable = {}, {}
    with open_archive(folder) as archive:
        files = defaultdict(list)
        for file in archive.files:
            wanted = file_kind(file) == "labels" and item_key(file.name) in groups
            if wanted and not _is_text(archive, file):
                files[item_key(file.name)].append(file)
        if not files:
            raise InputError(
                f"{folder} has no NAME.TextGrid or NAME.lab for an item of the corpus."
            )
        for key, candidates in files.items():
            try:
                found[key] = _best_labels(archive, candidates)
            except InputError as error:
                unreadable[key] = str(error)
    return found, unreadable


def read_item(
    archive: Archive,
    name: str,
    files: Files,
    rate_hz: int,
    with_ema: bool,
    segments: list[Segment] | None,
    text: str,
) -> Item:
    """`segments` and `text`, where they are given, take the place of the item's own."""
    for kind in ("mview", "table"):
        if len(files[kind]) > 1:
            raise InputError(f"{files[kind][0]} and {files[kind][1]} share a name. Rename one.")
    if segments is None and files["labels"]:
        segments = _best_labels(archive, files["labels"])
    if not text and files["text"]:
        text = _TIMIT_SAMPLES.sub("", archive.text(files["text"][0]).strip())
    ema, notes = None, []
    if files["mview"] and not files["table"] and not files["coils"]:
        mview = parse_mview(archive.read(files["mview"][0]), str(files["mview"][0]))
        audio, source_rate_hz, ema = mview.audio, mview.rate_hz, mview.ema
        audio = audio[:, speech_channel(audio, source_rate_hz)] if audio.ndim > 1 else audio
        segments, text = segments or mview.segments, text or mview.text
    elif files["audio"]:
        sound = _open_audio(archive, files["audio"])
        audio, source_rate_hz, notes = sound.read(), sound.rate_hz, sound.notes
        ema = _read_ema(archive, name, files) if with_ema else None
    else:
        raise InputError(f"it has no audio. Add {name}.wav.")

    duration_s = len(audio) / max(source_rate_hz, 1)
    if source_rate_hz < 8000 or duration_s < 0.1 or not 0 < np.ptp(audio) < np.inf:
        raise InputError("its audio is silent, damaged, under 0.1 s or under 8 kHz. Replace it.")
    slack_s = max(_DURATION_SLACK_S, _DURATION_SLACK_SHARE * duration_s)
    if ema and abs((ema_s := len(ema.positions) / FRAME_RATE_HZ) - duration_s) > slack_s:
        raise InputError(
            f"its EMA lasts {ema_s:.2f} s and its audio {duration_s:.2f} s. "
            "Check that they belong together, and the EMA's rate."
        )
    if segments and segments[-1].end_s > duration_s + slack_s:
        raise InputError(
            f"its labels run to {segments[-1].end_s:.2f} s and its audio lasts {duration_s:.2f} s. "
            "Check that they belong together, and that times are in seconds or HTK's 100 ns."
        )
    audio = (audio - audio.mean()).astype(np.float32, copy=False)
    audio = soxr.resample(audio, source_rate_hz, rate_hz)
    return Item(name, audio, ema, text, segments or [], tuple(notes))


def _open_audio(archive: Archive, files: list[PurePosixPath]) -> AudioFile:
    file, *others = sorted(files, key=lambda file: AUDIO_SUFFIXES.index(file.suffix.lower()))
    if others and others[0].suffix.lower() == file.suffix.lower():
        raise InputError(f"{file} and {others[0]} share a name. Rename one.")
    return AudioFile(archive.read(file), str(file))


def _read_ema(archive: Archive, name: str, files: Files) -> Ema:
    if files["table"]:
        return parse_ema_table(archive.text(files["table"][0]), str(files["table"][0]))
    errors = []
    for file in files["coils"]:  # the HTK copy stands in for a damaged ASCII one
        try:
            return parse_coil_file(archive.read(file), str(file))
        except InputError as error:
            errors.append(error)
    raise errors[0] if errors else InputError(f"it has no coil positions. Add {name}.csv.")
