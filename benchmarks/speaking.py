"""The words of new sentences, from a made-up cortex that shares no code with the simulator.

It needs the `synthetic` and `listener` extras, and what real_speaker.py names.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.free_speech import calibrate, measure, speak_freely
from benchmarks.real_speaker import prompts
from benchmarks.sentence_participant import (
    NEW_SENTENCES,
    SOUND_HZ,
    Participant,
    read_aloud,
    session,
)
from calibration.text_lists import built_in_list, read_text_list

SEED, SPREAD = 100, 0.3
_NEW_PROMPTS = 30


def calibration_sentences():
    return read_text_list(built_in_list("sentences", "en"))[:175]


def piper_session(texts, cache, random):
    return session(texts, read_aloud(texts, cache), random)


def recordings(taught, tested, random, microphone):
    """The calibration and its trials, and the new speech and its trials."""
    (trials, sound, _), (new_trials, new_sound, _) = taught, tested
    participant = Participant(SEED, SPREAD, sound[: 100 * SOUND_HZ])
    recording = participant.record(sound, random, microphone=microphone)
    return recording, trials, participant.record(new_sound, random), new_trials


def synthetic_speaker(cache):
    random = np.random.default_rng(SEED)
    taught = piper_session(calibration_sentences(), cache, random)
    return recordings(taught, piper_session(NEW_SENTENCES, cache, random), random, True)


def real_speaker():
    """Her last prompts are the new ones."""
    random = np.random.default_rng(SEED)
    texts, sounds = zip(*prompts(words=(4, 14)), strict=True)
    taught = session(texts[:-_NEW_PROMPTS], sounds[:-_NEW_PROMPTS], random)
    tested = session(texts[-_NEW_PROMPTS:], sounds[-_NEW_PROMPTS:], random)
    return recordings(taught, tested, random, False)


def table():
    with tempfile.TemporaryDirectory() as scratch:
        synthetic = synthetic_speaker(Path(scratch, "speech"))
        cases = [
            ("Piper", "a microphone", "MIC", synthetic),
            ("Piper", "the text", "none", synthetic),
            ("A real speaker", "the text", "none", real_speaker()),
        ]
        for number, (*_, microphone, (recording, trials, new, _)) in enumerate(cases):
            for mapper in ("learnt", "fixed"):
                folder = Path(scratch, f"{number}-{mapper}")
                changes = {"input": {"microphone": microphone}, "decoder": {"mapper": mapper}}
                calibrate(recording, trials, changes | {"voice": "english"}, folder / "decoder")
                speak_freely(new, folder)
        rows = []
        # The recogniser comes last, as PyTorch's threads do not survive a calibration's fork.
        for number, (speaker, source, _, (*_, new_trials)) in enumerate(cases):
            learnt = measure(Path(scratch, f"{number}-learnt"), new_trials)
            fixed = measure(Path(scratch, f"{number}-fixed"), new_trials)
            rows.append(
                {
                    "The cortex follows": speaker,
                    "Targets from": source,
                    "Words": f"{learnt.words:.0%}",
                    "Phoneme error": f"{learnt.phoneme_error:.0%}",
                    "Words, `--mapper fixed`": f"{fixed.words:.0%}",
                }
            )
    return rows
