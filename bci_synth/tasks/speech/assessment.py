"""How well a finished session of text could be understood, from what it has stored."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_synth.core.model import Matrix
from bci_synth.decoding.targets import TargetSpace
from bci_synth.io.sessions.log import SessionLog
from bci_synth.tasks.speech.lateness import lateness_ms
from bci_synth.tasks.speech.phoneme_errors import count_phoneme_errors
from bci_synth.voices.listener import Listener, listener_is_installed, score_words
from calibration.given_sounds import list_of
from calibration.pairing import Example
from calibration.score import TrialResult
from calibration.trials import to_frames
from calibration.understanding import is_enough, judge_understanding
from calibration.verdict import Verdict
from corpora.errors import InputError

_AFTER_FRAMES = 30  # of a trial, in which its speech may still be heard
_MOST_RECOGNISED = 20

Scored = Sequence[tuple[TrialResult, SessionLog]]


def assess_session(
    scored: Scored, shows: Verdict, examples: Sequence[Example], space: TargetSpace, log: SessionLog
) -> dict[str, Any]:
    """The keys of its summary. `log` is of its last part, and `examples` are its decoder's."""
    new = [(result, part) for result, part in scored if not result.was_learnt]
    said = [(result.trial.text, _sound(result, part, space)) for result, part in new]
    language = log.settings.protocol.language
    counts = count_phoneme_errors(said, space.voice, language, examples)
    # A recogniser knows words, and would make some up for syllables.
    has_words = list_of([text for text, _ in said]) != "syllables"
    heard = _recognise(new, log) if has_words and is_enough(counts) else None
    # A syllable teaches far less than a sentence, so the advice goes by trials of this kind alone.
    kind = log.settings.protocol.traits.text_list
    alike = sum(list_of([example.trials[0].text]) == kind for example in examples)
    return {
        **judge_understanding(counts, shows, alike, (heard or {}).get("words_heard")),
        "recogniser": heard,
        "voice_late_ms": _lateness_ms(scored, examples, space, log),
    }


def _span(result: TrialResult) -> tuple[int, int]:
    return to_frames(result.trial.onset_s), to_frames(result.trial.end_s) + _AFTER_FRAMES


def _sound(result: TrialResult, part: SessionLog, space: TargetSpace) -> Matrix:
    """The decoder's own, with no assistance. It is silent where the voice was off."""
    frames = part.read_frames(*_span(result))
    sound = space.sound_of(frames["decoded"].astype(float))
    if part.settings.protocol.traits.feedback and not part.settings.protocol.silent:
        sound[frames["gain"] == 0, -2] = 0
    return sound


def _recognise(new: Scored, log: SessionLog) -> dict[str, Any] | None:
    """On the sound that the participant heard, where none of that was assistance."""
    model, voice, protocol = log.settings.monitor.listener, log.voice, log.settings.protocol
    unaided = [(result, part) for result, part in new if not result.assistance][-_MOST_RECOGNISED:]
    sounds = [part.read_sound(*_span(result)) / 2**15 for result, part in unaided]
    if model == "none" or not listener_is_installed() or not any(map(np.any, sounds)):
        return None
    texts, language = [result.trial.text for result, _ in unaided], protocol.language
    try:
        listener = Listener(model)
        guesses = [listener.hear(x, voice.rate_hz, language or voice.language) for x in sounds]
    except InputError as error:
        return {"model": model, "problem": str(error)}
    words = score_words(texts, guesses, language or voice.language).words_heard
    return {"model": model, "words_heard": words, "guesses": list(zip(texts, guesses, strict=True))}


def _lateness_ms(
    scored: Scored, examples: Sequence[Example], space: TargetSpace, log: SessionLog
) -> float | None:
    heard = {e.number: e for e in examples if e.trajectory is not None and not e.age}
    pairs = []
    for result, part in scored:
        example = heard.get(result.attempt)
        if part is log and example and example.trajectory is not None:
            spoken = example.trajectory[to_frames(example.trials[0].onset_s) :]
            pairs.append((_sound(result, part, space)[:, -2], spoken[:, -2]))
    return lateness_ms(pairs)
