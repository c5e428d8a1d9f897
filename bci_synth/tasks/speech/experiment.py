"""The bookkeeping for trials of text. Aligning and scoring them is too slow to be done here."""

from dataclasses import replace

import numpy as np
from typing_extensions import override

from bci_synth.core.events import (
    NewExample,
    SetAside,
    StartText,
    StartTrial,
    TextScored,
    TextSpoken,
    TrialJudged,
)
from bci_synth.core.model import Matrix
from bci_synth.core.streams import Samples
from bci_synth.tasks.experiment import Experiment
from bci_synth.tasks.speech.heard_sound import HeardSound
from calibration.alignment import SILENT
from calibration.learnt_texts import words_of
from calibration.pairing import find_problem, trial_rows
from calibration.protocols.base import Attempt
from calibration.protocols.text_trials import HIGHLIGHT_AFTER_S, speaking_s
from calibration.score import TrialResult
from calibration.trial_table import require_speakable_length
from calibration.trials import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError

_FIRST_ROUND = 8  # trials
_FEWEST_FRAMES = 10  # in a trial that is learnt from or scored


class TextExperiment(Experiment):
    @override
    def _prepare(self) -> None:
        self._sound: HeardSound | None = None
        protocol = self._settings.protocol
        timed = protocol.labels if protocol.scheduled and protocol.timing == "highlight" else ()
        self._timed = {text: self._targets.template(text, protocol.language) for text in timed}

    @override
    def label_of(self, start: StartTrial | StartText) -> str:
        if isinstance(start, StartText):
            require_speakable_length(start.text, "A marker is passed over")
            return start.text
        return f"[{self._targets.voice.spell(start.phoneme)}]"

    @override
    def choose(self, label: str) -> None:
        if label not in self.protocol.labels:
            raise InputError(f"{label!r} is not among this session's texts.")
        self.protocol.choose(label)

    @override
    def hear(self, sound: Samples, rate_hz: float, behind_s: float) -> None:
        self._sound = self._sound or HeardSound(rate_hz)
        self._sound.add(sound, behind_s)

    @override
    def step(self) -> None:
        super().step()
        if self.protocol.cue.phase == "speak":
            self._conclude_awaited()  # what follows belongs to the next trial

    @override
    def target(self) -> Matrix | None:
        """Only a highlight tells where in the text the participant is."""
        cue = self.protocol.cue
        if cue.phase != "speak" or not cue.text or not (template := self._timed.get(cue.text)):
            return None
        shown_s = self.protocol.frames_shown / FRAME_RATE_HZ - HIGHLIGHT_AFTER_S
        share = shown_s / speaking_s(cue.text, self._settings.protocol)
        place = share * len(template.values) if 0 <= share < 1 else SILENT
        return template.at(np.array([place]))[0]

    @override
    def amend(self, news: TextScored | SetAside) -> None:
        for index, result in enumerate(self.results):
            if result.attempt == news.attempt and result.counts:
                if isinstance(news, TextScored):
                    amended = replace(result, nearest={news.best: 1}, choices=news.choices)
                else:
                    amended = replace(result, problem=news.problem)
                self.results[index] = amended
                self._outbox.append(TrialJudged(amended))

    @override
    def _finish(self, attempt: Attempt) -> None:
        """The speech may reach the trial's very end, so its activity is always waited for."""
        self._awaited.append(attempt)
        if attempt.aborted:
            self._conclude_awaited()

    @override
    def _first_round(self) -> int:
        return _FIRST_ROUND

    @override
    def _conclude(self, attempt: Attempt, outlasts_cue: bool) -> None:
        [trial], example = attempt.trials, self._example_of(attempt)
        rows = trial_rows(example.trials[0], (0.0, 0.0), len(example.clean))
        problem = (
            "aborted" if attempt.aborted else find_problem(rows, example.clean, _FEWEST_FRAMES)
        )
        if self.learning and not problem:
            sound = self._sound.latest(len(example.clean)) if self._sound else None
            self._outbox.append(
                NewExample(replace(example, sound=sound, baseline=self._baseline.copy()))
            )
        choices = len(self.protocol.labels)
        result = TrialResult(attempt.number, trial, {}, choices, self.assistance, problem)
        was_learnt = self.fit is not None and words_of(trial.text) in self.fit.texts
        self.results.append(replace(result, was_learnt=was_learnt))
        self._outbox.append(TrialJudged(self.results[-1]))
        if not attempt.aborted and len(rows) >= _FEWEST_FRAMES:
            likeness = self.fit.speech.likeness if self.fit and self.fit.speech else None
            output = self._scorer.since(to_frames(trial.onset_s))
            self._outbox.append(TextSpoken(attempt.number, trial.text, output, likeness))
        self._step_assistance(self.results)
        self._scorer.forget(self._history.count)
        self._rest_from = self._history.count
