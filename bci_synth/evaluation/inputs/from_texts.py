"""Recordings with trials of text, taken through the loop's own pipeline to examples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_synth.core.own_code import is_own
from bci_synth.decoding.linear.decoder import filtering_decoders
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.inputs.features_and_trials import FeatureNames
from bci_synth.evaluation.inputs.request import Provenance
from bci_synth.loop.offline.recordings import find_leak, plan_calibration, read_all
from bci_synth.loop.planning.parts import Part, session_numbers
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.summary import list_problems
from bci_synth.quality.contamination import check_contamination
from bci_synth.quality.microphone import choose_microphone, find_microphone
from bci_synth.tasks.speech.aligner import FEWEST_TRIALS
from bci_synth.tasks.speech.held_out import TextProblem, affordable_contexts
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress


@dataclass(frozen=True, eq=False)
class TextInputs:
    plans: Sequence[Plan]
    problem: TextProblem
    trials: Sequence[Trial]  # each example's, on the clock of its own recording
    order: CueOrder
    sessions: Sequence[str]  # their names
    problems: list[dict[str, Any]]  # of the trials that were left out
    provenance: Provenance


def read_texts(
    parts: Sequence[Part], table: Mapping[str, Any], given: Mapping[str, Any], progress: Progress
) -> TextInputs:
    """`table` holds the settings. What the user has `given` of them is not searched over."""
    plans = plan_calibration(parts, [part.recording for part in parts], None, table)
    leak = _worst_leak(parts, plans, progress)
    pipelines, trainer = read_all(plans, progress)
    news = trainer.news()  # of trials that cannot be learnt from
    for pipeline in pipelines:
        pipeline.amend(news)
    settings, space, examples = plans[0].settings, pipelines[0].targets, trainer.examples
    texts = list(dict.fromkeys(example.trials[0].text for example in examples))
    if len(texts) < 2 or len(examples) < 2 * FEWEST_TRIALS:
        raise InputError(
            f"Evaluation needs {2 * FEWEST_TRIALS} usable trials of at least two texts, but there "
            f"are {len(examples)} of {len(texts)}. Check that their times are in seconds."
        )
    asked, extractor = given.get("decoder", {}), pipelines[-1].extractor
    linear = filtering_decoders()
    contexts = affordable_contexts(settings.decoder, len(extractor.features))
    keeps_context = {"lags", "lag_s"} & set(asked) or is_own(settings.decoder.model)
    problem = TextProblem(
        examples,
        labels=np.array([texts.index(example.trials[0].text) for example in examples]),
        templates=[space.template(text, settings.protocol.language) for text in texts],
        space=space,
        settings=settings,
        usable=extractor.usable,
        models=linear
        if settings.decoder.model in linear and "model" not in asked
        else [settings.decoder.model],
        contexts=contexts[:1] if keeps_context else contexts,
    )
    results = {
        result.attempt: (number, result)
        for number, pipeline in enumerate(pipelines)
        for result in pipeline.experiment.own_results
    }
    part_of, numbers = np.array([results[e.number][0] for e in examples]), session_numbers(parts)
    channels, bands = zip(*((f.channel, f.band) for f in extractor.features), strict=True)
    provenance = Provenance(
        name=", ".join(plan.source.name for plan in plans),
        simulated=any(plan.source.simulated for plan in plans),
        features=FeatureNames(channels, bands, extractor.usable),
        positions_mm=parts[-1].recording.positions_mm,
        bad_channels=sorted({name for pipeline in pipelines for name in pipeline.bad_channels}),
        contamination=leak,
        heard_feedback=any(part.heard_feedback for part in parts),
    )
    left_out = [each for plan in plans for each in plan.left_out]
    return TextInputs(
        plans,
        problem,
        trials=[results[example.number][1].trial for example in examples],
        order=CueOrder(
            problem.labels, part_of, np.array([numbers[parts[k].session] for k in part_of])
        ),
        sessions=list(numbers),
        problems=list_problems(left_out, [result for _, result in results.values()]),
        provenance=provenance,
    )


def _worst_leak(parts: Sequence[Part], plans: Sequence[Plan], progress: Progress) -> dict[str, Any]:
    """Of every microphone; without one, of the voice that a session played."""
    leak, played = find_leak(plans, progress), []
    for part, plan in zip(parts, plans, strict=True):
        if part.folder and part.had_sound and not plan.settings.input.microphone:
            progress("Testing for contamination", 0, 1)
            name = choose_microphone(part.folder, part.recording, None)
            sound = find_microphone(part.recording, name)
            if sound and (check := check_contamination(part.recording, sound)):
                played.append(check.summary())
            progress("Testing for contamination", 1, 1)
    tested = [each for each in (leak, *played) if each["found"] is not None]
    return min(tested, key=lambda each: (not each["found"], each["p_value"]), default=leak)
