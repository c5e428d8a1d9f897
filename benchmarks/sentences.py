"""The figures of docs/voices.md for saying text. It needs the `listener` and `dev` extras.

python -m benchmarks.sentences [english] [french] [vocoder] [text] [own] [long] [real]

All by default. `own` builds a voice from 20 minutes of sentences, and `long` from the same as one
noisy MP3 that strays from its text. `real` builds one from the speaker of real_speaker.py.
--speaker FOLDER holds NAME.wav and transcription.txt for `own` and `long`; without it,
Piper's en_US-john-medium reads them (the `synthetic` extra). No voice has learnt from, or was
tuned on, the sentences of everyday_sentences.tsv.
"""

import argparse
import contextlib
import functools
import io
import json
import tempfile
import timeit
from pathlib import Path
from time import process_time

import numpy as np
import parselmouth
import soundfile
import soxr

from bci_synth import load_voice
from bci_synth.cli.main import main as bci_synth
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.voices.listener import Listener, score_words
from benchmarks import real_speaker
from benchmarks.free_speech import everyday_sentences
from benchmarks.voices import measured_build
from corpora.extras import import_extra
from corpora.synthetic.piper import write_piper_speech

PARTS = ("english", "french", "vocoder", "text", "own", "long", "real")
OWN_S = 20 * 60
listener = functools.cache(Listener)


def say(voice, text):
    """The exit code of `voice say`, and its sound or its complaint."""
    with tempfile.TemporaryDirectory() as folder, io.StringIO() as printed:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            try:
                bci_synth(["voice", "say", "--voice", str(voice), "--text", text, "--out", folder])
            except SystemExit as stop:
                code = stop.code
        return code, printed.getvalue() if code else soundfile.read(Path(folder, "speech.wav"))[0]


def words_heard(voice, language):
    """Each sentence is recognised alone, so that none helps with the next."""
    texts = everyday_sentences(language)
    sounds = [say(voice, text)[1] for text in texts]
    heard = [listener().hear(sound, 16000, language) for sound in sounds]
    score = score_words(texts, heard, language)
    print(f"{Path(voice).name}: {score.words_heard:.1%} of {score.words} words")
    for text, answer in zip(texts, heard, strict=True):
        if score_words([text], [answer], language).errors:
            print(f"  {text} -> {answer}")
    return sounds


def vocoder():
    voice, wanted_hz = load_voice("english"), np.geomspace(80, 400, 200)
    mel = np.tile(voice.mel[voice.index("a")], (200, 1))
    sound = Vocoder(16000, voice.alpha, 80).process(mel, 1.0, 1.0, wanted_hz, 1.0)
    pitch = parselmouth.Sound(sound.astype(float), 16000).to_pitch()
    expected_hz = np.interp(pitch.xs(), np.arange(1, 201) / 100, wanted_hz)
    errors = np.abs(pitch.selected_array["frequency"] / expected_hz - 1)
    print(
        f"A glide from 80 to 400 Hz: median error {np.median(errors):.2%}, most {errors.max():.2%}"
    )

    pysptk, synthesis = (import_extra(name, "corpus") for name in ("pysptk", "pysptk.synthesis"))
    said = voice.trajectory("The vocoder is timed on an ordinary sentence.")
    frames = list(zip(said.mel, said.voicing, said.pitch_hz, said.loudness, strict=True))
    ours, b = Vocoder(16000, voice.alpha, voice.f0_hz), pysptk.mc2b(said.mel.copy(), voice.alpha)
    theirs = synthesis.Synthesizer(synthesis.MLSADF(24, voice.alpha, pd=5), 160)
    noise = np.random.default_rng(0).standard_normal(160)
    runs = (
        lambda: [ours.step(mel, voicing, 1.0, hz, level) for mel, voicing, hz, level in frames],
        lambda: [theirs.synthesis_one_frame(noise, b[k - 1], b[k]) for k in range(len(b))],
    )
    times_s = [[timeit.timeit(x, number=1, timer=process_time) for x in runs] for _ in range(25)]
    ours_us, theirs_us = 1e6 * np.median(times_s, axis=0) / len(said)
    print(f"A frame: {ours_us:.0f} µs of CPU, {theirs_us / ours_us:.1f} times as fast as pysptk")
    seconds = timeit.timeit(lambda: voice.trajectory("Planning an ordinary sentence."), number=50)
    print(f"A sentence's trajectory: {seconds / 50 * 1000:.0f} ms")


