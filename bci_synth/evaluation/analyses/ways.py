"""The ways from features to sound, side by side on the last fold of trials of text.

A network takes minutes to train, so the other folds, and the test against chance, stay linear.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bci_synth.decoding.network.mapper import LEAST_SPEECH_S
from bci_synth.decoding.targets import TargetSpace, is_audible
from bci_synth.evaluation.analyses.texts import DecodedTexts, TextAnalysis
from bci_synth.evaluation.validation.folds import Split
from bci_synth.settings import DecoderSettings
from bci_synth.tasks.choice import RUNNING_SPEECH
from bci_synth.tasks.speech.held_out import DecodedText, TextProblem, decode_fold
from calibration.alignment import STEP
from calibration.trials import FRAME_RATE_HZ


class Way(NamedTuple):
    decoder: DecoderSettings
    space: TargetSpace
    trials: Mapping[int, DecodedText]  # by example
    blend: Mapping[str, float] | None = None


def compare_ways(
    analysis: TextAnalysis, linear: DecodedTexts, asked: Mapping[str, Any]
) -> list[Way]:
    """From the linear winner up to the way that a calibration would take, which comes last.

    `asked` has that way's model and mapper. The list is empty where no network would be trained.
    """
    problem, split, fold = analysis.problem, analysis.folds[-1], linear.folds[-1]
    rows = sum(is_audible(linear.trials[index].aligned).sum() for index in split.training)
    if asked["mapper"] == "fixed" or STEP * rows / FRAME_RATE_HZ < LEAST_SPEECH_S:
        return []
    fixed = problem.settings.decoder.model_copy(update=fold.chosen._asdict())
    learnt = [fixed.model_copy(update={"mapper": "learnt"})]
    if asked["model"] == "network":
        learnt.append(learnt[0].model_copy(update={"model": "network", "targets": "mel"}))
    ways = list(analysis.executor.run("Training networks", _take_way, (problem, split), learnt))
    plain = Way(fixed, problem.space, dict(zip(split.tested.tolist(), fold.trials, strict=True)))
    return [plain, *ways] if ways[-1].blend else []


def whole_way(analysis: TextAnalysis, linear: DecodedTexts) -> Way:
    """The linear winner, with the trials of every fold."""
    problem = analysis.problem
    decoder = problem.settings.decoder.model_copy(update=linear.winner._asdict())
    return Way(decoder, problem.space, dict(enumerate(linear.trials)))


def _take_way(shared: tuple[TextProblem, Split], decoder: DecoderSettings) -> Way:
    problem, split = shared
    space = RUNNING_SPEECH.space(problem.space.voice, decoder)
    texts = dict.fromkeys(example.trials[0].text for example in problem.examples)
    own = replace(
        problem,
        settings=problem.settings.model_copy(update={"decoder": decoder}),
        space=space,
        templates=[space.template(text, problem.settings.protocol.language) for text in texts],
        models=[decoder.model],
        contexts=[(decoder.lags, decoder.lag_s)],
    )
    fold = decode_fold(own, split)
    return Way(
        decoder, space, dict(zip(split.tested.tolist(), fold.trials, strict=True)), fold.blend
    )
