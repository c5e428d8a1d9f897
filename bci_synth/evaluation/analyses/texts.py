"""The evaluation of trials of text: from recordings to its summary and its page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bci_synth.core.choices import DecoderName
from bci_synth.evaluation.analyses import text_sound
from bci_synth.evaluation.analyses.text_fold import (
    DecodedText,
    TextCandidate,
    TextProblem,
    affordable_contexts,
    classifier_accuracy,
    decode_fold,
)
from bci_synth.evaluation.inputs.cue_order import CueOrder
from bci_synth.evaluation.validation.cross_validation import Options
from bci_synth.evaluation.validation.executor import Executor
from bci_synth.evaluation.validation.session_scores import (
    SessionScore,
    describe_sessions,
    require_sessions_to_hold_out,
    score_sessions,
)
from bci_synth.io.playback import RecordingSource
from bci_synth.loop.offline.recordings import find_leak, plan_calibration, read_all
from bci_synth.loop.planning.parts import Part, session_numbers
from bci_synth.loop.planning.plan import Plan
from bci_synth.loop.summary import list_problems
from bci_synth.quality.contamination import check_contamination
from bci_synth.quality.microphone import choose_microphone, find_microphone
from bci_synth.tasks.speech.aligner import FEWEST_TRIALS
from bci_synth.voices.listener import Listener, listener_is_installed
from calibration.verdict import ChanceTest, Verdict, best_fits, judge, shuffle_test
from corpora.errors import InputError
from corpora.progress import Progress

_MOST_PLAYED = 20
_LEAST_VOICED = 0.5


@dataclass(frozen=True, eq=False)
class TextEvaluation:
    plans: Sequence[Plan]
    given: Mapping[str, Any]  # the settings that the user wrote, or a session brought
    problem: TextProblem
    held_out: Sequence[DecodedText]
    choices: Counter[TextCandidate]  # how many folds chose each
    test: ChanceTest
    shows: Verdict
    baseline: float | None
    leak: Mapping[str, Any]
    bad_channels: list[str]
    problems: list[dict[str, Any]]
    speech_voiced: float
    gated: bool  # false where the gate hardly opens: `played` is then as with a button held
    played: Sequence[text_sound.Played]
    words_heard: float | None
    heard: Sequence[str]
    notes: list[str]
    sessions: Sequence[SessionScore]  # where whole ones were held out
    findings: list[str]  # that come of having several
    heard_feedback: bool

    @property
    def winner(self) -> TextCandidate:
        return self.choices.most_common(1)[0][0]


def analyse_texts(
    parts: Sequence[Part],
    table: Mapping[str, Any],
    given: Mapping[str, Any],
    options: Options,
    listener: Path | str | None,
    executor: Executor,
    progress: Progress,
) -> TextEvaluation:
    """`table` holds the settings. What the user has `given` of them is not searched over."""
    plans = plan_calibration(parts, [part.recording for part in parts], None, table)
    leak = _worst_leak(parts, plans, progress)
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
    places = {
        result.attempt: (number, result.trial)
        for number, pipeline in enumerate(pipelines)
        for result in pipeline.experiment.own_results
    }
    part_of, numbers = np.array([places[e.number][0] for e in examples]), session_numbers(parts)
    session_of = np.array([numbers[parts[number].session] for number in part_of])
    order, names = CueOrder(problem.labels, part_of, session_of), list(numbers)
    folds = np.array_split(np.arange(len(examples)), min(options.folds, len(examples)))
    if options.hold_out == "sessions":
        require_sessions_to_hold_out(order, names, FEWEST_TRIALS)
        folds = list(order.sessions.values())
    decoded = list(executor.run("Aligning and decoding", decode_fold, problem, folds))
    held_out = [trial for _, trials in decoded for trial in trials]
    hits = best_fits([trial.fits for trial in held_out])
    shuffles, seed = options.permutations, options.seed
    test = shuffle_test(
        hits, problem.labels, cross_validated=True, seed=seed, shuffles=shuffles, part_of=part_of
    )
    options.announce(f"Held out: {test.score:.0%} of trials fit their own text best.")
    leaks, runs = bool(leak["found"]), bool(order.sessions_in_runs)
    shows, sessions = judge(test.p_value, orders=test.orders, runs=runs, leak=leaks), []
    if options.hold_out == "sessions":
        sessions = score_sessions(hits, order, names, leaks, shuffles, seed)

    speech_voiced = text_sound.speech_voiced(held_out)
    played, gated = [], speech_voiced >= _LEAST_VOICED
    for index in np.unique(np.linspace(0, len(examples) - 1, _MOST_PLAYED).astype(int)):
        plan, trial = plans[part_of[index]], places[examples[index].number][1]
        assert isinstance(plan.source, RecordingSource)
        name = plan.settings.input.microphone
        microphone = find_microphone(plan.source.recording, name) if name else None
        played.append(text_sound.play(space, held_out[index], trial, microphone, gated))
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
        plans, table, problem, held_out, Counter(chosen for chosen, _ in decoded), test, shows,
        classifier_accuracy(problem, folds), leak,
        sorted({name for pipeline in pipelines for name in pipeline.bad_channels}),
        list_problems([each for plan in plans for each in plan.left_out], results),
        speech_voiced, gated, played, words_heard, heard, notes, sessions,
        describe_sessions(sessions, order, names), any(part.heard_feedback for part in parts),
    )  # fmt: skip


def _worst_leak(parts: Sequence[Part], plans: Sequence[Plan], progress: Progress) -> dict[str, Any]:
    """Of the microphone that gives the targets; without one, of the voice that a session played."""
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
