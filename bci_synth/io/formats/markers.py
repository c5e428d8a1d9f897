"""From labels at moments, or a state at every sample, to markers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from calibration.labels import TEXT_PREFIX, is_trial_label, marks_an_end, text_of

SAME_STATE_S = 0.25  # a value that is repeated sooner than this is a state that goes on
_NAMES_OF_CUES = "stimul|word|text|sentence|prompt"
_PORT_LINES = 16  # further lines are set by software, which stamps a whole buffer's events alike
_TOGETHER_SHARE = 0.05  # of pulses; unrelated lines rise at the same sample far more rarely


class Pulse(NamedTuple):
    """A time for which one digital line is high."""

    start_s: float
    end_s: float
    bit: int  # the line's place in its port, from 0


def code_label(value: float, source: str = "code") -> str:
    """A number's label. It has a prefix, since "2" and "9" alone are vowels in SAMPA."""
    return f"{source} {value:.15g}"


def series_markers(name: str, times_s: Any, values: Any, notes: list[str]) -> list[Marker]:
    """A marker for each text or number of a series or, if it is a state, for each run."""
    times_s, values = np.asarray(times_s, np.float64), np.asarray(values)
    repeats = (values[1:] == values[:-1]) & (np.diff(times_s) < SAME_STATE_S)
    if repeats.sum() <= len(values) / 2:
        pairs = zip(times_s.tolist(), values.tolist(), strict=True)
        return [Marker(time_s, 0.0, _label(value, "code")) for time_s, value in pairs]
    markers = state_markers(times_s, values)
    cues = {m.label for m in markers if not marks_an_end(m.label) and text_of(m.label) is None}
    words = [cue for cue in cues if not is_trial_label(cue) and not re.search(r"\d$", cue)]
    if not re.search(_NAMES_OF_CUES, name.lower()) or len(words) <= len(cues) / 2:
        return markers
    notes.append(f"The cues in {name!r} are taken as words to be said.")
    return [replace(m, label=TEXT_PREFIX + m.label) if m.label in cues else m for m in markers]


def state_markers(
    times_s: NDArray[np.float64], values: NDArray[Any], source: str = "code"
) -> list[Marker]:
    """A marker for as long as each value lasts. 0 and "" are the state of rest, and get none."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    end_s = times_s[-1] + (times_s[-1] - times_s[0]) / max(len(times_s) - 1, 1)
    durations_s = np.diff(times_s[starts], append=end_s)
    runs = zip(times_s[starts].tolist(), durations_s.tolist(), values[starts].tolist(), strict=True)
    return [
        Marker(onset_s, duration_s, _label(value, source))
        for onset_s, duration_s, value in runs
        if value and value == value  # NaN is no state either
    ]


def line_markers(
    source: str, edges: Sequence[tuple[float, int, bool]], sample_s: float, notes: list[str]
) -> list[Marker]:
    """From the time, line (from 1) and new state of each edge: "TTL 3" for as long as 3 is high.

    Lines that switch together are a port, and give the code that they spell instead.
    """
    pulses, high_since, lost = [], dict[int, float](), 0
    for time_s, line, is_high in sorted(edges, key=lambda edge: edge[0]):
        if line in high_since:  # where it rises twice, we cannot know how long it was high
            since_s = high_since.pop(line)
            pulses.append(Pulse(since_s, since_s if is_high else time_s, line - 1))
            lost += is_high
        elif not is_high:
            lost += any(pulse.bit == line - 1 for pulse in reversed(pulses))
        if is_high:
            high_since[line] = time_s
    pulses += [Pulse(since_s, since_s, line - 1) for line, since_s in high_since.items()]
    if lost:
        notes.append(f"{lost} edges of {source} are missing. A pulse with no end marks a moment.")
    if words := port_markers(source, pulses, sample_s):
        notes.append(f"The lines of {source} switch together, so they are read as one code.")
        return words
    return [Marker(at_s, end_s - at_s, code_label(bit + 1, source)) for at_s, end_s, bit in pulses]


def port_markers(source: str, pulses: Sequence[Pulse], sample_s: float) -> list[Marker]:
    """The codes that these lines spell in binary. None unless the lines often rise together."""
    skew_s = 1.5 * sample_s  # a port's lines may switch a sample apart
    onsets_s = np.sort([pulse.start_s for pulse in pulses])
    if (np.diff(onsets_s) < skew_s).sum() <= _TOGETHER_SHARE * len(pulses):
        return []
    if max(pulse.bit for pulse in pulses) >= _PORT_LINES:
        return []
    changes = sorted(
        [(pulse.start_s, 1 << pulse.bit) for pulse in pulses]
        + [(max(p.end_s, p.start_s + 2 * sample_s), -(1 << p.bit)) for p in pulses]
    )
    markers, word, since_s = [], 0, changes[0][0]
    for (time_s, change), (next_s, _) in pairwise(changes):
        word += change
        if next_s - time_s >= skew_s:
            if word:
                markers.append(Marker(since_s, next_s - since_s, code_label(word, source)))
            since_s = next_s
    return markers


def note_on_span(markers: Sequence[Marker], duration_s: float) -> list[str]:
    """What to say of markers that lie outside the signal, which starts at 0."""
    outside = [m.onset_s for m in markers if not -0.01 <= m.onset_s <= duration_s + 0.01]
    if not outside:
        return []
    return [
        f"{len(outside)} markers lie outside the signal (from "
        f"{min(outside):.6g} to {max(outside):.6g} s, where it lasts {duration_s:.6g} s), and "
        "mark no trial. They may be on another clock, or the file may be cut short."
    ]


def _label(value: str | float, source: str) -> str:
    return value if isinstance(value, str) else code_label(value, source)
