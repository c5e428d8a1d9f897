"""The evaluation of trials of text: from recordings to its summary and its page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.choices import DecoderName
from bci_synth.decoding.speech_alignment import FEWEST_TRIALS
from bci_synth.evaluation import text_sound
from bci_synth.evaluation.analysis import Options
from bci_synth.evaluation.sweep import Sweep
from bci_synth.evaluation.texts import (
    HeldOut,
    TextCandidate,
    TextProblem,
    affordable_contexts,
    classifier_accuracy,
    decode_fold,
)
from bci_synth.io.playback import RecordingSource
from bci_synth.loop.from_recordings import find_leak, read_all
from bci_synth.loop.plan import Plan
from bci_synth.loop.summary import list_problems
from bci_synth.quality.microphone import find_microphone
from bci_synth.voices.listener import Listener, listener_is_installed
from calibration.cue_order import in_runs
from calibration.verdict import ChanceTest, Verdict, best_fits, judge, shuffle_test
from corpora.errors import InputError
from corpora.progress import Progress

_MOST_PLAYED = 20


@dataclass(frozen=True, eq=False)
class TextEvaluation:
    plans: Sequence[Plan]
    problem: TextProblem
    held_out: Sequence[HeldOut]
    choices: Counter[TextCandidate]  # how many folds chose each
    test: ChanceTest
    shows: Verdict
    baseline: float | None
    leak: Mapping[str, Any]
    bad_channels: list[str]
    problems: list[dict[str, Any]]
    played: Sequence[text_sound.Played]
    words_heard: float | None
    heard: Sequence[str]
    notes: list[str]

    @property
    def winner(self) -> TextCandidate:
        return self.choices.most_common(1)[0][0]


def analyse_texts(
    plans: Sequence[Plan],
    given: Mapping[str, Any],
    options: Options,
    listener: Path | str | None,
    sweep: Sweep,
    progress: Progress,
) -> TextEvaluation:
    """`given` is what the user set, which is then not searched over."""
    leak = find_leak(plans, progress)
    pipelines, trainer = read_all(plans, progress)
    settings, space, examples = plans[0].settings, pipelines[0].targets, trainer.examples
    texts = list(dict.fromkeys(example.trials[0].text for example in examples))
    if len(texts) < 2 or len(examples) < 2 * FEWEST_TRIALS:
        raise InputError(
            f"Evaluation needs {2 * FEWEST_TRIALS} usable trials of at least two texts, but there "
            f"are {len(examples)} of {len(texts)}. Check that their times are in seconds."
        )
    asked, decoder = given.get("decoder", {}), settings.decoder
    is_set = asked.get("running_speech") is not False
    models: list[DecoderName] = (
        [decoder.model] if is_set and "model" in asked else ["ridge", "kalman"]
    )
    contexts = affordable_contexts(decoder, examples[0].features.shape[1])
    problem = TextProblem(
        examples,
        np.array([texts.index(example.trials[0].text) for example in examples]),
        [space.template(text, settings.protocol.language) for text in texts],
        space,
        decoder,
        pipelines[-1].extractor.usable,
        models,
        contexts[:1] if is_set and {"lags", "lag_s"} & set(asked) else contexts,
    )
    folds = np.array_split(np.arange(len(examples)), min(options.folds, len(examples)))
    decoded = list(sweep.run("Aligning and decoding", decode_fold, problem, folds))
    held_out = [trial for _, trials in decoded for trial in trials]
    hits = best_fits([trial.fits for trial in held_out])
    test = shuffle_test(hits, problem.labels, cross_validated=True, seed=options.seed)
    options.announce(f"Held out: {test.score:.0%} of trials fit their own text best.")
    shows = judge(
        test.p_value, orders=test.orders, runs=in_runs(problem.labels), leak=bool(leak["found"])
    )

    places = {
        result.attempt: (plan, result.trial)
        for plan, pipeline in zip(plans, pipelines, strict=True)
        for result in pipeline.experiment.own_results
    }
    played = []
    for index in np.unique(np.linspace(0, len(examples) - 1, _MOST_PLAYED).astype(int)):
        plan, trial = places[examples[index].number]
        assert isinstance(plan.source, RecordingSource)
        name = plan.settings.input.microphone
        microphone = find_microphone(plan.source.recording, name) if name else None
        played.append(text_sound.play(space, held_out[index], trial, microphone))
    notes = list(dict.fromkeys(note for plan in plans for note in plan.notes))
    words_heard, heard = None, list[str]()
    if listener and listener_is_installed():
        progress("Recognising", 0, 1)
        language = settings.protocol.language or space.voice.language
        try:
            words_heard, heard = text_sound.recognise(
                Listener(listener), played, space.voice.rate_hz, language
            )
        except InputError as error:
            notes.append(f"The recogniser was not asked: {error}")
        progress("Recognising", 1, 1)
    results = [result for pipeline in pipelines for result in pipeline.experiment.own_results]
    return TextEvaluation(
        plans, problem, held_out, Counter(chosen for chosen, _ in decoded), test, shows,
        classifier_accuracy(problem, folds), leak,
        sorted({name for pipeline in pipelines for name in pipeline.bad_channels}),
        list_problems([each for plan in plans for each in plan.left_out], results),
        played, words_heard, heard, notes,
    )  # fmt: skip
