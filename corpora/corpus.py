"""Reading a corpus of speech, with or without coil positions and labels."""

import io
import tomllib
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

import numpy as np
import soundfile

from corpora import by2014
from corpora.analysis import resample
from corpora.archive import Archive, open_archive
from corpora.clock import FRAME_RATE_HZ
from corpora.ema import Ema, parse_ema_table, parse_mview
from corpora.errors import InputError
from corpora.labels import LABEL_SUFFIXES, Segment, parse_labels
from corpora.phonemes import inventory, normalise_labels
from corpora.progress import Progress, no_progress
from corpora.text import read_bytes, read_text
from corpora.transcription import item_key, parse_transcription

_KINDS = {
    ".wav": "audio", ".flac": "audio", ".mat": "mview", ".csv": "table", ".ema": "by2014",
    ".htk": "by2014",
} | {suffix.lower(): "labels" for suffix in LABEL_SUFFIXES}  # fmt: skip
_LABEL_FOLDERS = ("labels", "lab", "textgrid", "textgrids", "phones")
_ENGLISH_WORDS = frozenset({"the", "of", "and", "is", "was", "to", "with", "that", "you", "it"})
_DURATION_SLACK_S, _DURATION_SLACK_SHARE = 0.3, 0.05
_MOST_REASONS = 5
NOT_STATED = "not stated"

_Files = dict[str, list[PurePosixPath]]  # one item's files, by kind


@dataclass(frozen=True, eq=False)
class Item:
    """One recording."""

    name: str
    audio: np.ndarray  # mono, at the corpus's rate_hz
    ema: Ema | None
    text: str
    segments: list[Segment]  # with the labels as written; empty if there are none


@dataclass(frozen=True, eq=False)
class Corpus:
    name: str
    language: str
    credit: str
    licence: str
    synthetic: bool
    rate_hz: int
    items: list[Item]  # all with the same coordinates, in the same order
    skipped: dict[str, str] = field(default_factory=dict)  # why, by item name
    notes: list[str] = field(default_factory=list)

    @property
    def articulator_names(self) -> tuple[str, ...]:
        return self.items[0].ema.names if self.items[0].ema else ()


def read_corpus(
    path: Path | str,
    *,
    rate_hz: int = 16000,
    language: str | None = None,
    labels: Path | str | None = None,
    with_ema: bool = True,
    progress: Progress = no_progress,
) -> Corpus:
    """Read a folder or a zip: BY2014, WAV with CSV, or MVIEW. Bad items are skipped and listed.

    Label files in the folder `labels` take the place of the corpus's own.
    """
    if language:
        inventory(language)
    with open_archive(path) as archive:
        about = _about(archive)
        listing = archive.find("transcription.txt")
        texts = parse_transcription(archive.read(listing), str(listing)) if listing else {}
        groups = _group(archive)
        relabelled, skipped = _outside_labels(labels, groups) if labels else ({}, {})
        items = []
        for done, (key, files) in enumerate(groups.items(), 1):
            name = next(files[kind][0].stem for kind in _KINDS.values() if files[kind])
            try:
                if key in skipped:
                    raise InputError(skipped.pop(key))
                text, *other_texts = texts.get(key, {""})
                if other_texts:
                    raise InputError(f"{listing} gives it more than one text. Keep one.")
                item = _read_item(archive, name, files, rate_hz, with_ema, relabelled.get(key))
                items.append(replace(item, text=text or item.text))
            except InputError as error:
                skipped[name] = str(error)
            progress("Reading", done, len(groups))
    notes: list[str] = []
    if with_ema and items:
        items = _with_common_coordinates(items, skipped, notes)
    if not items:
        raise InputError(
            f"{path} has no usable item. "
            + (describe_skipped(skipped) or "It needs NAME.wav files, or MVIEW .mat files.")
        )
    about["language"] = str(language or about["language"] or _guess_language(items))
    inventory(about["language"])
    return Corpus(**about, rate_hz=rate_hz, items=items, skipped=skipped, notes=notes)


def read_ema_file(path: Path) -> Ema:
    """The coil positions in one MVIEW or BY2014 file, or else in a table."""
    kind = _kind(PurePosixPath(path.as_posix()))
    if kind == "mview":
        return parse_mview(read_bytes(path), str(path)).ema
    if kind == "by2014":
        return by2014.parse_by2014_ema(read_bytes(path), str(path))
    return parse_ema_table(read_text(path), str(path))


def describe_skipped(skipped: dict[str, str]) -> str:
    """The first few reasons, a line each."""
    lines = [f"\n  {name}: {reason}" for name, reason in list(skipped.items())[:_MOST_REASONS]]
    more = len(skipped) - len(lines)
    return "".join(lines) + (f"\n  and {more} more" if more else "")


def _about(archive: Archive) -> dict:
    """The name, credit and licence: from corpus.toml, or BY2014's if it has that layout."""
    about = {
        "name": archive.path.resolve().name.removesuffix(".zip"), "language": "",
        "credit": NOT_STATED, "licence": NOT_STATED, "synthetic": False,
    }  # fmt: skip
    if file := archive.find("corpus.toml"):
        try:
            stated = tomllib.loads(archive.text(file))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{file} is not TOML: {error}. Mend that line.") from error
        for key, value in stated.items():
            if not isinstance(value, type(about.get(key))):
                raise InputError(
                    f"{file}: {key} = {value!r} is not understood. It takes name, language, credit "
                    "and licence, in quotes, and synthetic, true or false."
                )
        return about | stated
    if any(file.parent.name.lower() in by2014.EMA_FOLDERS for file in archive.files):
        return about | {"language": "fr", "credit": by2014.CREDIT, "licence": by2014.LICENCE}
    return about


