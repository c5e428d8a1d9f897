"""A held phoneme among trials of text: an utterance with constant targets and known timing."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from typing_extensions import override

from bci_synth.core.model import Matrix
from bci_synth.decoding.targets import TargetSpace
from bci_synth.tasks.speech.spoken_trial import SpokenTrial
from calibration.alignment import SILENT, STEP, Likeness, Template
from calibration.given_sounds import held_text, kind_of
from calibration.pairing import Example
from calibration.short_trials import LONGEST_LAG_S, is_short
from calibration.trials import Trial, to_frames
from corpora.acoustics.analysis import mel_power
from corpora.acoustics.loudness import loudness_of
from corpora.readers.labels import Segment

# The phoneme begins at some time within this margin of its cue, so that stretch is not learnt from.
_MARGIN_S = LONGEST_LAG_S


class HeldTrial(SpokenTrial):
    """It is never aligned, so it can teach a first fit before any text has been."""

    @override
    def stretch(self) -> None:
        self.is_aligned = True
        begins = self.first + to_frames(_MARGIN_S / 2) // STEP
        self.places = np.where(np.arange(len(self.clean)) < begins, SILENT, 0.0)

    @override
    def fit_of(
        self, template: Template, likeness: Likeness, phones: Mapping[str, Matrix] | None = None
    ) -> tuple[Matrix, float]:
        return self.places[self.first :], 0.0


def as_utterance(trial: Trial) -> Trial:
    return trial if trial.text else replace(trial, phoneme="", text=held_text(trial.phoneme))


def as_utterances(example: Example) -> Iterator[Example]:
    """An example of held phonemes as one example of text for each, as `calibrate` makes them."""
    starts = [0, *(to_frames(trial.onset_s) for trial in example.trials[1:])]
    for trial, start, stop in zip(example.trials, starts, [*starts[1:], None], strict=True):
        own = replace(trial, onset_s=0.0) if start else trial
        yield replace(
            example,
            features=example.features[start:stop],
            clean=example.clean[start:stop],
            trials=(as_utterance(own),),
        )


def spoken_trial(
    example: Example, space: TargetSpace, language: str | None, fold: int
) -> SpokenTrial:
    """A phoneme that is too brief for the margin is aligned like any text."""
    [trial] = example.trials
    template = space.template(trial.text, language)
    is_brief = is_short(trial.duration_s, (_MARGIN_S, 0.0))
    if kind_of(trial.text) != "held" or is_brief or example.trajectory is not None:
        return SpokenTrial(example, template, fold)
    return HeldTrial(_without_edges(example), _steady(template.phones[0].label, space), fold)


def _without_edges(example: Example) -> Example:
    [trial] = example.trials
    onset, end = to_frames(trial.onset_s), to_frames(trial.end_s)
    clean = example.clean[:end].copy()
    clean[onset : onset + to_frames(_MARGIN_S)] = False
    return replace(example, features=example.features[:end], clean=clean)


def _steady(phoneme: str, space: TargetSpace) -> Template:
    """As loud as the phoneme is in the voice's running speech."""
    point, voice = space.by_phoneme[phoneme].copy(), space.voice
    point[space.loudness] = loudness_of(mel_power(voice.mel, voice.alpha))[voice.index(phoneme)]
    whole = (Segment(0.0, 0.01, phoneme),)
    return Template(point[None], space.rest, whole, whole)
