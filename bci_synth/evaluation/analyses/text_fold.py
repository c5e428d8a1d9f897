"""Trials of text, each decoded by a fit that has seen neither it nor its alignment."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.choices import DecoderName
from bci_synth.core.model import Fit, Matrix
from bci_synth.decoding.context import window_means
from bci_synth.decoding.decoder import Usable
from bci_synth.decoding.linear.model import add_lags
from bci_synth.decoding.linear.moving_regression import MOST_INPUTS
from bci_synth.decoding.linear.sums import FOLDS
from bci_synth.decoding.output.detector import SpeechGate
from bci_synth.decoding.targets import TargetSpace
from bci_synth.evaluation.analyses.baseline import shrinkage_lda
from bci_synth.settings import DecoderSettings
from bci_synth.tasks.speech.aligner import MOST_PASSES, SpeechAlignment
from bci_synth.tasks.speech.fitting import speech_fit
from bci_synth.tasks.speech.spoken_trial import SpokenTrial
from calibration.alignment import STEP, Likeness, Template, align
from calibration.pairing import Example
from calibration.text_score import common_frames, fits_in_window
from calibration.trials import to_frames

_LONGER_CONTEXTS = ((9, 0.03), (11, 0.06))  # lags, and the seconds between them
_MOST_INNER_TRIALS = 160
_MOST_INNER_TEXTS = 20
_BINS = 10


class TextCandidate(NamedTuple):
    model: DecoderName
    lags: int
    lag_s: float


@dataclass(frozen=True, eq=False)
class TextProblem:
    """All that a fold needs. `labels` index `templates`."""

    examples: Sequence[Example]
    labels: NDArray[np.intp]
    templates: Sequence[Template]
    space: TargetSpace
    decoder: DecoderSettings
    usable: Usable
    models: Sequence[DecoderName]
    contexts: Sequence[tuple[int, float]]

    @property
    def window(self) -> int:
        """The frames from each cue on that are scored."""
        return common_frames([len(e.clean) - onset_of(e) for e in self.examples])


class DecodedText(NamedTuple):
    """One trial's output, from its cue on. Targets of text were aligned to it afterwards."""

    output: Matrix  # (frames, coordinates)
    voiced: NDArray[np.bool_]  # (frames,) whether the gate was open
    fits: Matrix  # (texts,)
    target: Matrix  # (rows, coordinates)
    other_target: Matrix  # the same for a text that it was not
    rest: NDArray[np.bool_]  # the gate in the frames before the cue


def onset_of(example: Example) -> int:
    return to_frames(example.trials[0].onset_s)


