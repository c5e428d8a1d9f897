"""Trials of text, each decoded by a fit that has seen neither it nor its alignment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_synth.core.model import Fit, Mask, Matrix, Rows
from bci_synth.decoding.decoder import Decoder
from bci_synth.decoding.linear.moving_regression import MOST_INPUTS
from bci_synth.decoding.network.model import blend_of
from bci_synth.decoding.output.detector import HoldingDetector
from bci_synth.decoding.output.pitch import SteadyPitch
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import Training
from bci_synth.settings import DecoderSettings, Settings
from bci_synth.tasks.choice import RUNNING_SPEECH
from bci_synth.tasks.speech.aligner import Aligner
from bci_synth.tasks.speech.labeller import SpeechLabeller
from calibration.alignment import STEP, Likeness, Template, align
from calibration.learnt_texts import texts_of, words_of
from calibration.pairing import Example
from calibration.text_score import common_frames, fits_in_window
from calibration.trials import to_frames

_LONGER_CONTEXTS = ((9, 0.03), (11, 0.06))  # lags, and the seconds between them
_MOST_INNER_TRIALS = 160
_MOST_INNER_TEXTS = 20
_LATEST_TRIALS = 50  # whose targets the decoders are compared on


class TextCandidate(NamedTuple):
    model: str
    lags: int
    lag_s: float


@dataclass(frozen=True, eq=False)
class TextProblem:
    """All that a fold needs. `labels` index `templates`."""

    examples: Sequence[Example]
    labels: Rows
    templates: Sequence[Template]
    space: TargetSpace
    settings: Settings
    usable: Mask | None
    models: Sequence[str]
    contexts: Sequence[tuple[int, float]]

    @cached_property
    def window(self) -> int:
        """The frames from each cue on that are scored."""
        return common_frames([len(e.clean) - onset_of(e) for e in self.examples])

    @cached_property
    def sound_space(self) -> TargetSpace:
        """The voice's own MELs, which no mapper has touched."""
        space = self.space
        return space if space.kind == "mel" else TargetSpace(space.voice, "mel", prosody=True)


class DecodedText(NamedTuple):
    """One trial's output, from its cue on. Texts were aligned to it afterwards."""

    output: Matrix  # (frames, coordinates)
    voiced: Mask  # (frames,) whether the gate was open
    fits: Matrix  # (texts,)
    aligned: Matrix  # (rows, coordinates): its own text
    rival: Matrix  # the same for a text that it was not
    target: Matrix  # what the microphone heard, or else `aligned`
    rest: Mask  # the gate in the frames before the cue
    sound: Matrix  # (frames, MELs and source): what `output` sounds like
    target_sound: Matrix  # (rows, the same): of the microphone, or else of the voice's own reading
    is_new: bool  # whether no training trial had its text


class DecodedFold(NamedTuple):
    chosen: TextCandidate
    weights: Matrix  # (features,): how much the output depends on each
    trials: list[DecodedText]
    blend: Mapping[str, float] | None


def onset_of(example: Example) -> int:
    return to_frames(example.trials[0].onset_s)


