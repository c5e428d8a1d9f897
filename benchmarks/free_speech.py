"""Calibrates a participant, lets them say new sentences freely, and measures what comes out."""

import functools
import json
import resource
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci_synth import calibrate_decoder, open_session, run_session
from bci_synth.io.decoders import load_decoder
from bci_synth.tasks.choice import RUNNING_SPEECH
from bci_synth.tasks.speech.phoneme_errors import count_phoneme_errors
from bci_synth.voices.listener import Listener, score_words
from calibration.trials import to_frames
from corpora.phonetics.intonation import rises

AFTER_S = 0.3  # of a trial, in which its speech may still be heard
FREE = {
    "protocol": {"kind": "free"},
    "monitor": {"contamination": "off"},
    "session": {"save_raw": False},
}
listener = functools.cache(Listener)


class Spoken(NamedTuple):
    words: float
    phoneme_error: float
    rest_voiced: float  # between the trials
    question_rise: float  # semitones, at the end of questions above the end of the others

    def __str__(self):
        return (
            f"{self.words:.0%} of words; {self.phoneme_error:.0%} phoneme error; "
            f"{self.rest_voiced:.1%} of rest voiced"
        )


class Cost(NamedTuple):
    cpu_s: float
    gigabytes: float


def everyday_sentences(language):
    lines = Path(__file__).with_name("everyday_sentences.tsv").read_text("utf-8").splitlines()
    return [line.split("\t")[1] for line in lines if line.startswith(language)]


def calibrate(recording, trials, changes, out):
    """In a process of its own. Its memory includes the recording, if that is in memory."""

    def work(pipe):
        calibrate_decoder(recording, trials, None, changes, out=out)
        usage = resource.getrusage(resource.RUSAGE_SELF)
        pipe.send(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6))

    context = get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=work, args=(theirs,))
    process.start()
    theirs.close()
    cost = ours.recv()
    process.join()
    return cost


def speak_freely(recording, folder):
    """With `folder`'s decoder, in a run that is told of no trials."""
    unmarked = replace(recording, markers=())
    run_session(
        None, FREE, recording=unmarked, decoder=folder / "decoder", paced=False, out=folder / "run"
    )


def cut(sound, rate_hz, trials):
    return [
        sound[round(t.onset_s * rate_hz) : round((t.end_s + AFTER_S) * rate_hz)] for t in trials
    ]


def words_heard(texts, clips, rate_hz, language):
    heard = [listener().hear(clip, rate_hz, language) for clip in clips]
    return score_words(texts, heard, language).words_heard


def measure(folder, trials):
    """What `speak_freely` said in these trials. The recogniser's words are kept in the folder."""
    ran, texts = open_session(folder / "run"), [trial.text for trial in trials]
    voice, voiced = ran.voice, ran.frames["gain"] > 0
    if not (kept := folder / "words.json").exists():
        clips = cut(ran.sound() / 2**15, voice.rate_hz, trials)
        kept.write_text(json.dumps(words_heard(texts, clips, voice.rate_hz, voice.language)))
    sound = RUNNING_SPEECH.space(voice, ran.settings.decoder).sound_of(ran.frames["decoded"])
    sound[~voiced, -2] = 0
    said = list(zip(texts, cut(sound, 100, trials), strict=True))
    examples = load_decoder(folder / "decoder").examples
    errors, phonemes = count_phoneme_errors(said, voice, None, examples).sum(axis=0)
    rest = np.arange(len(voiced)) >= to_frames(trials[0].onset_s)
    for trial in trials:
        rest[to_frames(trial.onset_s) : to_frames(trial.end_s + AFTER_S)] = False
    return Spoken(json.loads(kept.read_text()), errors / phonemes, voiced[rest].mean(), _rise(said))


def _rise(said):
    ends = {True: [], False: []}
    for text, sound in said:
        if len(pitch := sound[(sound[:, -2] > 0.5) & (sound[:, -3] > 0.5), -1]) > 15:
            ends[rises(text)].append(pitch[-15:].mean())
    return np.mean(ends[True]) - np.mean(ends[False]) if all(ends.values()) else np.nan
