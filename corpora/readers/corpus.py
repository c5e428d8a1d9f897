"""Reading a corpus of speech, with or without coil positions and labels."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

import numpy as np

from corpora.errors import InputError
from corpora.phonetics.languages import guess_language
from corpora.phonetics.phonemes import inventory, normalise_labels
from corpora.progress import Progress, no_progress
from corpora.readers import by2014
from corpora.readers.archive import Archive, open_archive
from corpora.readers.ema import Ema, parse_ema_table, parse_mview
from corpora.readers.ema_formats import parse_coil_file
from corpora.readers.items import (
    LISTINGS,
    Item,
    file_kind,
    group_files,
    has_ema,
    item_name,
    outside_labels,
    read_item,
)
from corpora.readers.transcription import parse_transcription
from corpora.text_files import parse_toml, read_bytes, read_text

_MOST_REASONS = 5
NOT_STATED = "not stated"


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
    """Read one speaker's recordings, with their texts, labels and coil positions.

    Parameters
    ----------
    path : Path or str
        A folder or a zip (audio with text, BY2014, WAV with CSV, or MVIEW), or one recording with
        its text beside it.
    rate_hz : int
        The audio is brought to this rate.
    language : {"fr", "en"}, optional
        By default it is recognised from the labels or the text.
    labels : Path or str, optional
        A folder of label files that take the place of the corpus's own.
    with_ema : bool
        If false, the files of coil positions and the corpus's label files are not read.
    progress : callable, optional
        Called with a step's name, how many items are done, and how many there are.

    Returns
    -------
    Corpus
        Its `items` each have a `name`, mono `audio` at `rate_hz`, a `text`, `segments` and `ema`
        (None, or `names` and `positions`, (frames, coordinates) in mm at 100 Hz). Bad items are
        left out, and `skipped` says why.

    Examples
    --------
    >>> import tempfile, soundfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     soundfile.write(Path(folder, "one.wav"), np.sin(np.arange(8000)) / 10, 8000)
    ...     _ = Path(folder, "one.txt").write_text("That is the one.")
    ...     corpus = read_corpus(folder)
    >>> corpus.language, corpus.items[0].text, corpus.items[0].audio.shape
    ('en', 'That is the one.', (16000,))
    """
    if language:
        inventory(language)
    with open_archive(path) as archive:
        about = _about(archive)
        listing = next(filter(None, map(archive.find, LISTINGS)), None)
        texts = parse_transcription(archive.read(listing), str(listing)) if listing else {}
        groups = group_files(archive)
        relabelled, skipped = outside_labels(labels, groups) if labels else ({}, {})
        with_coils = with_ema and any(map(has_ema, groups.values()))
        items = []
        for done, (key, files) in enumerate(groups.items(), 1):
            name = item_name(files)
            try:
                if key in skipped:
                    raise InputError(skipped.pop(key))
                text, *other_texts = texts.get(key, {""})
                if other_texts:
                    raise InputError(f"{listing} gives it more than one text. Keep one.")
                segments = relabelled.get(key, None if with_ema else [])
                item = read_item(archive, name, files, rate_hz, with_coils, segments, text)
                if with_ema and not (item.ema or item.text or item.segments):
                    raise InputError(
                        f"it has no text and no coil positions. Add {name}.txt or {name}.csv."
                    )
                items.append(item)
            except InputError as error:
                skipped[name] = str(error)
            progress("Reading", done, len(groups))
    notes = [note for item in items for note in item.notes]
    if len(notes) > _MOST_REASONS:
        notes[_MOST_REASONS:] = [f"There are {len(notes) - _MOST_REASONS} more notes like these."]
    if with_coils and items:
        items = _with_common_coordinates(items, skipped, notes)
    if not items:
        raise InputError(
            f"{path} has no usable item. "
            + (describe_skipped(skipped) or "It needs WAV, FLAC or MP3 files, or MVIEW .mat files.")
        )
    about["language"] = str(language or about["language"] or _corpus_language(items))
    inventory(about["language"])
    return Corpus(**about, rate_hz=rate_hz, items=items, skipped=skipped, notes=notes)


def read_ema_file(path: Path) -> Ema:
    """The coil positions in one MVIEW, Carstens, EST Track or BY2014 file, or else in a table."""
    kind = file_kind(PurePosixPath(path.as_posix()))
    if kind == "mview":
        return parse_mview(read_bytes(path), str(path)).ema
    if kind == "coils":
        return parse_coil_file(read_bytes(path), str(path))
    return parse_ema_table(read_text(path), str(path))


def describe_skipped(skipped: dict[str, str]) -> str:
    """The first few reasons, a line each."""
    lines = [f"\n  {name}: {reason}" for name, reason in list(skipped.items())[:_MOST_REASONS]]
    more = len(skipped) - len(lines)
    return "".join(lines) + (f"\n  and {more} more" if more else "")


def _about(archive: Archive) -> dict:
    """The name, credit and licence: from corpus.toml, or BY2014's if it has that layout."""
    path = archive.path.resolve()
    about = {
        "name": path.stem if path.is_file() else path.name, "language": "",
        "credit": NOT_STATED, "licence": NOT_STATED, "synthetic": False,
    }  # fmt: skip
    if file := archive.find("corpus.toml"):
        text = archive.text(file)
        try:
            stated = parse_toml(text)
        except ValueError as error:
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


def _corpus_language(items: list[Item]) -> str:
    """English if it explains more of the labels, or the text has its words. Otherwise French."""
    labels = {segment.label for item in items for segment in item.segments}
    if labels:
        return max(("fr", "en"), key=lambda language: len(normalise_labels(labels, language)))
    return guess_language(item.text for item in items)