def affordable_contexts(decoder: DecoderSettings, features: int) -> list[tuple[int, float]]:
    longer = [each for each in _LONGER_CONTEXTS if features * (each[0] + 1) <= MOST_INPUTS // 2]
    return list(dict.fromkeys([(decoder.lags, decoder.lag_s), *longer]))


def decode_fold(problem: TextProblem, split: tuple[Rows, Rows]) -> DecodedFold:
    """Align, choose and fit on the training trials, as `calibrate` does; decode the others."""
    training, tested = split
    aligned = [_align(problem, training, *context) for context in problem.contexts]
    merits = [
        _inner_rank(problem, each[1].aligner, training) for each in aligned if len(aligned) > 1
    ]
    settings, labeller, labelled = aligned[int(np.argmax(merits or [0]))]
    fits = []
    for model in problem.models:
        decoder = RUNNING_SPEECH.decoder(settings.model_copy(update={"model": model}))
        fit = labeller.complete(decoder, labelled, decoder.fit(labelled), is_last=True)
        fits.append((_information(fit, labeller.aligner), fit, decoder))
    _, fit, decoder = max(fits, key=lambda each: each[0])
    features = problem.examples[0].features.shape[1]
    learnt = texts_of(problem.examples[index] for index in training)
    return DecodedFold(
        TextCandidate(fit.decoder, settings.lags, settings.lag_s),
        fit.model.input_weights().reshape(-1, features).sum(axis=0),
        [_decode(problem, fit, decoder, index, learnt) for index in tested],
        blend_of(fit.model),
    )


def _align(
    problem: TextProblem, training: Rows, lags: int, lag_s: float
) -> tuple[DecoderSettings, SpeechLabeller, Training]:
    decoder = problem.settings.decoder.model_copy(update={"lags": lags, "lag_s": lag_s})
    labeller = SpeechLabeller(
        problem.settings, problem.space, RUNNING_SPEECH.context(decoder), keep_all=True
    )
    labeller.use_only(problem.usable)
    labeller.start_from([problem.examples[index] for index in training])
    labelled = labeller.label(is_last=True)
    assert labelled is not None
    return decoder, labeller, labelled


def _inner_rank(problem: TextProblem, aligner: Aligner, training: Rows) -> float:
    """The share of other texts that a training trial's held-out output fits worse than its own."""
    aligner.decode_held_out()
    trials = aligner.trials[-_MOST_INNER_TRIALS:]
    labels = problem.labels[training][-_MOST_INNER_TRIALS:].tolist()
    likeness = Likeness.fit(
        np.concatenate([t.held_out for t in trials]), np.concatenate([t.aligned for t in trials])
    )
    texts = list(dict.fromkeys(labels[::-1]))[:_MOST_INNER_TEXTS]
    kept = {
        t: texts.index(label) for t, label in zip(trials, labels, strict=True) if label in texts
    }
    outputs = [trial.held_out[trial.first :].repeat(STEP, axis=0) for trial in kept]
    fits = fits_in_window(outputs, problem.window, [problem.templates[k] for k in texts], likeness)
    return float(np.mean([row < row[own] for row, own in zip(fits, kept.values(), strict=True)]))


def _information(fit: Fit, aligner: Aligner) -> float:
    """How much the fit's held-out output tells of the targets."""
    assert fit.speech
    targets = np.concatenate([trial.aligned for trial in aligner.kept[-_LATEST_TRIALS:]])
    return float(np.sum(np.log1p((targets @ fit.speech.likeness.signature).var(axis=0))))


def _decode(
    problem: TextProblem, fit: Fit, decoder: Decoder, index: int, learnt: set[str]
) -> DecodedText:
    assert fit.speech and fit.detector
    example, label, likeness = problem.examples[index], problem.labels[index], fit.speech.likeness
    onset = min(onset_of(example), len(example.clean) - 1)
    pitch = SteadyPitch(fit, problem.space.pitch, fit.speech.has_pitch)
    points = fit.model.predict(decoder.context.of(example.features))
    output = np.array([*map(pitch.step, points)])[onset:]
    windows = RUNNING_SPEECH.context(decoder.settings).of(example.features)
    voiced = HoldingDetector(fit.detector, warm_up_frames=0).process(windows)
    [fits] = fits_in_window([output], problem.window, problem.templates, likeness)
    own, other = problem.templates[label], problem.templates[label - 1]
    places, rival_places = (
        align(output[::STEP], template, likeness, len(own.values) // STEP)[0]
        for template in (own, other)
    )
    text, target = example.trials[0].text, own.at(places)
    target_sound = problem.sound_space.template(text, problem.settings.protocol.language).at(places)
    if example.trajectory is not None:
        target = target_sound = example.trajectory[onset::STEP]
    return DecodedText(
        output=output,
        voiced=voiced[onset:],
        fits=fits,
        aligned=own.at(places),
        rival=other.at(rival_places),
        target=target,
        rest=voiced[:onset],
        sound=problem.space.sound_of(output),
        target_sound=target_sound,
        is_new=words_of(text) not in learnt,
    )
