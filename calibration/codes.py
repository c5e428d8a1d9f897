"""Trigger codes, and the lab's table of what they stand for."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from calibration.labels import is_trial_label, marks_an_end, switch_label, text_of
from corpora.errors import InputError

HELD_S = 0.2  # a code that lasts less is a pulse, which marks a moment
_NUMBER = r"(-?\d{1,18})(?:\.0+|,00?)?"  # spreadsheets and pandas write 1 as 1.0
_CODE = re.compile(rf"(?:(.*\S)\s+|([A-Za-z]))?{_NUMBER}")
_OPEN_LINES = 0xFF00  # BioSemi's upper eight inputs are high where nothing is plugged into them


class Code(NamedTuple):
    source: str  # a channel, port or state: "TRIG", "digital", or BrainVision's "S"
    number: int


def parse_code(label: str) -> Code | None:
    """From "TRIG 5", "S  5", "S128", "5" or "5.0". None for a label that is no code."""
    found = None if text_of(label) else _CODE.fullmatch(label.strip()[:200])
    return Code((found[1] or found[2] or "code").casefold(), int(found[3])) if found else None


def check_meanings(codes: dict[str, str]) -> dict[str, str]:
    for code, meaning in codes.items():
        if not (marks_an_end(meaning) or is_trial_label(meaning) or switch_label(meaning)):
            raise InputError(
                f"The code {code} stands for {meaning!r}, which is neither a phoneme nor end "
                "nor switch. "
                f'For words, write "text: {meaning}"'
            )
    return codes


class CodeTable:
    """Keys are whole labels ("TRIG 5", "cue_a") or bare numbers.

    Bare numbers are those of one source only, or a response's 1 would start a trial as the
    stimulus's 1 does.
    """

    def __init__(self, codes: Mapping[str, str]) -> None:
        codes = check_meanings({str(key).strip(): meaning for key, meaning in codes.items()})
        self._bare = {n: m for k, m in codes.items() if (n := bare_number(k)) is not None}
        self._whole = {parse_code(k) or k: m for k, m in codes.items() if bare_number(k) is None}
        self.is_empty = not codes
        # 0 is what a line returns to, so that says nothing of how long a code is held.
        self.has_ending = any(
            marks_an_end(meaning) and (parse_code(key) or Code("", 1)).number
            for key, meaning in codes.items()
        )

    def meaning(self, label: str, source: str | None) -> str | None:
        """What a label stands for, if the bare numbers are those of `source`."""
        code = parse_code(label)
        stated = self._whole.get(code or label.strip())
        return stated or (self._bare_meaning(code) if code and code.source == source else None)

    def source_of(self, label: str) -> str | None:
        """The label's source, if its number is among the bare ones."""
        code = parse_code(label)
        return code.source if code and self._bare_meaning(code) else None

    def _bare_meaning(self, code: Code) -> str | None:
        without_open_lines = code.number - _OPEN_LINES if code.number >> 8 == 0xFF else code.number
        return self._bare.get(code.number) or self._bare.get(without_open_lines)

    def translate(self, labels: Iterable[str]) -> tuple[dict[str, str], list[str]]:
        """The new label of each that changes, and notes on what was chosen or is not listed."""
        counts = Counter(labels)
        by_source = defaultdict(list)
        for label, count in counts.items():
            if source := self.source_of(label):
                by_source[source].append(count)
        source = max(by_source, key=lambda s: (len(by_source[s]), sum(by_source[s])), default=None)
        meanings = {label: new for label in counts if (new := self.meaning(label, source))}
        notes = []
        if not meanings:
            notes.append(
                "No code of [input.codes] occurs here. `bci-synth info` lists those that do."
            )
        if len(by_source) > 1:
            others = ", ".join(repr(other) for other in by_source if other != source)
            notes.append(f"The numbers in [input.codes] are taken as {source!r}, not as {others}.")
        used = {code.source for label in meanings if (code := parse_code(label))}
        codes = {label: parse_code(label) for label in counts if label not in meanings}
        unlisted = [label for label, c in codes.items() if c and c.number and c.source in used]
        if unlisted:
            more = ", ..." if len(unlisted) > 12 else ""
            notes.append(f"Not in [input.codes], so ignored: {', '.join(unlisted[:12])}{more}.")
        # Among phonemes, a bare "2" or "9" would pass for a vowel in SAMPA.
        bare = {label: n for label in codes if (n := bare_number(label)) is not None}
        return meanings | {label: f"code {number}" for label, number in bare.items()}, notes


def bare_number(label: str) -> int | None:
    """The code in "5" or "5.0". None for a label with more than a whole number."""
    found = re.fullmatch(_NUMBER, label.strip())
    return int(found[1]) if found else None
