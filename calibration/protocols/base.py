"""What the participant is asked to do, frame by frame. No clock: `step` is the only time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from calibration.settings import ProtocolSettings
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

Phase = Literal["baseline", "cue", "speak", "rest", "paused", "done"]
LONGEST_TRIAL_S = 60.0  # a stuck button or a lost end marker must not hold a trial open for ever
_LONGEST_DRAWING_S = 5.0  # nor a screen that has gone


class Cue(NamedTuple):
    """What the participant's screen shows. `serial` changes whenever the rest does."""

    serial: int
    phase: Phase
    sequence: tuple[str, ...] = ()
    beat: int = 0
    is_text: bool = False  # the sequence is then one text

    @property
    def phoneme(self) -> str | None:
        return self.sequence[self.beat] if self.sequence and not self.is_text else None

    @property
    def text(self) -> str | None:
        return self.sequence[0] if self.sequence and self.is_text else None


@dataclass(frozen=True)
class Attempt:
    """One trial, or in the paced protocol one sequence of them."""

    number: int
    trials: tuple[Trial, ...]
    aborted: bool = False

    @property
    def whole(self) -> Trial:
        """From the first trial's onset to the last one's end."""
        first = self.trials[0]
        return replace(first, duration_s=self.trials[-1].end_s - first.onset_s)


class Protocol:
    """Free speech: no cues, and the button opens the gate. The cued protocols build on this."""

    def __init__(self, settings: ProtocolSettings, first_number: int = 0) -> None:
        self.settings = settings
        self.cue = Cue(0, "baseline")
        self.planned_trials: int | None = None
        self.labels = list(settings.labels)  # the phonemes or texts in use
        self.number = first_number  # of the attempt under way, or else of the next one
        self._frame = 0
        self._since = 0  # the frame at which the cue appeared
        self._onsets: list[int] = []
        self.is_pressed = False
        self._is_paused = False
        self._after_hold: Phase | None = None  # while the participant holds the protocol
        self._awaits_drawing = False
        self._drawn = -1  # the serial of the latest cue that a screen has drawn
        self._finished: list[Attempt] = []

    @property
    def frames_shown(self) -> int:
        """For how many frames before the latest one the cue has been shown."""
        return self._frame - 1 - self._since

    def step(self) -> list[Attempt]:
        """Move on to the next frame, and return the attempts that ended before it."""
        if self.cue.phase not in ("paused", "done") and not self._waits_for_screen():
            self._advance(self._frame - self._since)
        self._frame += 1
        finished, self._finished = self._finished, []
        return finished

    def press(self, down: bool) -> None:
        self.is_pressed = down

    def pause(self, paused: bool) -> None:
        self._is_paused = paused
        if paused and self.cue.phase != "done":
            self.abort()
            self._show("paused")
        elif self.cue.phase == "paused" and not self._after_hold:
            self._show("rest")

    def hold(self, held: bool) -> None:
        """The participant's own pause, which the experimenter's neither ends nor is ended by.

        No signal comes meanwhile, so a baseline that it cuts into starts again.
        """
        if self.cue.phase == "done":
            return
        if held and not self._after_hold:
            self._after_hold = "baseline" if self.cue.phase == "baseline" else "rest"
            self.abort()
            self._show("paused")
        elif not held and self._after_hold:
            if not self._is_paused:
                self._show(self._after_hold)
            self._after_hold = None

    def abort(self, repeat: bool = True) -> None:
        """Give up the trial that is cued or under way."""
        if self.cue.phase in ("cue", "speak"):
            if repeat:
                self.repeat(self.cue.sequence)
            self._end(aborted=True)

    def finish(self) -> None:
        self.abort()
        self._show("done")

    def await_drawing(self, on: bool) -> None:
        """From the next cue on, a screen tells when it has drawn each; or it does so no longer."""
        self._awaits_drawing, self._drawn = on, self.cue.serial

    def drawn(self, serial: int, frames_ago: int) -> None:
        """The screen drew cue `serial` a moment ago: that, and not our request, is its onset."""
        if serial == self.cue.serial:
            self._drawn = serial
            self._since = max(self._since, self._frame - max(frames_ago, 0))
            if self._onsets:
                self._onsets[-1] = self._since

    def start(self, phoneme: str) -> None:
        """A marker says that a trial begins. Only `MarkedTrials` follows markers."""

    def stop(self) -> None:
        """A marker says that the trial ends."""

    def wait(self) -> None:
        """There is no signal just now. `ScheduledTrials` waits for it; markers cannot."""

    def choose(self, phoneme: str) -> None:
        """Ask for this phoneme next. Only `ScheduledTrials` has a say in that."""

    def repeat(self, sequence: Sequence[str]) -> None:
        """Ask for these phonemes again at the end."""

    def _waits_for_screen(self) -> bool:
        """A cue of ours stays until it is drawn, or a slow screen would let it pass unseen."""
        is_ours = self.settings.scheduled and bool(self.cue.sequence)
        is_unseen = self._awaits_drawing and self._drawn != self.cue.serial
        return is_ours and is_unseen and self._frame - self._since < to_frames(_LONGEST_DRAWING_S)

    def _advance(self, shown: int) -> None:
        if self.cue.phase == "baseline" and shown < to_frames(self.settings.baseline_s):
            return
        phase: Phase = "speak" if self.is_pressed or self.settings.gate == "open" else "rest"
        if phase != self.cue.phase:
            self._show(phase)

    def _show(self, phase: Phase, sequence: tuple[str, ...] = (), beat: int = 0) -> None:
        is_text = bool(self.settings.traits.text_list)
        self.cue = Cue(self.cue.serial + 1, phase, sequence, beat, is_text)
        self._since = self._frame
        if phase == "speak" and sequence:
            self._onsets.append(self._frame)
            self.labels += [p for p in sequence[beat : beat + 1] if p not in self.labels]

    def _end(self, aborted: bool = False) -> None:
        edges = pairwise([*self._onsets, self._frame])
        field = "text" if self.cue.is_text else "phoneme"
        trials = tuple(
            Trial(start / FRAME_RATE_HZ, (stop - start) / FRAME_RATE_HZ, **{field: label})
            for (start, stop), label in zip(edges, self.cue.sequence, strict=False)
        )
        if trials:
            self._finished.append(Attempt(self.number, trials, aborted))
            self.number += 1
        self._onsets = []
        self._show("rest")
