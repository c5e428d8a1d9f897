"""The calibration's bookkeeping: cues, lessons, the score and the assistance."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bci_synth.decoding.sums import Matrix
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.trainer import learns_during_trials
from bci_synth.settings import Settings
from bci_synth.sources.source import Event
from calibration.assistance import next_assistance
from calibration.pairing import AFTER_SPEECH_S, Lesson, find_problem, trial_rows
from calibration.protocols import LONGEST_TRIAL_S, Attempt, make_protocol
from calibration.score import SCORED_AFTER_S, TrialResult, nearest_target
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames

_REST_KEPT_S = 4.0


class FeatureHistory:
    """The latest frames' features, enough for the longest trial and the rest before it."""

    def __init__(self, size: int) -> None:
        self._frames = to_frames(LONGEST_TRIAL_S + _REST_KEPT_S + 1)
        self._values = np.full((self._frames, size), 0, np.float32)
        self._clean = np.zeros(self._frames, bool)
        self.count = 0

    def add(self, values: NDArray[np.float32], clean: bool) -> None:
        self._values[self.count % self._frames] = values
        self._clean[self.count % self._frames] = clean
        self.count += 1

    def lagged(self, lags: int, step: int) -> NDArray[np.float32]:
        """The latest row, then the rows `step`, `2 * step`... before it, side by side."""
        if not lags:
            return self._values[(self.count - 1) % self._frames]
        rows = np.maximum(self.count - 1 - step * np.arange(lags + 1), 0)
        return self._values[rows % self._frames].ravel()

    def lesson(self, number: int, first: int, trials: Sequence[Trial]) -> Lesson:
        """From frame `first` to now."""
        rows = np.arange(max(first, self.count - self._frames), self.count)
        start_s = rows[0] / FRAME_RATE_HZ if len(rows) else 0.0
        shifted = tuple(
            replace(trial, onset_s=round(trial.onset_s - start_s, 2)) for trial in trials
        )
        return Lesson(
            number, self._values[rows % self._frames], self._clean[rows % self._frames], shifted
        )


class Course:
    """Follows the protocol, and turns each finished attempt into results and a lesson.

    What it has to tell goes to `outbox`: "trial" with a result, "lesson" and "forget".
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
        done = [result.trial.phoneme for result in earlier if result.counts]
        self.protocol = make_protocol(settings.protocol, self._first_number, done, expected)
        self.learning = settings.decoder.learn
        self.assistance = earlier[-1].assistance if earlier else settings.assistance.level
        if settings.assistance.mode == "fixed":
            self.assistance = settings.assistance.level
        self._assistance_is_manual = False
        self._nearest: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by beat
        self._unscored: list[Matrix] = []
        self._scoring: tuple[int, tuple[str, ...]] = (0, ())  # their beat, and the choices
        self._rest_from = 0
        self._taught_until: int | None = None

    @property
    def own_results(self) -> list[TrialResult]:
        return [result for result in self.results if result.attempt >= self._first_number]

    def set_assistance(self, level: float | None) -> None:
        """Hold this level, or with None go back to the schedule."""
        self._assistance_is_manual = level is not None
        if level is not None:
            self.assistance = min(max(float(level), 0.0), 1.0)

    def discard(self) -> None:
        """Strike out the trial under way, or else the last one, and ask for it again."""
        if self.protocol.cue.phase == "speak":
            self.protocol.abort()
        elif counted := [result for result in self.own_results if result.counts]:
            number = counted[-1].attempt
            for index, result in enumerate(self.results):
                if result.attempt == number:
                    self.results[index] = replace(result, problem="discarded")
                    self._outbox.append(Event("trial", self.results[index]))
                    self.protocol.repeat([result.trial.phoneme])
            self._outbox.append(Event("forget", number))

    def step(self) -> None:
        """Begin a frame, before its features join the history."""
        for attempt in self.protocol.step():
            self._conclude(attempt)
        cue = self.protocol.cue
        if cue.phase == "speak" and cue.phoneme and learns_during_trials(self._settings):
            if self._taught_until is None:
                self._taught_until = self._history.count
            elif self._history.count - self._taught_until == FRAME_RATE_HZ:
                self._teach_latest(self.protocol.number, cue.phoneme)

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

    def score(self, decoded: Matrix) -> None:
        """Count this frame's unassisted output, if it is late enough in a trial."""
        cue, phonemes = self.protocol.cue, self.protocol.phonemes
        late = self.protocol.frames_shown >= to_frames(SCORED_AFTER_S)
        if cue.phase == "speak" and cue.phoneme and late and len(phonemes) > 1:
            if (scoring := (cue.beat, tuple(phonemes))) != self._scoring:
                self._count_nearest()
            self._scoring = scoring
            self._unscored.append(decoded)

    def _count_nearest(self) -> None:
        """All of a trial's frames at once take hardly longer than one."""
        if self._unscored:
            beat, phonemes = self._scoring
            table, scale = self._targets.table(phonemes), self._targets.scale
            nearest = nearest_target(self._unscored, table, scale)
            self._nearest[beat].update(phonemes[index] for index in nearest.tolist())
            self._unscored = []

    def _conclude(self, attempt: Attempt) -> None:
        self._count_nearest()
        first, last = attempt.trials[0], attempt.trials[-1]
        onset = to_frames(first.onset_s)
        start = min(max(self._rest_from, onset - to_frames(_REST_KEPT_S)), onset)
        lesson = self._history.lesson(attempt.number, start, attempt.trials)
        whole = replace(lesson.trials[0], duration_s=last.end_s - first.onset_s)
        eager = self._taught_until is not None
        margins_s = (0.0, 0.0) if eager else self._settings.protocol.margins
        rows = trial_rows(whole, margins_s, len(lesson.clean))
        problem = "aborted" if attempt.aborted else find_problem(rows, lesson.clean)
        if eager and problem:
            self._outbox.append(Event("forget", attempt.number))
        elif eager:
            self._teach_latest(attempt.number, first.phoneme)
        elif self.learning and not problem:
            self._outbox.append(Event("lesson", lesson))

        choices, level = len(self.protocol.phonemes), self.assistance
        for beat, trial in enumerate(attempt.trials):
            nearest = dict(self._nearest[beat])
            self.results.append(
                TrialResult(attempt.number, trial, nearest, choices, level, problem)
            )
            self._outbox.append(Event("trial", self.results[-1]))
            if not self._assistance_is_manual:
                # Live markers only show that the first round is over by repeating a phoneme.
                first_round = choices + (self.protocol.planned_trials is None)
                self.assistance = next_assistance(
                    self._settings.assistance, self.assistance, self.results, first_round
                )
        self._nearest.clear()
        self._taught_until = None
        self._rest_from = to_frames(last.end_s + AFTER_SPEECH_S)

    def _teach_latest(self, number: int, phoneme: str) -> None:
        start, self._taught_until = self._taught_until or 0, self._history.count
        if self.learning and start < self._history.count:
            piece = Trial(
                start / FRAME_RATE_HZ, (self._history.count - start) / FRAME_RATE_HZ, phoneme
            )
            self._outbox.append(Event("lesson", self._history.lesson(number, start, [piece])))
