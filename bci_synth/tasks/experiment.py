"""The experiment's bookkeeping: cues, training examples, the score and the assistance."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from bci_synth.core.events import (
    Event,
    Forget,
    SetAside,
    StartText,
    StartTrial,
    TextScored,
    TrialJudged,
)
from bci_synth.core.model import Fit, Matrix
from bci_synth.core.streams import Samples
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import Settings
from bci_synth.tasks.history import REST_KEPT_S, FeatureHistory
from bci_synth.tasks.scorer import Scorer
from calibration.assistance import next_assistance
from calibration.pairing import Example
from calibration.protocols.base import Attempt
from calibration.protocols.choice import make_protocol
from calibration.score import TrialResult
from calibration.short_trials import LONGEST_LAG_S
from calibration.trials import to_frames
from corpora.errors import InputError


class Experiment(ABC):
    """Follows the protocol, and turns each finished attempt into results and an example.

    What it has to tell goes to `outbox`. `baseline` is the state of the features' normalisation,
    which keeps changing. `earlier` holds the results of the session that this one resumes.
    """

    learns_during_trials = False  # if so, the participant hears each new fit at once

    def __init__(
        self,
        settings: Settings,
        targets: TargetSpace,
        history: FeatureHistory,
        outbox: list[Event],
        *,
        baseline: Matrix,
        expected: Sequence[str],
        earlier: Sequence[TrialResult],
    ) -> None:
        self._settings, self._targets = settings, targets
        self._history, self._outbox, self._baseline = history, outbox, baseline
        self.results = list(earlier)
        self._first_number = earlier[-1].attempt + 1 if earlier else 0
        done = [result.trial.label for result in earlier if result.counts]
        self.protocol = make_protocol(settings.protocol, self._first_number, done, expected)
        self.learning = settings.decoder.learn
        self.assistance = earlier[-1].assistance if earlier else settings.assistance.level
        if settings.assistance.mode == "fixed":
            self.assistance = settings.assistance.level
        self._assistance_is_manual = False
        self.fit: Fit | None = None  # the one that is scored
        self._scorer = Scorer(targets)
        self._awaited: deque[Attempt] = deque()  # those whose activity may still go on
        self._rest_from = 0
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Make the task's own state."""

    @abstractmethod
    def label_of(self, start: StartTrial | StartText) -> str:
        """The trial that a marker starts, as the protocol names it."""

    @abstractmethod
    def choose(self, label: str) -> None:
        """Ask for this cue next."""

    @abstractmethod
    def target(self) -> Matrix | None:
        """What the participant is asked for just now, if that is known."""

    @abstractmethod
    def _finish(self, attempt: Attempt) -> None:
        """An attempt has ended: conclude it, or add it to those that are awaited."""

    @abstractmethod
    def _conclude(self, attempt: Attempt, outlasts_cue: bool) -> None:
        """Tell its results and its example. `outlasts_cue` is said of its activity."""

    @abstractmethod
    def _first_round(self) -> int:
        """How many trials come before the assistance begins to fall."""

    def hear(self, sound: Samples, rate_hz: float, behind_s: float) -> None:  # noqa: B027
        """The microphone's samples of the latest frame, the newest so far before its end."""

    def amend(self, news: TextScored | SetAside) -> None:
        """Take in what a worker has found out about an attempt."""
        raise InputError(f"This session cannot act on {news}.")

    @property
    def own_results(self) -> list[TrialResult]:
        return [result for result in self.results if result.attempt >= self._first_number]

    def set_assistance(self, level: float | None) -> None:
        """Hold this level, or with None go back to the schedule."""
        self._assistance_is_manual = level is not None
        if level is not None:
            self.assistance = min(max(float(level), 0.0), 1.0)

    def step_after_earlier(self) -> None:
        """A stored result holds the assistance during its trial, so the update after the last
        attempt is missing. Apply it here."""
        for index, result in enumerate(self.results):
            if result.attempt == self.results[-1].attempt and result.problem != "aborted":
                # It counted when it ended, even if it has been discarded since.
                self._step_assistance([*self.results[:index], replace(result, problem=None)])

    def discard(self) -> None:
        """Strike out the trial under way, or else the last one, and ask for it again."""
        if self.protocol.cue.phase == "speak":
            self.protocol.abort()
            return
        self._conclude_awaited()
        if counted := [result for result in self.own_results if result.counts]:
            number = counted[-1].attempt
            for index, result in enumerate(self.results):
                if result.attempt == number:
                    self.results[index] = replace(result, problem="discarded")
                    self._outbox.append(TrialJudged(self.results[index]))
                    self.protocol.repeat([result.trial.label])
            self._outbox.append(Forget(number))

    def hold(self, held: bool) -> None:
        """The participant switches off, or on again. A trial that this cuts into is given up.

        So is one that has just ended, if its activity was still being waited for.
        """
        while held and self._awaited:
            attempt = self._awaited.popleft()
            self.protocol.repeat([trial.label for trial in attempt.trials])
            self._conclude(replace(attempt, aborted=True), outlasts_cue=True)
        if held:
            self.protocol.press(False)
        self.protocol.hold(held)

    def step(self) -> None:
        """Begin a frame, before its features join the history."""
        for attempt in self.protocol.step():
            self._finish(attempt)
        lag_passed = self._history.count - to_frames(LONGEST_LAG_S)
        self._conclude_awaited(math.inf if self.protocol.cue.phase == "done" else lag_passed)

    def score(self, decoded: Matrix, skipped: bool) -> None:
        """End a frame, with its unassisted output."""
        self._scorer.add(decoded, 0 if skipped else len(self.protocol.labels))
        if not (
            self._awaited or (self.protocol.cue.phase == "speak" and self.protocol.cue.sequence)
        ):
            self._scorer.forget(self._history.count)

    def _conclude_awaited(self, until: float = math.inf) -> None:
        """Those that ended by this frame."""
        while self._awaited and to_frames(self._awaited[0].whole.end_s) <= until:
            self._conclude(self._awaited.popleft(), outlasts_cue=True)

    def _step_assistance(self, results: Sequence[TrialResult]) -> None:
        if not self._assistance_is_manual:
            self.assistance = next_assistance(
                self._settings.assistance, self.assistance, results, self._first_round()
            )

    def _example_of(self, attempt: Attempt) -> Example:
        onset = to_frames(attempt.whole.onset_s)
        start = min(max(self._rest_from, onset - to_frames(REST_KEPT_S)), onset)
        return self._history.example(attempt.number, start, attempt.trials)
