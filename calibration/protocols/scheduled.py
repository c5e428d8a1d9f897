"""Trials that we cue ourselves."""

from collections.abc import Sequence

import numpy as np
from typing_extensions import override

from calibration.learnt_texts import unseen_first
from calibration.protocols.base import LONGEST_TRIAL_S, Protocol
from calibration.settings import ProtocolSettings
from calibration.trials import to_frames


def shuffled_blocks(phonemes: Sequence[str], repetitions: int, seed: int) -> list[str]:
    """Every phoneme once a block, and none twice in a row."""
    random = np.random.default_rng(seed)
    order: list[str] = []
    for _ in range(repetitions):
        block = [phonemes[index] for index in random.permutation(len(phonemes))]
        order += block[::-1] if order[-1:] == block[:1] else block
    return order


class ScheduledTrials(Protocol):
    """Shuffled blocks: rest, cue, speak (Roussel 2021, 7.2.5.1 and 7.2.6.1), or sequences.

    With `button`, the participant starts each trial, and in closed loop also ends it by letting
    go. `done` lists the phonemes that an interrupted session has already been through.
    """

    def __init__(
        self, settings: ProtocolSettings, first_number: int = 0, done: Sequence[str] = ()
    ) -> None:
        super().__init__(settings, first_number)
        self._queue = shuffled_blocks(settings.labels, settings.repetitions, settings.seed)
        first_block = len(settings.labels)
        self._queue[:first_block] = unseen_first(self._queue[:first_block], settings.learnt_texts)
        self.planned_trials = len(self._queue)
        for phoneme in done:
            if phoneme in self._queue:
                self._queue.remove(phoneme)
        self._pressed = False

    @property
    def trials_left(self) -> int:
        return len(self._queue)

    @property
    def duration_s(self) -> float:
        """About how long all that is still planned will take."""
        settings = self.settings
        per_cue = settings.sequence_length if settings.traits.in_sequences else 1
        each_s = (
            self.trial_s(x) + (self.cue_s(x) + settings.rest_s) / per_cue for x in self._queue
        )
        return settings.baseline_s + sum(each_s)

    def cue_s(self, label: str) -> float:
        """How long the cue is shown before its trial, where no button starts that."""
        return self.settings.cue_s

    def trial_s(self, label: str) -> float:
        """How long its trial lasts, where no button ends it."""
        settings = self.settings
        return settings.beat_s if settings.traits.in_sequences else settings.trial_s

    @override
    def press(self, down: bool) -> None:
        self._pressed |= down and not self.is_pressed and self.cue.phase == "cue"
        self.is_pressed = down

    @override
    def wait(self) -> None:
        self.abort()
        self._since = self._frame

    @override
    def choose(self, phoneme: str) -> None:
        if phoneme in self._queue:
            self._queue.remove(phoneme)
        self._queue.insert(0, phoneme)

    @override
    def repeat(self, sequence: Sequence[str]) -> None:
        self._queue += sequence

    @override
    def _advance(self, shown: int) -> None:
        settings, cue = self.settings, self.cue
        in_sequences = settings.traits.in_sequences
        if cue.phase == "cue":
            if (
                self._pressed
                if settings.button
                else shown >= to_frames(self.cue_s(cue.sequence[0]))
            ):
                self._show("speak", cue.sequence)
        elif cue.phase == "speak":
            if settings.button and settings.traits.held_button:
                over = not self.is_pressed or shown >= to_frames(LONGEST_TRIAL_S)
            else:
                over = shown >= to_frames(self.trial_s(cue.sequence[0]))
            if over and cue.beat + 1 < len(cue.sequence):
                self._show("speak", cue.sequence, cue.beat + 1)
            elif over:
                self._end()
        elif shown >= to_frames(settings.rest_s if cue.phase == "rest" else settings.baseline_s):
            count = settings.sequence_length if in_sequences else 1
            sequence, self._queue = tuple(self._queue[:count]), self._queue[count:]
            self._pressed = False
            self._show("cue" if sequence else "done", sequence)