def text():
    for voice, language, written in (
        ("english", "en", "I have 42 books and 7 cats."),
        ("english", "en", "It's Zoë's café, isn't it?"),
        ("english", "en", "The blorfin is called Quendrith."),
        ("french", "fr", "J'ai 35 ans aujourd'hui."),
        ("french", "fr", "L'été, Noël va à la forêt."),
        ("french", "fr", "Il s'appelle Zorbalou."),
        ("english", "en", ""),
        ("english", "en", "[ɔ̃ ʁ]"),
    ):
        code, result = say(voice, written)
        answer = f"exit {code}: {result[:90]}" if code else listener().hear(result, 16000, language)
        print(f"{written!r} -> {answer.strip()}")


def own_voice(speaker, folder, *, long):
    items, total_s = [], 0.0
    for line in (speaker / "transcription.txt").read_text("utf-8").splitlines():
        name, written = line.split("\t")
        sound, rate_hz = soundfile.read(speaker / f"{name}.wav", dtype="float32")
        if (total_s := total_s + len(sound) / rate_hz) <= OWN_S:
            items.append((name, written, sound))
    corpus = folder / "corpus"
    corpus.mkdir(parents=True)
    if long:
        write_long(corpus, items, rate_hz)
    else:
        for name, written, sound in items:
            soundfile.write(corpus / f"{name}.flac", sound, rate_hz)
            (corpus / f"{name}.txt").write_text(written, "utf-8")
    voice = folder / folder.name
    print(f"{folder.name}, built with the listener: {measured_build(corpus, voice)}")
    print(*json.loads((voice / "summary.json").read_text("utf-8"))["notes"], sep="\n")
    said_hz = median_pitch_hz(words_heard(voice, "en"), 16000)
    own_hz = median_pitch_hz([sound for *_, sound in items[::4]], rate_hz)
    print(f"Median pitch by Praat: {said_hz:.1f} Hz, and the speaker's {own_hz:.1f} Hz")


def write_real(folder):
    folder.mkdir()
    lines = []
    for number, (written, sound) in enumerate(real_speaker.prompts()):
        soundfile.write(folder / f"{number}.wav", sound, real_speaker.RATE_HZ)
        lines.append(f"{number}\t{written}\n")
    (folder / "transcription.txt").write_text("".join(lines), "utf-8")
    return folder


def write_long(corpus, items, rate_hz):
    """Stereo at 44.1 kHz, noise 35 dB down. One sentence in 40 is unread, and one unwritten."""
    sound = np.concatenate([x[2] for n, x in enumerate(items) if n % 40 != 20])
    written = [x[1] for n, x in enumerate(items) if n % 40 != 0]
    sound += np.random.default_rng(0).normal(0, sound.std() / 56, len(sound))
    sound = soxr.resample(sound, rate_hz, 44100)
    with soundfile.SoundFile(corpus / "story.mp3", "w", 44100, 2) as file:
        for block in np.array_split(sound, 1000):
            file.write(np.c_[block, block])
    (corpus / "story.txt").write_text("\n".join(written), "utf-8")


def median_pitch_hz(sounds, rate_hz):
    tracks = (parselmouth.Sound(x.astype(float), rate_hz).to_pitch() for x in sounds)
    found = np.concatenate([track.selected_array["frequency"] for track in tracks])
    return np.median(found[found > 0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--speaker", type=Path)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        speaker = options.speaker or Path(scratch, "speaker")
        for part in options.parts:
            if part in ("english", "french"):
                words_heard(part, part[:2])
            elif part == "real":
                own_voice(write_real(Path(scratch, "prompts")), Path(scratch, part), long=False)
            elif part in ("own", "long"):
                if not options.speaker and not speaker.exists():
                    write_piper_speech(speaker, "en_US-john-medium", {})
                own_voice(speaker, Path(scratch, part), long=part == "long")
            else:
                {"vocoder": vocoder, "text": text}[part]()


if __name__ == "__main__":
    main()
