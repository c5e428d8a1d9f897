"""Anything but samples that goes into the pipeline or comes out of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Fit, Matrix
from calibration.alignment import Likeness
from calibration.pairing import Example
from calibration.score import TrialResult
from calibration.trials import Trial, to_frames


class Event:
    """`kind` is its name in a stored session. docs/reference/sessions.md lists them."""

    kind: ClassVar[str]


# Inputs: trials that another program or a table dictates.


@dataclass(frozen=True)
class StartTrial(Event):
    kind = "start"
    phoneme: str


@dataclass(frozen=True)
class StartText(Event):
    """A trial of words begins."""

    kind = "text"
    text: str


@dataclass(frozen=True)
class StopTrial(Event):
    kind = "stop"


# Inputs: the participant's and the experimenter's controls.


@dataclass(frozen=True)
class Button(Event):
    kind = "button"
    down: bool


@dataclass(frozen=True)
class Switch(Event):
    """The participant's switch. While it is off, nothing is spoken, shown, stored or learnt."""

    kind = "switch"
    on: bool | None = None  # None is a press. A session stores the state that this led to.
    from_input: bool = False  # by a marker or a trigger code: then only those can switch on again


@dataclass(frozen=True)
class Pause(Event):
    kind = "pause"
    paused: bool


@dataclass(frozen=True)
class Mute(Event):
    kind = "mute"
    muted: bool


@dataclass(frozen=True)
class SetLearning(Event):
    kind = "learn"
    on: bool


@dataclass(frozen=True)
class Skip(Event):
    """Give up the trial, and do not ask for it again."""

    kind = "skip"


@dataclass(frozen=True)
class Discard(Event):
    """Strike out the trial under way, or else the last one, and ask for it again."""

    kind = "discard"


@dataclass(frozen=True)
class Finish(Event):
    kind = "finish"


@dataclass(frozen=True)
class ChooseNext(Event):
    kind = "next"
    label: str


@dataclass(frozen=True)
class SetAssistance(Event):
    kind = "assistance"
    level: float | None  # None goes back to the schedule


@dataclass(frozen=True)
class StepAssistance(Event):
    """A resumed session takes the step that followed the last trial before it."""

    kind = "assistance_step"


@dataclass(frozen=True)
class SetVolume(Event):
    kind = "volume"
    level: float


@dataclass(frozen=True)
class ChannelOff(Event):
    kind = "channel_off"
    channel: str


@dataclass(frozen=True)
class ChannelOn(Event):
    kind = "channel_on"
    channel: str


@dataclass(frozen=True)
class CueDrawn(Event):
    """The participant's screen has drawn a cue."""

    kind = "drawn"
    serial: int
    time_s: float
    frames_ago: int = 0


@dataclass(frozen=True)
class AwaitDrawing(Event):
    """Whether the participant's screen is shown, so that a cue's time waits for `CueDrawn`."""

    kind = "await_drawing"
    on: bool


# Inputs: what the trainer and the watchdog found.


@dataclass(frozen=True)
class NewFit(Event):
    kind = "model"
    fit: Fit


@dataclass(frozen=True)
class BadChannels(Event):
    kind = "bad_channels"
    reasons: dict[str, str]  # of every channel that is bad now


@dataclass(frozen=True)
class LeakFound(Event):
    kind = "contamination"
    finding: dict[str, Any]


@dataclass(frozen=True)
class DropFrequencies(Event):
    kind = "drop_frequencies"
    ranges_hz: dict[str, Any]  # by channel


@dataclass(frozen=True)
class TextScored(Event):
    """Which of so many texts a trial's output fits best."""

    kind = "text_scored"
    attempt: int
    best: str
    choices: int


@dataclass(frozen=True)
class SetAside(Event):
    """A trial of text is not learnt from, or with no `problem` it is again."""

    kind = "set_aside"
    attempt: int
    problem: str | None


@dataclass(frozen=True)
class CodeFailed(Event):
    """A user's own model or synthesiser has raised, stalled or given NaN in this frame."""

    kind = "code_failed"
    part: str
    cause: str


# Inputs that are only recorded. An alert can also be an output.


@dataclass(frozen=True)
class Note(Event):
    kind = "note"
    text: str


@dataclass(frozen=True)
class OtherMarker(Event):
    """A marker that means nothing to us."""

    kind = "marker"
    label: str


@dataclass(frozen=True)
class Alert(Event):
    kind = "warning"
    text: str


# Outputs.


@dataclass(frozen=True)
class TrialJudged(Event):
    """A later one on the same trial replaces it."""

    kind = "trial"
    result: TrialResult


@dataclass(frozen=True)
class NewExample(Event):
    kind = "lesson"
    example: Example


@dataclass(frozen=True)
class Forget(Event):
    """Take back what was learnt from an attempt."""

    kind = "forget"
    attempt: int


@dataclass(frozen=True)
class UsableFeatures(Event):
    kind = "usable"
    usable: NDArray[np.bool_]


@dataclass(frozen=True)
class TextSpoken(Event):
    """A trial of text is ready to be scored."""

    kind = "utterance"
    attempt: int
    text: str
    output: Matrix  # (frames, coordinates), unassisted, from the onset
    likeness: Likeness | None  # of the fit that decoded it, if there was one


def trial_events(trials: Sequence[Trial]) -> dict[int, list[Event]]:
    """Start and stop events by frame, for trials that are in order and apart."""
    events: dict[int, list[Event]] = {to_frames(trial.end_s): [StopTrial()] for trial in trials}
    # A start takes the place of a stop in the same frame, so that a sequence stays one attempt.
    for trial in trials:
        start = StartText(trial.text) if trial.text else StartTrial(trial.phoneme)
        events[to_frames(trial.onset_s)] = [start]
    return events
