"""The experiment's bookkeeping: cues, training examples, the score and the assistance."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from bci_synth.core.events import Event, Forget, NewExample, TrialJudged
from bci_synth.core.model import Fit, Matrix
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.trainer import learns_during_trials
from bci_synth.settings import Settings
from bci_synth.tasks.history import REST_KEPT_S, FeatureHistory
from bci_synth.tasks.phonemes.scorer import Scorer
from calibration.assistance import next_assistance
from calibration.pairing import AFTER_SPEECH_S, SHORTEST_S, Example, find_problem, trial_rows
from calibration.protocols.base import Attempt
from calibration.protocols.choice import make_protocol
from calibration.score import TrialResult
from calibration.short_trials import (
    FEWEST_FRAMES,
    LONGEST_LAG_S,
    ends_before_scoring,
    is_short,
    lagged_rows,
    learns_by_lag,
)
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

_USUAL_OF = 15  # trials, whose median length is the usual one


class Experiment:
    """Follows the protocol, and turns each finished attempt into results and an example.

    What it has to tell goes to `outbox`.
    `earlier` holds the results of the session that this one resumes.
    """

    def __init__(
        self,
        settings: Settings,
        targets: TargetSpace,
        history: FeatureHistory,
        outbox: list[Event],
        expected: Sequence[str] = (),
        earlier: Sequence[TrialResult] = (),
    ) -> None:
        self._settings, self._targets = settings, targets
        self._history, self._outbox = history, outbox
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
        self._durations_s: deque[float] = deque(maxlen=_USUAL_OF)
        self._awaiting_lag: deque[Attempt] = deque()
        self._rest_from = 0
        self._learnt_until: int | None = None

    @property
    def own_results(self) -> list[TrialResult]:
        return [result for result in self.results if result.attempt >= self._first_number]

    @property
    def _lag_s(self) -> float:
        return self.fit.cue_lag_s or 0.0 if self.fit else 0.0

    def set_assistance(self, level: float | None) -> None:
        """Hold this level, or with None go back to the schedule."""
        self._assistance_is_manual = level is not None
        if level is not None:
            self.assistance = min(max(float(level), 0.0), 1.0)

    def step_after_earlier(self) -> None:
        """Results tell the level during each attempt, and so lack the last one's steps."""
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

    def step(self) -> None:
        """Begin a frame, before its features join the history."""
        for attempt in self.protocol.step():
            short = self._outlasts_its_cue(attempt)
            if short and self._learnt_until is None:
                self._awaiting_lag.append(attempt)
            else:
                self._conclude_awaited()
                self._conclude(attempt, short)
        cue = self.protocol.cue
        lag_passed = self._history.count - to_frames(LONGEST_LAG_S)
        self._conclude_awaited(math.inf if cue.phase == "done" else lag_passed)
        if cue.phase == "speak" and cue.phoneme and learns_during_trials(self._settings):
            if self._learnt_until is None:
                self._learnt_until = self._history.count
            elif self._history.count - self._learnt_until == FRAME_RATE_HZ:
                self._learn_since(self._learnt_until, self.protocol.number, cue.phoneme)
                self._learnt_until = self._history.count

    def target(self) -> Matrix | None:
        """What the participant is asked for just now, gliding on from the beat before."""
        cue, by_phoneme = self.protocol.cue, self._targets.by_phoneme
        if not cue.phoneme:
            return None
        glide_frames = to_frames(self._settings.protocol.glide_s)
        if cue.beat == 0 or self.protocol.frames_shown >= glide_frames:
            return by_phoneme[cue.phoneme]
        before = by_phoneme[cue.sequence[cue.beat - 1]]
        return before + self.protocol.frames_shown / glide_frames * (
            by_phoneme[cue.phoneme] - before
        )

    def score(self, decoded: Matrix, skipped: bool) -> None:
        """End a frame, with its unassisted output."""
        self._scorer.add(decoded, 0 if skipped else len(self.protocol.labels))
        if not (
            self._awaiting_lag
            or (self.protocol.cue.phase == "speak" and self.protocol.cue.sequence)
        ):
            self._scorer.forget(self._history.count)

    def _outlasts_its_cue(self, attempt: Attempt) -> bool:
        """Whether its activity must be waited for: it is short, and so have most been lately."""
        protocol = self._settings.protocol
        self._durations_s.append(attempt.trials[0].duration_s)
        usual_s = median(self._durations_s)
        by_button = protocol.button and protocol.traits.held_button
        if attempt.aborted or by_button or not protocol.short_trials:
            return False
        spans_s = attempt.whole.duration_s, usual_s * len(attempt.trials)
        return ends_before_scoring(max(usual_s, self._durations_s[-1])) or is_short(
            max(spans_s), protocol.margins
        )

    def _conclude_awaited(self, until: float = math.inf) -> None:
        """Those short attempts that ended by this frame."""
        while self._awaiting_lag and to_frames(self._awaiting_lag[0].whole.end_s) <= until:
            self._conclude(self._awaiting_lag.popleft(), short=True)

    def _conclude(self, attempt: Attempt, short: bool) -> None:
        problem = self._make_example(attempt, short)
        choices, level = len(self.protocol.labels), self.assistance
        for trial in attempt.trials:
            lag_s = self._lag_s if short and ends_before_scoring(trial.duration_s) else None
            nearest, hits = self._scorer.judge(trial, self.protocol.labels, lag_s)
            self.results.append(
                TrialResult(attempt.number, trial, nearest, choices, level, problem, hits)
            )
            self._outbox.append(TrialJudged(self.results[-1]))
            self._step_assistance(self.results)
        self._scorer.forget(to_frames(attempt.whole.end_s))
        self._rest_from = to_frames(attempt.whole.end_s + AFTER_SPEECH_S)

    def _first_round(self) -> int:
        """How many trials come before the assistance begins to fall."""
        # Live markers only show that the round is over by repeating a phoneme.
        return len(self.protocol.labels) + (self.protocol.planned_trials is None)

    def _step_assistance(self, results: Sequence[TrialResult]) -> None:
        if not self._assistance_is_manual:
            self.assistance = next_assistance(
                self._settings.assistance, self.assistance, results, self._first_round()
            )

    def _example_of(self, attempt: Attempt) -> Example:
        onset = to_frames(attempt.whole.onset_s)
        start = min(max(self._rest_from, onset - to_frames(REST_KEPT_S)), onset)
        return self._history.example(attempt.number, start, attempt.trials)

    def _make_example(self, attempt: Attempt, short: bool) -> str | None:
        """Hand the attempt over to be learnt from, or say why it cannot be."""
        protocol, example = self._settings.protocol, self._example_of(attempt)
        whole = replace(example.trials[0], duration_s=attempt.whole.duration_s)
        eager, self._learnt_until = self._learnt_until, None
        frames = len(example.clean)
        rows = trial_rows(whole, (0.0, 0.0) if eager is not None else protocol.margins, frames)
        if short and eager is None and learns_by_lag(example, protocol):
            rows = lagged_rows(whole, self._lag_s, frames)
        fewest = FEWEST_FRAMES if short else to_frames(SHORTEST_S)
        problem = "aborted" if attempt.aborted else find_problem(rows, example.clean, fewest)
        if eager is not None and problem:
            self._outbox.append(Forget(attempt.number))
        elif eager is not None:
            self._learn_since(eager, attempt.number, whole.phoneme)
        elif self.learning and not problem:
            self._outbox.append(NewExample(example))
        return problem

    def _learn_since(self, start: int, number: int, phoneme: str) -> None:
        if self.learning and start < self._history.count:
            piece = Trial(
                start / FRAME_RATE_HZ, (self._history.count - start) / FRAME_RATE_HZ, phoneme
            )
            self._outbox.append(NewExample(self._history.example(number, start, [piece])))
