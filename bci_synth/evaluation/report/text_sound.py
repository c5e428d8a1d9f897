"""How held-out trials of text sound, also to a speech recogniser."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import NDArray

from bci_synth.core.model import Matrix
from bci_synth.core.recording import RecordedStream
from bci_synth.decoding.targets import TargetSpace, is_audible
from bci_synth.evaluation.analyses.ways import Way
from bci_synth.evaluation.inputs.from_texts import TextInputs
from bci_synth.evaluation.report.listening import stoi_of
from bci_synth.io.playback import RecordingSource
from bci_synth.quality.microphone import find_microphone
from bci_synth.tasks.speech.held_out import DecodedText, onset_of
from bci_synth.tasks.speech.lateness import lateness_ms
from bci_synth.tasks.speech.phoneme_errors import count_phoneme_errors
from bci_synth.voices.listener import Listener, listener_is_installed, score_words
from bci_synth.voices.say import render
from calibration.alignment import STEP
from calibration.trials import Trial
from corpora.errors import InputError
from corpora.progress import Progress

_MOST_PLAYED = 20
_LEAST_VOICED = 0.5  # of the speech; under it the gate is taken to have failed


class Played(NamedTuple):
    """At the voice's rate."""

    text: str
    decoded: np.ndarray
    reference: np.ndarray  # the microphone's sound, or the voice's own reading


class Heard(NamedTuple):
    way: Way
    played: Sequence[Played]
    rate_hz: int
    speech_voiced: float  # the share of the audible targets in which the gate was open
    gated: bool  # false where the gate hardly opens: `played` is then as with a button held
    phoneme_errors: NDArray[np.intp]  # (trials, 2), of those whose text was new to their fit
    late_ms: float | None  # after the microphone
    words: float | None = None  # the share that a recogniser gets
    transcripts: Sequence[str] = ()
    notes: Sequence[str] = ()

    def stoi(self) -> float:
        decoded = np.concatenate([each.decoded for each in self.played])
        reference = np.concatenate([each.reference for each in self.played])
        return stoi_of(reference, decoded, self.rate_hz)


def hear(
    inputs: TextInputs, ways: Sequence[Way], listener: Path | str | None, progress: Progress
) -> list[Heard]:
    """Some trials of each way, evenly spread. `listener` is asked if it is installed."""
    heard = [_play_some(inputs, way) for way in ways]
    if not (listener and listener_is_installed()):
        return heard
    progress("Recognising", 0, len(heard))
    language = inputs.problem.settings.protocol.language or inputs.problem.space.voice.language
    try:
        recogniser = Listener(listener)
        for index, each in enumerate(heard):
            transcripts = [
                recogniser.hear(one.decoded, each.rate_hz, language) for one in each.played
            ]
            words = score_words([one.text for one in each.played], transcripts, language)
            heard[index] = each._replace(words=words.words_heard, transcripts=transcripts)
            progress("Recognising", index + 1, len(heard))
    except InputError as error:
        heard[-1] = heard[-1]._replace(notes=[f"The recogniser was not asked: {error}"])
    return heard


def _play_some(inputs: TextInputs, way: Way) -> Heard:
    trials, played = way.trials, []
    is_open = np.concatenate([t.voiced[::STEP][is_audible(t.target)] for t in trials.values()])
    voiced = float(is_open.mean()) if len(is_open) else 0.0
    gated = voiced >= _LEAST_VOICED
    places = np.unique(np.linspace(0, len(trials) - 1, _MOST_PLAYED).astype(int))
    for index in np.take(list(trials), places):
        plan = inputs.plans[int(inputs.order.part_of[index])]
        assert isinstance(plan.source, RecordingSource)
        name = plan.settings.input.microphone
        microphone = find_microphone(plan.source.recording, name) if name else None
        space = inputs.problem.sound_space
        played.append(_play(space, trials[index], inputs.trials[index], microphone, gated))
    problem, said, loudnesses = inputs.problem, [], []
    for index, held_out in trials.items():
        example, sound = problem.examples[index], _gated(held_out, gated)
        if held_out.is_new:
            said.append((example.trials[0].text, sound))
        if example.trajectory is not None:
            loudnesses.append((sound[:, -2], example.trajectory[onset_of(example) :, -2]))
    voice, language = way.space.voice, problem.settings.protocol.language
    errors = count_phoneme_errors(said, voice, language, problem.examples)
    return Heard(way, played, voice.rate_hz, voiced, gated, errors, lateness_ms(loudnesses))


def _gated(held_out: DecodedText, gated: bool) -> Matrix:
    sound = held_out.sound.copy()
    sound[:, -2] *= held_out.voiced if gated else 1
    return sound


def _play(
    space: TargetSpace,
    held_out: DecodedText,
    trial: Trial,
    microphone: RecordedStream | None,
    gated: bool,
) -> Played:
    voice = space.voice
    decoded = render(voice, space.speech(_gated(held_out, gated)))
    if microphone is None:
        target = space.speech(held_out.target_sound.repeat(STEP, axis=0))
        return Played(trial.text, decoded, render(voice, target))
    rate_hz = microphone.info.rate_hz
    start = round(trial.onset_s * rate_hz)
    stop = start + round(len(decoded) * rate_hz / voice.rate_hz)
    sound = np.nan_to_num(microphone.read(start, stop)[:, 0])
    sound = soxr.resample(sound - sound.mean(), rate_hz, voice.rate_hz)
    sound = np.pad(sound, (0, len(decoded)))[: len(decoded)]
    return Played(trial.text, decoded, 0.5 * sound / (np.abs(sound).max() or 1))
