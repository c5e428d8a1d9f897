"""From labels at moments, or a state at every sample, to markers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.streams import Marker
from calibration.labels import TEXT_PREFIX, is_trial_label, marks_an_end, text_of

SAME_STATE_S = 0.25  # a value that is repeated sooner than this is a state that goes on
_NAMES_OF_CUES = "stimul|word|text|sentence|prompt"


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
