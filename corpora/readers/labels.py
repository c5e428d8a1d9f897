"""Phone labels with times: Praat TextGrids, HTK and Festival label files, and plain tables."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from corpora.errors import InputError
from corpora.text_files import read_text

LABEL_SUFFIXES = (".TextGrid", ".lab", ".phones.tsv")
_PHONE_TIERS = ("phones", "phone", "phonemes", "phoneme", "phonalign", "mau", "segments")
_HTK_UNIT_S = 1e-7
_TIMES = re.compile(r'[\s"]*(\d+[.,]\d+|\d+"?[\s,;]+"?\d)')
# Festival's files (xlabel) have a header that ends with "#", then an end, a colour and a label.
_FESTIVAL_HEADER = re.compile(r"(?:[ \t]*(?:[A-Za-z].*)?\n)*?[ \t]*#[ \t]*\n(?=\s*\S+\s+\d+\s)")
_EXPONENT = re.compile(r"^(\w+ ?= ?)?(-?\d+\.?\d*[eE][+-]?\d{1,3})$", re.MULTILINE)
_FULL_CONTEXT = re.compile(r"[^-]+-([^+]+)\+.+")  # "x^sil-hh+iy=..." and "sil-hh+iy" are hh


class Segment(NamedTuple):
    start_s: float
    end_s: float
    label: str


def read_labels(path: Path | str, *, tier: str | None = None) -> list[Segment]:
    """The segments of a label file, pauses included, with the labels as written.

    Parameters
    ----------
    path : Path or str
        A Praat TextGrid, an HTK or Festival file, or lines of start, end and label in seconds.
    tier : str, optional
        The TextGrid's interval tier to read. By default that of the phones.

    Returns
    -------
    list of Segment
        Named tuples of `start_s`, `end_s` and `label`, in order.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "sa.lab").write_text("0 0.1 s\\n0.1 0.3 a")
    ...     read_labels(Path(folder, "sa.lab"))[1]
    Segment(start_s=0.1, end_s=0.3, label='a')
    """
    return parse_labels(read_text(path), str(path), tier)


def parse_labels(text: str, source: str, tier: str | None = None) -> list[Segment]:
    """As `read_labels`, for decoded text."""
    if "ooTextFile" in text[:200] or source.lower().endswith(".textgrid"):
        segments = _textgrid(text, source, tier)
    elif header := _FESTIVAL_HEADER.match(text):
        segments = _festival(text, header.end(), source)
    else:
        segments = _lines(text, source)
    if not segments:
        raise InputError(f"{source} holds no labels. Remove the file, or label it.")
    previous_end_s = 0.0
    for start_s, end_s, label in segments:
        if not (previous_end_s - 1e-3 <= start_s <= end_s < math.inf):
            raise InputError(
                f"{source}: {label!r} runs from {start_s:g} to {end_s:g} s, after a label that "
                f"ends at {previous_end_s:g} s. Labels must be in order and must not overlap."
            )
        previous_end_s = end_s
    return segments


def is_transcript(text: str) -> bool:
    """Whether a .lab file holds words without times, as the Montreal Forced Aligner's do."""
    if _FESTIVAL_HEADER.match(text):
        return False
    lines = [line for line in text.split("\n") if line.strip()]
    if len(lines) == 1 and len(lines[0].split()) > 3:  # a sentence may begin with numbers
        return not re.match(r"\s*0\S*\s+\d", lines[0])
    timed = sum(bool(_TIMES.match(line)) for line in lines)
    return bool(lines) and "ooTextFile" not in text[:200] and timed < len(lines) / 2


def write_textgrid(path: Path, segments: Sequence[Segment]) -> None:
    """Write a TextGrid with one tier, `phones`."""
    write_tiers(path, {"phones": segments})


def write_tiers(path: Path, tiers: Mapping[str, Sequence[Segment]]) -> None:
    """Write a TextGrid from time 0 to the end of the last segment."""
    from praatio import textgrid

    grid = textgrid.Textgrid()
    end_s = max(float(tier[-1].end_s) for tier in tiers.values() if tier)
    for name, tier in tiers.items():
        entries = [(float(start), float(end), label) for start, end, label in tier if label]
        grid.addTier(textgrid.IntervalTier(name, entries, 0, end_s))
    grid.save(str(path), format="long_textgrid", includeBlankSpaces=True)


def _textgrid(text: str, source: str, tier: str | None) -> list[Segment]:
    from praatio.utilities import textgrid_io as parser

    tidy = "".join(line.strip() + "\n" for line in text.split("\n") if line.strip())
    # praatio counts on the blank line that Praat leaves under the two header lines.
    tidy = re.sub(r'("TextGrid"\n)', r"\1\n", tidy, count=1)
    # Praat writes a small time with an exponent, which praatio does not read.
    tidy = _EXPONENT.sub(lambda time: f"{time[1] or ''}{float(time[2]):.17f}", tidy)
    try:
        tiers = {
            found["name"]: [Segment(float(a), float(b), x.strip()) for a, b, x in found["entries"]]
            for found in parser.parseTextgridStr(tidy, includeEmptyIntervals=True)["tiers"]
            if found["class"] == "IntervalTier"
        }
    except Exception as error:  # praatio raises whatever its string searches run into
        raise InputError(
            f"{source} is not a readable TextGrid. In Praat, use Save as text file."
        ) from error
    # Aligners name a speaker's tier like "anne - phones".
    by_name = {name.lower().split(" - ")[-1]: name for name in tiers}
    wanted = (tier.lower(),) if tier else _PHONE_TIERS
    if name := next((by_name[key] for key in wanted if key in by_name), None):
        return tiers[name]
    if len(tiers) == 1 and not tier:
        return next(iter(tiers.values()))
    raise InputError(
        f"{source} has no interval tier named {wanted[0]!r}, only: {', '.join(tiers) or 'none'}. "
        "Rename the tier in Praat."
    )


def _festival(text: str, header_end: int, source: str) -> list[Segment]:
    """Each label starts where the one before it ends. Further fields follow a semicolon."""
    segments: list[Segment] = []
    first_line = text.count("\n", 0, header_end) + 1
    for number, line in enumerate(text[header_end:].split("\n"), first_line):
        if not (fields := line.partition(";")[0].split()):
            continue
        try:
            end_s = float(fields[0])
        except ValueError:
            raise InputError(
                f"{source}, line {number}: {line[:60]!r} is not an end, a colour and a label. "
                "Write it like: 0.31 26 a"
            ) from None
        segments.append(
            Segment(segments[-1].end_s if segments else 0.0, end_s, "".join(fields[2:3]))
        )
    return segments


def _lines(text: str, source: str) -> list[Segment]:
    """Lines of start, end and label: in seconds, or as HTK has them in whole 100 ns."""
    segments: list[Segment] = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = [field.strip('"') for field in line.split()]
        if not fields or (not segments and fields[0].lower() in ("start", "start_s", "tmin")):
            continue
        try:
            start, end = (float(field.replace(",", ".")) for field in fields[:2])
        except ValueError:
            raise InputError(
                f"{source}, line {number}: {line[:60]!r} is not a start, an end and a label. "
                "Write it like: 0.25 0.31 a"
            ) from None
        label = fields[2] if len(fields) > 2 else ""
        context = _FULL_CONTEXT.fullmatch(label)
        segments.append(Segment(start, end, context[1] if context else label))
    # No recording of speech lasts 100,000 s, and none is shorter than 100,000 HTK units.
    if segments and segments[-1].end_s >= 100_000:
        return [Segment(a * _HTK_UNIT_S, b * _HTK_UNIT_S, label) for a, b, label in segments]
    return segments
