"""Examples of text: their targets come from a microphone, or from aligning the text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Fit, Mask
from bci_synth.decoding.decoder import Decoder, Fitted
from bci_synth.decoding.training import FOLDS, Recognised, Training
from bci_synth.tasks.labeller import Labeller, Tiers
from bci_synth.tasks.speech.aligner import FEWEST_TRIALS, Aligner, align_by
from bci_synth.tasks.speech.fitting import after_settling, complete_fit
from bci_synth.tasks.speech.heard_sound import with_heard_targets
from bci_synth.tasks.speech.held import spoken_trial
from bci_synth.tasks.speech.spoken_trial import SpokenTrial
from calibration.alignment import Template, aligned_times
from calibration.pairing import Example
from calibration.short_trials import LONGEST_LAG_S
from calibration.trials import FRAME_RATE_HZ, Trial, to_frames
from corpora.errors import InputError

_LIVE_PASSES, _LAST_PASSES = 10, 16
_YOUNG_TRIALS = 48  # up to so many, every alignment starts again from an even pace
_MOST_TESTED = 100  # trials, whose held-out output sets the filter and the gate
_REST_ROWS_APART = 24
_REFIT_AFTER = 0.08  # of this session's trials being new: one more among many changes little
_FASTEST_PACE = 2.5  # times the voice's own; nobody speaks so fast
_LOST_SOUND = (
    "The microphone has lost samples during a trial. Those stretches are not learnt from. "
    "Check its connection."
)
_TWO_SPEAKERS = (
    "Some trials have their targets from a microphone and others from the text. Those are two "
    "speakers, and the decoder blurs them. Use the microphone in all sessions, or in none."
)


class SpeechLabeller(Labeller):
    @override
    def _reset(self) -> None:
        self.aligner = Aligner(self._space, self._context, self._settings.decoder.penalty)
        self._has_changed = False  # from the examples that it started with
        self._taken = self._fitted_at = self._settled_at = 0  # counts of examples
        self._lost_sound: set[int] = set()  # the attempts in which the microphone did
        self._unspeakable: dict[int, str | None] = {}

    @property
    @override
    def examples(self) -> tuple[Example, ...]:
        return tuple(trial.example for trial in self.aligner.trials)

    @override
    def add(self, example: Example) -> None:
        self._buffer(example)
        self._has_changed = True

    @override
    def start_from(self, examples: Sequence[Example]) -> None:
        for example in examples:
            self._buffer(example)
        self._fitted_at = self._taken

    @override
    def forget(self, attempt: int) -> None:
        self.aligner.trials = [t for t in self.aligner.trials if t.example.number != attempt]
        self._fitted_at, self._has_changed = 0, True

    @override
    def use_only(self, usable: Mask | None) -> None:
        self._usable, self._settled_at = usable, 0

    @override
    def is_due(self, is_last: bool) -> bool:
        if is_last:  # after free speech or with a frozen decoder, nobody should wait for a fit
            return self._has_changed
        # On a new day, its first few trials change much, however many there are from before.
        own = self._own_trials()
        enough = max(_REFIT_AFTER * own, 1 if own == len(self.aligner.trials) else FEWEST_TRIALS)
        return self._taken - self._fitted_at >= enough

    @override
    def label(self, is_last: bool) -> Training | None:
        aligner = self.aligner
        if len(aligner.trials) < FEWEST_TRIALS:
            return None
        # What was aligned on half of the data may have gone astray, so it is settled again.
        if (
            is_last
            or not self._settled_at
            or self._taken - self._settled_at >= self._own_trials() / 2
        ):
            for trial in aligner.trials if len(aligner.trials) <= _YOUNG_TRIALS else ():
                trial.stretch()
            aligner.settle(self._usable, _LAST_PASSES if is_last else _LIVE_PASSES)
            self._settled_at = self._taken
        else:
            aligner.refit()
        self._fitted_at = self._taken
        return self._training(is_last)

    @override
    def complete(self, decoder: Decoder, training: Training, fitted: Fitted, is_last: bool) -> Fit:
        held_out = fitted.held_out or decoder.held_out_output(self._training(is_last))
        name = decoder.settings.model
        return complete_fit(
            self.aligner,
            self._tested(),
            fitted._replace(held_out=held_out),
            name=name,
            space=self._space,
        )

    @override
    def why_no_fit(self, causes: str) -> str:
        return f"A decoder needs {FEWEST_TRIALS} usable trials of text (problems found: {causes})."

    @override
    def warnings(self) -> Iterator[str]:
        if self._has_changed:
            yield from self._full_buffer()
            if self._lost_sound:
                yield _LOST_SOUND
            if len({example.trajectory is None for example in self.examples}) > 1:
                yield _TWO_SPEAKERS

    @override
    def problems(self) -> Mapping[int, str | None]:
        misfits = {trial.example.number: trial.problem for trial in self.aligner.trials}
        # A gap is a likelier cause of a poor fit than a misreading is.
        gaps = [number for number in self._lost_sound if misfits.get(number)]
        return self._unspeakable | misfits | dict.fromkeys(gaps, "its microphone lost samples")

    @override
    def alignments(self) -> Mapping[int, Tiers]:
        return {
            trial.example.number: {
                tier: aligned_times(
                    getattr(trial.template, tier), trial.places, -trial.example.trials[0].onset_s
                )
                for tier in ("words", "phones")
            }
            for trial in self.aligner.kept
            if self._settled_at
        }

    def _training(self, is_last: bool) -> Training:
        """The gate silences the rest, so fitting more than a little of that would only cost the
        speech its precision."""
        kept, labelled = self.aligner.kept, []
        for trial in kept:
            some_rest = trial.clean & (np.arange(len(trial.clean)) % _REST_ROWS_APART == 0)
            labelled.append(trial.labelled(trial.spoken | some_rest, trial.spoken))
        return Training(
            labelled,
            steady=False,
            usable=self._usable,
            space=self._space,
            tested=[kept.index(trial) for trial in self._tested()],
            realign=partial(self._realign, is_last),
            language=self._settings.protocol.language,
            is_last=is_last,
            progress=self.progress,
        )

    def _realign(self, is_last: bool, outputs: Mapping[int, Recognised]) -> Training:
        kept = self.aligner.kept
        align_by({kept[index]: output for index, output in outputs.items()})
        return self._training(is_last)

    def _tested(self) -> list[SpokenTrial]:
        return after_settling(self.aligner.kept)[-_MOST_TESTED:]

    def _own_trials(self) -> int:
        return sum(not trial.example.age for trial in self.aligner.trials)

    def _buffer(self, example: Example) -> None:
        try:
            template = self._space.template(
                example.trials[0].text, self._settings.protocol.language
            )
            _require_time_for(template, example.trials[0])
            example = self._with_trajectory(example)
        except InputError as error:
            self._unspeakable[example.number] = str(error).rstrip(".")
            return
        trials = self.aligner.trials
        language = self._settings.protocol.language
        trials.append(spoken_trial(example, self._space, language, self._taken % FOLDS))
        self._taken += 1
        room = math.inf if self._keep_all else to_frames(self._settings.decoder.buffer_s)
        while len(trials) > 2 * FEWEST_TRIALS and sum(len(t.example.clean) for t in trials) > room:
            trials.pop(0)
            self._has_dropped = True

    def _with_trajectory(self, example: Example) -> Example:
        """The example with what its microphone heard as its targets, if it has any sound."""
        if example.sound is None or not self._sound_rate_hz:
            return example
        heard = with_heard_targets(example, self._sound_rate_hz, self._space)
        # A gap in the rest before it need be no fault: the participant may have switched off.
        onset = round(example.trials[0].onset_s * self._sound_rate_hz)
        if np.isnan(example.sound[onset:]).any():
            self._lost_sound.add(example.number)
        return heard


def _require_time_for(template: Template, trial: Trial) -> None:
    needed_s = len(template.values) / FRAME_RATE_HZ
    if needed_s > _FASTEST_PACE * (trial.duration_s + LONGEST_LAG_S):
        raise InputError(
            f"its text takes about {needed_s:.0f} s to say, and it lasts {trial.duration_s:.1f} s"
        )
