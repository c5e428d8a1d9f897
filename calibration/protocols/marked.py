"""Trials that something else dictates."""

from collections.abc import Sequence

from typing_extensions import override

from calibration.protocols.base import LONGEST_TRIAL_S, Protocol
from calibration.settings import ProtocolSettings
from calibration.trials import to_frames


class MarkedTrials(Protocol):
    """Trials that a table or another program's markers dictate.

    `expected` lists their phonemes where those are known beforehand. In a protocol of
    sequences, a start that comes during a trial is the next beat.
    """

    def __init__(
        self, settings: ProtocolSettings, first_number: int = 0, expected: Sequence[str] = ()
    ) -> None:
        super().__init__(settings, first_number)
        self.labels = list(dict.fromkeys(expected))
        self.planned_trials = len(expected) or None

    @override
    def start(self, phoneme: str) -> None:
        if self.cue.phase in ("paused", "done"):
            return
        if not self.settings.traits.in_sequences:
            self.stop()
        self._show("speak", (*self.cue.sequence, phoneme), len(self.cue.sequence))

    @override
    def stop(self) -> None:
        if self.cue.phase == "speak":
            self._end()

    @override
    def _advance(self, shown: int) -> None:
        if self._onsets and self._frame - self._onsets[0] > to_frames(LONGEST_TRIAL_S):
            self._end()
