"""The words that a recogniser gets when a voice reads sentences that are in no corpus.

It needs the `listener` and `synthetic` extras, and what real_speaker.py names.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr

from benchmarks import real_speaker
from benchmarks.free_speech import everyday_sentences, words_heard
from corpora.synthetic.piper import write_piper_speech

OWN_S = 20 * 60


def command(*arguments):
    subprocess.run([sys.executable, "-m", "bci_synth", *arguments], check=True, capture_output=True)


def words(voice, language="en"):
    """Each sentence is recognised alone, so that none helps with the next."""
    texts, sounds = everyday_sentences(language), []
    for text in texts:
        with tempfile.TemporaryDirectory() as out:
            command("voice", "say", "--voice", voice, "--text", text, "--out", out)
            sound, rate_hz = soundfile.read(Path(out, "speech.wav"))
        sounds.append(sound)
    return words_heard(texts, sounds, rate_hz, language)


def piper_items(folder):
    write_piper_speech(folder, "en_US-john-medium", {})
    items = []
    for line in (folder / "transcription.txt").read_text("utf-8").splitlines():
        name, text = line.split("\t")
        sound, rate_hz = soundfile.read(folder / f"{name}.wav", dtype="float32")
        items.append((text, sound))
    return items, rate_hz


def write_items(corpus, items, rate_hz):
    for number, (text, sound) in enumerate(items):
        soundfile.write(corpus / f"{number}.flac", sound, rate_hz)
        (corpus / f"{number}.txt").write_text(text, "utf-8")


def write_long(corpus, items, rate_hz):
    """Stereo at 44.1 kHz, noise 35 dB down. One sentence in 40 is unread, and one unwritten."""
    sound = np.concatenate([x[1] for n, x in enumerate(items) if n % 40 != 20])
    written = [x[0] for n, x in enumerate(items) if n % 40 != 0]
    sound += np.random.default_rng(0).normal(0, sound.std() / 56, len(sound))
    sound = soxr.resample(sound, rate_hz, 44100)
    with soundfile.SoundFile(corpus / "story.mp3", "w", 44100, 2) as file:
        for block in np.array_split(sound, 1000):
            file.write(np.c_[block, block])
    (corpus / "story.txt").write_text("\n".join(written), "utf-8")


def built(folder, write, items, rate_hz):
    """The voice from the first 20 minutes of these texts and sounds."""
    ends_s = np.cumsum([len(sound) for _, sound in items]) / rate_hz
    (corpus := folder / "corpus").mkdir(parents=True)
    write(corpus, items[: np.count_nonzero(ends_s <= OWN_S)], rate_hz)
    command("voice", "build", corpus, "--listener", "none", "--out", folder / "voice")
    return folder / "voice"


def table():
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        piper = piper_items(scratch / "piper")
        real = list(real_speaker.prompts()), real_speaker.RATE_HZ
        shares = {
            "`english`": words("english"),
            "`french`": words("french", "fr"),
            "Built from 20 minutes of Piper": words(built(scratch / "own", write_items, *piper)),
            "The same as one noisy MP3": words(built(scratch / "long", write_long, *piper)),
            "Built from the real speaker": words(built(scratch / "real", write_items, *real)),
        }
    return [{"Voice": name, "Words": f"{share:.1%}"} for name, share in shares.items()]
