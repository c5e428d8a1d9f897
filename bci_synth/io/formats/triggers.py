"""Trigger codes in a recording: the steps of its trigger channels, and what they stand for."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.recording import RecordedStream, Recording
from bci_synth.core.streams import Marker
from bci_synth.core.wording import some_names
from bci_synth.io.formats.markers import Pulse, code_label, port_markers
from calibration.codes import HELD_S, CodeTable

_VALUES_PER_READ = 2**22
_MOST_STEPS_PER_S = 50  # more is an analog signal, or a clock
_CODE_BITS = 0xFFFF
_NO_CHANGE = -1  # Brain Products' connectors send each new code for one sample, and this between
_LINE = re.compile(r"(.*?)[\W_]*\d+")  # "DIN-03" is a line of the port DIN


class StepFinder:
    """Finds where one trigger channel changes its code, whatever the lengths of the chunks."""

    def __init__(self, channel: str) -> None:
        self._mask = _CODE_BITS if channel.casefold() == "status" else None
        self._code = 0
        self._count = 0
        self._latest_step = -1
        self._unsure: list[tuple[int, int]] = []

    def process(self, values: NDArray[np.float32]) -> list[tuple[int, int]]:
        """Each step's sample, counted from the first chunk, and its new code. Gaps are no steps."""
        known = np.flatnonzero(np.abs(values) < 2**31)
        codes = np.rint(values[known]).astype(np.int64)
        if self._mask is None and len(codes):
            # BioSemi keeps the amplifier's own state in the upper bits, which are set at rest too.
            self._mask = _CODE_BITS if abs(codes[0]) > _CODE_BITS else -1
        codes &= self._mask or -1
        changes = np.flatnonzero(np.diff(codes, prepend=self._code))
        found = zip((self._count + known[changes]).tolist(), codes[changes].tolist(), strict=True)
        steps = list(self._unsure)
        for sample, code in found:
            if code != _NO_CHANGE or sample != self._latest_step + 1:
                steps.append((sample, code))
            self._latest_step = sample
        self._count += len(values)
        self._code = int(codes[-1]) if len(codes) else self._code
        # A port's lines do not switch at once: one sample on the way to another code is none.
        passing = {a for (a, code), (b, then) in pairwise(steps) if code and then and b == a + 1}
        self._unsure = [step for step in steps[-1:] if step[0] == self._count - 1]
        return [step for step in steps if step[0] not in passing and step not in self._unsure]


def trigger_markers(
    recording: Recording, most_values: float = np.inf
) -> tuple[list[Marker], list[str]]:
    """A marker for as long as a trigger channel holds a code other than 0, and notes.

    Reading stops after `most_values` of a stream's values.
    """
    markers: list[Marker] = []
    notes: list[str] = []
    for stream in recording.streams:
        rate_hz = stream.info.rate_hz
        end = int(min(stream.n_samples, most_values / len(stream.info.channels)))
        lines: dict[str, list[list[Marker]]] = defaultdict(list)  # by port
        for name, steps in _steps(stream, end).items():
            if steps is None:
                notes.append(f"{name} changes too often to carry trigger codes.")
                continue
            if end < stream.n_samples:
                notes.append(f"The codes of {name} are those of its first {end / rate_hz:.0f} s.")
            own = [
                Marker(first / rate_hz, (last - first) / rate_hz, code_label(code, name))
                for (first, code), (last, _) in pairwise([*steps, (end, 0)])
                if code
            ]
            markers += own
            if (line := _LINE.fullmatch(name)) and len({marker.label for marker in own}) <= 1:
                lines[line[1] or "port"].append(own)
        for port, listed in lines.items():
            pulses = [
                Pulse(marker.onset_s, marker.onset_s + marker.duration_s, bit)
                for bit, line_markers in enumerate(listed)
                for marker in line_markers
            ]
            markers += port_markers(port, pulses, 1 / rate_hz)
    return markers, notes


def with_codes(recording: Recording, codes: Mapping[str, str]) -> Recording:
    """The same recording, with what the codes stand for as the labels of their markers."""
    if not codes or codes == recording.codes:
        return recording
    table = CodeTable(codes)
    steps, notes = trigger_markers(recording)
    if table.has_ending:  # it says when a trial is over, however long its code is held
        steps = [replace(step, duration_s=0.0) for step in steps]
    every = [*recording.markers, *steps]
    meanings, remarks = table.translate([marker.label for marker in every])
    markers = [
        Marker(m.onset_s, m.duration_s if m.duration_s >= HELD_S else 0.0, meanings[m.label])
        if m.label in meanings
        else m
        for m in (*recording.markers, *(step for step in steps if step.label in meanings))
    ]
    notes += _note_on_unused(steps, meanings)
    in_order = tuple(sorted(markers, key=lambda marker: marker.onset_s))
    all_notes = (*recording.notes, *notes, *remarks)
    return replace(recording, markers=in_order, notes=all_notes, codes=dict(codes))


def _note_on_unused(steps: list[Marker], meanings: Mapping[str, str]) -> list[str]:
    """Of the trigger channels that change and mark nothing. A port's lines mark with the port."""
    sources = {step.label: step.label.rpartition(" ")[0] for step in steps}
    used = {source for label, source in sources.items() if label in meanings}
    unused = [
        source
        for source in dict.fromkeys(sources.values())
        if source not in used and not ((line := _LINE.fullmatch(source)) and line[1] in used)
    ]
    return [f"The codes of {some_names(unused)} mark no trial."] if unused else []


def _steps(stream: RecordedStream, end: int) -> dict[str, list[tuple[int, int]] | None]:
    """By channel. None for one that changes all the time."""
    info = stream.info
    finders = {column: StepFinder(info.channels[column]) for column in info.columns("trigger")}
    steps: dict[int, list[tuple[int, int]]] = {column: [] for column in finders}
    block = max(1, _VALUES_PER_READ // len(info.channels))
    for start in range(0, end, block):
        if not finders:
            break
        samples = stream.read(start, min(start + block, end))
        for column, finder in list(finders.items()):
            steps[column] += finder.process(samples[:, column])
            seen_s = max((start + len(samples)) / info.rate_hz, 1)
            if len(steps[column]) > _MOST_STEPS_PER_S * seen_s:
                del finders[column]
    return {info.channels[c]: found if c in finders else None for c, found in steps.items()}