def affordable_contexts(decoder: DecoderSettings, features: int) -> list[tuple[int, float]]:
    longer = [each for each in _LONGER_CONTEXTS if features * (each[0] + 1) <= MOST_INPUTS // 2]
    return list(dict.fromkeys([(decoder.lags, decoder.lag_s), *longer]))


def decode_fold(
    problem: TextProblem, tested: NDArray[np.intp]
) -> tuple[TextCandidate, list[DecodedText]]:
    """Align, choose and fit without the `tested` trials, then decode them."""
    training = np.setdiff1d(np.arange(len(problem.examples)), tested)
    alignments = list(_alignments(problem, training))
    merits = [
        _inner_rank(problem, each, training) if len(alignments) > 1 else 0 for each in alignments
    ]
    alignment, fits = alignments[int(np.argmax(merits))], []
    for model in problem.models:
        alignment.settings = alignment.settings.model_copy(update={"model": model})
        fits.append(speech_fit(alignment))
    fit = max(fits, key=lambda each: _information(each, alignment))
    chosen = TextCandidate(fit.decoder, alignment.settings.lags, alignment.settings.lag_s)
    return chosen, [_decode(problem, fit, chosen, index) for index in tested]


def _alignments(problem: TextProblem, training: NDArray[np.intp]) -> Iterator[SpeechAlignment]:
    for lags, lag_s in problem.contexts:
        decoder = problem.decoder.model_copy(update={"lags": lags, "lag_s": lag_s})
        alignment = SpeechAlignment(decoder, problem.space)
        alignment.trials = [
            SpokenTrial(
                problem.examples[index], problem.templates[problem.labels[index]], k % FOLDS
            )
            for k, index in enumerate(training)
        ]
        alignment.settle(problem.usable, MOST_PASSES)
        yield alignment


def _inner_rank(
    problem: TextProblem, alignment: SpeechAlignment, training: NDArray[np.intp]
) -> float:
    """The share of other texts that a training trial's held-out output fits worse than its own."""
    alignment.finish()
    trials, labels = (
        alignment.trials[-_MOST_INNER_TRIALS:],
        problem.labels[training][-_MOST_INNER_TRIALS:],
    )
    likeness = Likeness.fit(
        *(np.concatenate(x) for x in zip(*((t.held_out, t.aligned) for t in trials), strict=True))
    )
    texts = list(dict.fromkeys(labels[::-1].tolist()))[:_MOST_INNER_TEXTS]
    kept = [
        (trial, texts.index(label))
        for trial, label in zip(trials, labels, strict=True)
        if label in texts
    ]
    outputs = [trial.held_out[trial.first :].repeat(STEP, axis=0) for trial, _ in kept]
    fits = fits_in_window(outputs, problem.window, [problem.templates[k] for k in texts], likeness)
    return float(np.mean([row < row[own] for row, (_, own) in zip(fits, kept, strict=True)]))


def _information(fit: Fit, alignment: SpeechAlignment) -> float:
    assert fit.speech
    targets = np.concatenate([trial.aligned for trial in alignment.kept[-50:]])
    return float(np.sum(np.log1p((targets @ fit.speech.likeness.signature).var(axis=0))))


def _decode(problem: TextProblem, fit: Fit, chosen: TextCandidate, index: int) -> DecodedText:
    assert fit.speech and fit.detector
    example, step, likeness = problem.examples[index], to_frames(chosen.lag_s), fit.speech.likeness
    inputs = add_lags(window_means(example.features, step), chosen.lags, step)
    onset = min(onset_of(example), len(inputs) - 1)
    output, voiced = (
        fit.model.predict(inputs)[onset:],
        SpeechGate(fit.detector, warm_up_frames=0).process(inputs),
    )
    [fits] = fits_in_window([output], problem.window, problem.templates, likeness)
    label = problem.labels[index]
    own, other = (
        template.at(
            align(output[::STEP], template, likeness, len(problem.templates[label].values) // STEP)[
                0
            ]
        )
        for template in (problem.templates[label], problem.templates[label - 1])
    )
    if example.trajectory is not None:
        own = example.trajectory[onset::STEP]
    return DecodedText(output, voiced[onset:], fits, own, other, voiced[:onset])


def classifier_accuracy(problem: TextProblem, folds: Sequence[NDArray[np.intp]]) -> float | None:
    """Of shrinkage LDA on ten bins of the scored window. None unless the texts are repeated."""
    if np.bincount(problem.labels).min() < 4:
        return None
    windows = [
        e.features[np.minimum(onset_of(e) + np.arange(problem.window), len(e.clean) - 1)]
        for e in problem.examples
    ]
    bins = max(min(_BINS, problem.window, MOST_INPUTS // windows[0].shape[1]), 1)
    x = np.array(
        [np.concatenate([b.mean(axis=0) for b in np.array_split(w, bins)]) for w in windows]
    )
    right = 0
    for tested in folds:
        training = np.setdiff1d(np.arange(len(x)), tested)
        if not 1 < len(set(problem.labels[training])) < len(training):
            return None
        lda = shrinkage_lda(problem.labels[training])
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a rare text
            lda.fit(x[training], problem.labels[training])
        right += np.sum(lda.predict(x[tested]) == problem.labels[tested])
    return float(right / len(x))
