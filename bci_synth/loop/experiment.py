"""The experiment's bookkeeping: cues, training examples, the score and the assistance."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bci_synth.core.events import (
    Event,
    Forget,
    NewExample,
    TrialJudged,
)
from bci_synth.core.model import Matrix
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.history import REST_KEPT_S, FeatureHistory
from bci_synth.loop.trainer import learns_during_trials
from bci_synth.settings import Settings
from calibration.assistance import next_assistance
from calibration.pairing import AFTER_SPEECH_S, find_problem, trial_rows
from calibration.protocols.base import Attempt
from calibration.protocols.choice import make_protocol
from calibration.score import SCORED_AFTER_S, TrialResult, nearest_target
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames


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
        self._learnt_until: int | None = None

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
                    self._outbox.append(TrialJudged(self.results[index]))
                    self.protocol.repeat([result.trial.phoneme])
            self._outbox.append(Forget(number))

    def step(self) -> None:
        """Begin a frame, before its features join the history."""
        for attempt in self.protocol.step():
            self._conclude(attempt)
        cue = self.protocol.cue
        if cue.phase == "speak" and cue.phoneme and learns_during_trials(self._settings):
            if self._learnt_until is None:
                self._learnt_until = self._history.count
            elif self._history.count - self._learnt_until == FRAME_RATE_HZ:
                self._learn_latest(self.protocol.number, cue.phoneme)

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
        start = min(max(self._rest_from, onset - to_frames(REST_KEPT_S)), onset)
        example = self._history.example(attempt.number, start, attempt.trials)
        whole = replace(example.trials[0], duration_s=last.end_s - first.onset_s)
        eager = self._learnt_until is not None
        margins_s = (0.0, 0.0) if eager else self._settings.protocol.margins
        rows = trial_rows(whole, margins_s, len(example.clean))
        problem = "aborted" if attempt.aborted else find_problem(rows, example.clean)
        if eager and problem:
            self._outbox.append(Forget(attempt.number))
        elif eager:
            self._learn_latest(attempt.number, first.phoneme)
        elif self.learning and not problem:
            self._outbox.append(NewExample(example))

        choices, level = len(self.protocol.phonemes), self.assistance
        for beat, trial in enumerate(attempt.trials):
            nearest = dict(self._nearest[beat])
            self.results.append(
                TrialResult(attempt.number, trial, nearest, choices, level, problem)
            )
            self._outbox.append(TrialJudged(self.results[-1]))
            if not self._assistance_is_manual:
                # Live markers only show that the first round is over by repeating a phoneme.
                first_round = choices + (self.protocol.planned_trials is None)
                self.assistance = next_assistance(
                    self._settings.assistance, self.assistance, self.results, first_round
                )
        self._nearest.clear()
        self._learnt_until = None
        self._rest_from = to_frames(last.end_s + AFTER_SPEECH_S)

    def _learn_latest(self, number: int, phoneme: str) -> None:
        start, self._learnt_until = self._learnt_until or 0, self._history.count
        if self.learning and start < self._history.count:
            piece = Trial(
                start / FRAME_RATE_HZ, (self._history.count - start) / FRAME_RATE_HZ, phoneme
            )
            self._outbox.append(NewExample(self._history.example(number, start, [piece])))
