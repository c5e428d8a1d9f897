"""The bookkeeping for held phonemes, which are scored as soon as they end."""

from collections import deque
from dataclasses import replace
from statistics import median

from typing_extensions import override

from bci_synth.core.events import Forget, NewExample, StartText, StartTrial, TrialJudged
from bci_synth.core.model import Matrix
from bci_synth.decoding.decoder import decoder_named
from bci_synth.settings import Settings
from bci_synth.tasks.experiment import Experiment
from calibration.pairing import AFTER_SPEECH_S, SHORTEST_S, find_problem, trial_rows
from calibration.protocols.base import Attempt
from calibration.score import TrialResult
from calibration.short_trials import (
    FEWEST_FRAMES,
    ends_before_scoring,
    is_short,
    lagged_rows,
    learns_by_lag,
)
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames
from corpora.errors import InputError

_USUAL_OF = 15  # trials, whose median length is the usual one


def learns_during_trials(settings: Settings) -> bool:
    """Whether the trial under way is learnt from every second. Only a heard, held sound can be."""
    traits = settings.protocol.traits
    held_and_heard = traits.cued and traits.feedback and not traits.in_sequences
    return held_and_heard and decoder_named(settings.decoder.model).refits_within_trials


class PhonemeExperiment(Experiment):
    @override
    def _prepare(self) -> None:
        self._durations_s: deque[float] = deque(maxlen=_USUAL_OF)
        self.learns_during_trials = learns_during_trials(self._settings)
        self._learnt_until: int | None = None  # the frame, while a trial is being learnt from

    @property
    def _lag_s(self) -> float:
        return self.fit.cue_lag_s or 0.0 if self.fit else 0.0

    @override
    def label_of(self, start: StartTrial | StartText) -> str:
        if isinstance(start, StartText):
            raise InputError(
                f"The text {start.text!r} is passed over: run with --protocol sentences."
            )
        return self._targets.voice.spell(start.phoneme)

    @override
    def choose(self, label: str) -> None:
        self.protocol.choose(self._targets.voice.spell(label))

    @override
    def step(self) -> None:
        super().step()
        cue = self.protocol.cue
        if cue.phase == "speak" and cue.phoneme and self.learns_during_trials:
            if self._learnt_until is None:
                self._learnt_until = self._history.count
            elif self._history.count - self._learnt_until == FRAME_RATE_HZ:
                self._learn_since(self._learnt_until, self.protocol.number, cue.phoneme)
                self._learnt_until = self._history.count

    @override
    def target(self) -> Matrix | None:
        """In a sequence, it glides on from the beat before."""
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

    @override
    def _finish(self, attempt: Attempt) -> None:
        outlasts_cue = self._outlasts_its_cue(attempt)
        if outlasts_cue and self._learnt_until is None:
            self._awaited.append(attempt)
        else:
            self._conclude_awaited()
            self._conclude(attempt, outlasts_cue)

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

    @override
    def _conclude(self, attempt: Attempt, outlasts_cue: bool) -> None:
        problem = self._make_example(attempt, outlasts_cue)
        choices, level = len(self.protocol.labels), self.assistance
        for trial in attempt.trials:
            lag_s = self._lag_s if outlasts_cue and ends_before_scoring(trial.duration_s) else None
            nearest, hits = self._scorer.judge(trial, self.protocol.labels, lag_s)
            self.results.append(
                TrialResult(attempt.number, trial, nearest, choices, level, problem, hits)
            )
            self._outbox.append(TrialJudged(self.results[-1]))
            self._step_assistance(self.results)
        self._scorer.forget(to_frames(attempt.whole.end_s))
        self._rest_from = to_frames(attempt.whole.end_s + AFTER_SPEECH_S)

    @override
    def _first_round(self) -> int:
        # Live markers only show that the round is over by repeating a phoneme.
        return len(self.protocol.labels) + (self.protocol.planned_trials is None)

    def _make_example(self, attempt: Attempt, outlasts_cue: bool) -> str | None:
        """Hand the attempt over to be learnt from, or say why it cannot be."""
        protocol, example = self._settings.protocol, self._example_of(attempt)
        whole = replace(example.trials[0], duration_s=attempt.whole.duration_s)
        learnt_until, self._learnt_until = self._learnt_until, None
        frames = len(example.clean)
        rows = trial_rows(
            whole, (0.0, 0.0) if learnt_until is not None else protocol.margins, frames
        )
        if outlasts_cue and learnt_until is None and learns_by_lag(example, protocol):
            rows = lagged_rows(whole, self._lag_s, frames)
        fewest = FEWEST_FRAMES if outlasts_cue else to_frames(SHORTEST_S)
        problem = "aborted" if attempt.aborted else find_problem(rows, example.clean, fewest)
        if learnt_until is not None and problem:
            self._outbox.append(Forget(attempt.number))
        elif learnt_until is not None:
            self._learn_since(learnt_until, attempt.number, whole.phoneme)
        elif self.learning and not problem:
            # A session of text that starts from this one takes the baseline over.
            self._outbox.append(NewExample(replace(example, baseline=self._baseline.copy())))
        return problem

    def _learn_since(self, start: int, number: int, phoneme: str) -> None:
        if self.learning and start < self._history.count:
            piece = Trial(
                start / FRAME_RATE_HZ, (self._history.count - start) / FRAME_RATE_HZ, phoneme
            )
            self._outbox.append(NewExample(self._history.example(number, start, [piece])))