def _kind(file: PurePosixPath) -> str | None:
    if file.parent.name.lower() in by2014.EMA_FOLDERS:
        return "by2014"
    return next((kind for end, kind in _KINDS.items() if file.name.lower().endswith(end)), None)


def _group(archive: Archive) -> dict[str, _Files]:
    """The files of each item. Its labels lie beside its other files, or in a folder for labels."""
    groups: dict[str, _Files] = defaultdict(lambda: defaultdict(list))
    kinds = {file: kind for file in archive.files if (kind := _kind(file))}
    data_folders = {file.parent for file, kind in kinds.items() if kind != "labels"}
    for file, kind in kinds.items():
        if kind != "labels":
            groups[item_key(file.stem)][kind].append(file)
    for file, kind in kinds.items():
        placed = file.parent in data_folders or file.parent.name.lower() in _LABEL_FOLDERS
        if kind == "labels" and placed and item_key(file.name) in groups:
            groups[item_key(file.name)][kind].append(file)
    return dict(sorted(groups.items()))


def _best_labels(archive: Archive, files: list[PurePosixPath]) -> list[Segment]:
    """A TextGrid comes first, since that is what people correct."""
    file = min(files, key=lambda file: file.suffix.lower() != ".textgrid")
    return parse_labels(archive.text(file), str(file))


def _outside_labels(
    folder: Path | str, groups: dict[str, _Files]
) -> tuple[dict[str, list[Segment]], dict[str, str]]:
    """The segments in a folder of label files, and why some cannot be read, both by item key."""
    found, unreadable = {}, {}
    with open_archive(folder) as archive:
        files = defaultdict(list)
        for file in archive.files:
            if _kind(file) == "labels" and item_key(file.name) in groups:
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


def _read_item(
    archive: Archive,
    name: str,
    files: _Files,
    rate_hz: int,
    with_ema: bool,
    segments: list[Segment] | None,
) -> Item:
    for kind in ("audio", "mview", "table"):
        if len(files[kind]) > 1:
            raise InputError(f"{files[kind][0]} and {files[kind][1]} share a name. Rename one.")
    if segments is None and files["labels"] and with_ema:
        segments = _best_labels(archive, files["labels"])
    ema, text = None, ""
    if files["mview"] and not files["table"] and not files["by2014"]:
        mview = parse_mview(archive.read(files["mview"][0]), str(files["mview"][0]))
        audio, source_rate_hz, ema, text = mview.audio, mview.rate_hz, mview.ema, mview.text
        segments = segments or mview.segments
    elif files["audio"]:
        audio, source_rate_hz = _read_audio(archive, files["audio"][0])
        ema = _read_ema(archive, name, files) if with_ema else None
    else:
        raise InputError(f"it has no audio. Add {name}.wav.")

    if audio.ndim > 1:  # a second channel often holds a synchronisation pulse or an EGG
        audio = audio[:, 0]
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
    samples = resample(audio - audio.mean(), source_rate_hz, rate_hz).astype(np.float32)
    return Item(name, samples, ema, text, segments or [])


def _read_audio(archive: Archive, file: PurePosixPath) -> tuple[np.ndarray, float]:
    try:
        return soundfile.read(io.BytesIO(archive.read(file)))
    except soundfile.LibsndfileError as error:
        raise InputError(f"{file} is not audio ({error.error_string}) Replace it.") from error


def _read_ema(archive: Archive, name: str, files: _Files) -> Ema:
    if files["table"]:
        return parse_ema_table(archive.text(files["table"][0]), str(files["table"][0]))
    errors = []
    for file in files["by2014"]:  # the HTK copy stands in for a damaged ASCII one
        try:
            return by2014.parse_by2014_ema(archive.read(file), str(file))
        except InputError as error:
            errors.append(error)
    raise errors[0] if errors else InputError(f"it has no coil positions. Add {name}.csv.")


def _with_common_coordinates(
    items: list[Item], skipped: dict[str, str], notes: list[str]
) -> list[Item]:
    """Keep the coordinates that at least half of the items have, and the items that have them."""
    columns = [
        {
            name: values
            for name, values in zip(item.ema.names, item.ema.positions.T, strict=True)
            if np.isfinite(values).mean() >= 0.5
        }
        for item in items
        if item.ema
    ]
    counts = Counter(name for own in columns for name in own)
    named = dict.fromkeys(name for item in items if item.ema for name in item.ema.names)
    common = tuple(name for name in named if counts[name] >= len(items) / 2)
    if not common:
        raise InputError("No coordinate has values in half of the items. Name the columns alike.")
    if dropped := [name for name in named if name not in common]:
        notes.append(f"Left out, as most items lack them: {', '.join(dropped)}.")
    kept = []
    for item, own in zip(items, columns, strict=True):
        if lacking := [name for name in common if name not in own]:
            skipped[item.name] = f"most or all of {', '.join(lacking)} is missing."
        else:
            kept.append(replace(item, ema=Ema(common, np.column_stack([own[n] for n in common]))))
    return kept


def _guess_language(items: list[Item]) -> str:
    """English if it explains more of the labels, or the text has its words. Otherwise French."""
    labels = {segment.label for item in items for segment in item.segments}
    if labels:
        return max(("fr", "en"), key=lambda language: len(normalise_labels(labels, language)))
    words = [word for item in items for word in item.text.lower().split()]
    return "en" if sum(word in _ENGLISH_WORDS for word in words) > 0.04 * len(words) else "fr"
