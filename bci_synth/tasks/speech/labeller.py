"""Trials of text in, decoders of running speech out. Pure, like the trainer of held sounds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bci_synth.core.events import Alert, Forget, NewExample, NewFit, SetAside, UsableFeatures
from bci_synth.core.model import Fit
from bci_synth.decoding.decoder import Usable
from bci_synth.decoding.linear.sums import FOLDS
from bci_synth.decoding.targets import TargetSpace
from bci_synth.loop.trainer import StartFrom, Trained
from bci_synth.settings import Settings
from bci_synth.tasks.speech.aligner import FEWEST_TRIALS, MOST_PASSES, SpeechAlignment
from bci_synth.tasks.speech.fitting import speech_fit
from bci_synth.tasks.speech.spoken_trial import SpokenTrial
from bci_synth.voices.microphone import analyse_sound
from calibration.alignment import aligned_times
from calibration.pairing import Example
from calibration.trials import to_frames
from corpora.errors import InputError
from corpora.readers.labels import Segment

_LIVE_PASSES = 10
_YOUNG_TRIALS = 48
_REFIT_AFTER = 0.08  # of this session's trials being new: one more among many changes little
_TWO_SPEAKERS = (
    "Some trials have their targets from a microphone and others from the text. Those are two "
    "speakers, and the decoder blurs them. Use the microphone in all sessions, or in none."
)


class SpeechTrainer:
    """Keeps the latest `buffer_s` of trials, so that a refit's cost stops growing."""

    def __init__(
        self,
        settings: Settings,
        space: TargetSpace,
        sound_rate_hz: float | None = None,
        keep_all: bool = False,
    ) -> None:
        self._room = math.inf if keep_all else to_frames(settings.decoder.buffer_s)
        self._settings, self._space, self._sound_rate_hz = settings, space, sound_rate_hz
        self.alignment = SpeechAlignment(settings.decoder, space)
        self._usable: Usable = None
        self._has_changed = False  # from the examples that it started with
        self._taken = self._fitted_at = self._settled_at = 0
        self._problems: dict[int, str | None] = {}
        self._told: dict[int, str | None] = {}
        self._has_dropped = False
        self._alerted: set[str] = set()

    @property
    def examples(self) -> tuple[Example, ...]:
        return tuple(trial.example for trial in self.alignment.trials)

    def handle(self, messages: Sequence[object]) -> list[object]:
        self.take(messages)
        alignment, held = self.alignment, len(self.alignment.trials)
        # On a new day, its first few trials change much, however many there are from before.
        own = sum(not trial.example.age for trial in alignment.trials)
        enough = max(_REFIT_AFTER * own, 1 if own == held else FEWEST_TRIALS)
        if held < FEWEST_TRIALS or self._taken - self._fitted_at < enough:
            return [*self.news()]
        # What was aligned on half of the data may have gone astray, so it starts afresh.
        if not self._settled_at or self._taken - self._settled_at >= own / 2:
            self._settle(_LIVE_PASSES)
        else:
            alignment.refit()
        self._fitted_at = self._taken
        return [NewFit(speech_fit(alignment)), *self.news()]

    def finish(self, messages: Sequence[object]) -> list[object]:
        self.take(messages)
        # After free speech or with a frozen decoder, there is nothing to keep the user waiting for.
        fit = self.fit() if self._has_changed else None
        return [Trained(fit, self.examples, self.alignments()), *self.news()]

    def take(self, messages: Sequence[object]) -> None:
        for message in messages:
            match message:
                case NewExample(example):
                    self.learn(example)
                    self._has_changed = True
                case StartFrom(examples):
                    for example in examples:
                        self.learn(example)
                    self._fitted_at = self._taken
                case Forget(attempt):
                    trials = self.alignment.trials
                    trials[:] = [trial for trial in trials if trial.example.number != attempt]
                    self._fitted_at, self._has_changed = 0, True
                case UsableFeatures(usable):
                    self._usable, self._settled_at = usable, 0

    def learn(self, example: Example) -> None:
        try:
            template = self._space.template(
                example.trials[0].text, self._settings.protocol.language
            )
            example = self.with_trajectory(example)
        except InputError as error:
            self._problems[example.number] = str(error).rstrip(".")
            return
        trials = self.alignment.trials
        trials.append(SpokenTrial(example, template, self._taken % FOLDS))
        self._taken += 1
        while (
            len(trials) > 2 * FEWEST_TRIALS
            and sum(len(t.example.clean) for t in trials) > self._room
        ):
            trials.pop(0)
            self._has_dropped = True

    def with_trajectory(self, example: Example) -> Example:
        """The example with what its microphone heard as its targets, if it has any sound."""
        if example.sound is None or not self._sound_rate_hz:
            return example
        sound = np.nan_to_num(example.sound - np.nanmedian(example.sound), posinf=0, neginf=0)
        heard = self._space.points(analyse_sound(sound, self._sound_rate_hz, self._space.voice))
        rows = np.minimum(np.arange(len(example.clean)), len(heard) - 1)
        return replace(example, trajectory=heard[rows], sound=None)

    def fit(self) -> Fit | None:
        """The best decoder for the buffered trials; None while they are too few."""
        if len(self.alignment.trials) < FEWEST_TRIALS:
            return None
        self._settle(MOST_PASSES)
        return speech_fit(self.alignment)

    def news(self) -> list[SetAside | Alert]:
        """The trials that were set aside or taken back since this was last asked, and warnings."""
        self._problems |= {trial.example.number: trial.problem for trial in self.alignment.trials}
        changed = {
            n: why for n, why in self._problems.items() if why != self._told.get(n) and n >= 0
        }
        self._told |= changed
        warnings = [text for text in self._warnings() if text not in self._alerted]
        self._alerted.update(warnings)
        return [*(SetAside(*item) for item in changed.items()), *map(Alert, warnings)]

    def alignments(self) -> dict[int, dict[str, tuple[Segment, ...]]]:
        """By attempt, the words and phones of each trial that was kept, timed from its onset."""
        return {
            trial.example.number: {
                tier: aligned_times(
                    getattr(trial.template, tier), trial.places, -trial.example.trials[0].onset_s
                )
                for tier in ("words", "phones")
            }
            for trial in self.alignment.kept
            if self._settled_at
        }

    def _warnings(self) -> Iterator[str]:
        if not self._has_changed:
            return
        if self._has_dropped:
            yield (
                "The oldest trials leave the buffer: the decoder learns from the last "
                f"{self._settings.decoder.buffer_s:g} s. decoder.buffer_s sets that."
            )
        if len({example.trajectory is None for example in self.examples}) > 1:
            yield _TWO_SPEAKERS

    def _settle(self, passes: int) -> None:
        if len(self.alignment.trials) <= _YOUNG_TRIALS:
            for trial in self.alignment.trials:
                trial.stretch()
        self.alignment.settle(self._usable, passes)
        self._settled_at = self._taken
