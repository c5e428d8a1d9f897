"""Prints the table in docs/sentences.md.

    python -m benchmarks.speaking [--only words reference french untuned scale latency]

It needs the `synthetic` and `listener` extras.
"""

import argparse
import json
import resource
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import soxr

from bci_synth import calibrate_decoder, open_session, run_session
from bci_synth.voices.listener import Listener, score_words
from benchmarks.sentence_participant import (
    NEW_SENTENCES,
    SOUND_HZ,
    Participant,
    read_aloud,
    session,
)
from benchmarks.sentence_reference import reference_speech
from benchmarks.speed import COMMAND, LOADS, jack_server
from calibration.text_lists import built_in_list, read_text_list
from corpora.phonetics import espeak

NEW_FRENCH = (
    "Je voudrais rentrer à la maison.", "Il fait très beau aujourd'hui.",
    "Ma fille arrive vendredi.", "Nous avons mangé du poisson.", "Il a perdu ses clés.",
    "Elle travaille à l'hôpital.", "Les enfants jouent dans le parc.",
    "J'ai bien dormi cette nuit.",
    "Veux-tu encore du café ?", "Merci beaucoup pour ton aide.",
)  # fmt: skip
EDGE_S = 0.15  # beside speech, which does not count as rest


def row(what, figure):
    print(f"| {what} | {figure} |", flush=True)


def calibrate(recording, trials, changes, out):
    """In a process of its own. Its memory includes the recording, which it is handed."""

    def work(pipe):
        started = time.perf_counter()
        calibrate_decoder(recording, trials, None, changes, out=out)
        usage = resource.getrusage(resource.RUSAGE_SELF)
        pipe.send((time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss))

    context = get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=work, args=(theirs,))
    process.start()
    theirs.close()
    wall_s, cpu_s, kilobytes = ours.recv()
    process.join()
    return f"{wall_s:.0f} s ({cpu_s:.0f} s of CPU), {kilobytes / 1e6:.1f} GB"


def speak_freely(recording, trials, decoder, out):
    """Each trial's sound, from a run that is told of no trials, and when the voice was on."""
    free = {
        "protocol": {"kind": "free"},
        "monitor": {"contamination": "off"},
        "session": {"save_raw": False},
    }
    run_session(
        None, free, recording=replace(recording, markers=()), decoder=decoder, paced=False, out=out
    )
    ran = open_session(out)
    sound, rate_hz = ran.sound() / 2**15, ran.voice.rate_hz
    return cut(sound, rate_hz, trials), rate_hz, ran.frames["gain"] > 0


def cut(sound, rate_hz, trials):
    return [sound[round(t.onset_s * rate_hz) : round((t.end_s + 0.3) * rate_hz)] for t in trials]


def words_heard(texts, clips, rate_hz, language):
    listener = Listener()
    return score_words(
        texts, [listener.hear(clip, rate_hz, language) for clip in clips], language
    ).words_heard


def piper_session(texts, cache, random):
    return session(texts, read_aloud(texts, cache), random)


def piper_recordings(arguments, spread):
    """The calibration with its trials and sound; new speech with its trials and where it lies."""
    random = np.random.default_rng(arguments.seed)
    texts = read_text_list(built_in_list("sentences", "en"))
    trials, sound, _ = piper_session(texts, arguments.cache, random)
    new_trials, new_sound, spoken = piper_session(NEW_SENTENCES, arguments.cache, random)
    participant = Participant(arguments.seed, spread, sound[: 100 * SOUND_HZ])
    recording = participant.record(sound, random, microphone=True)
    return recording, trials, sound, participant.record(new_sound, random), new_trials, spoken


def words(arguments, scratch):
    results = []
    for spread in arguments.spread:
        recording, trials, _, new, new_trials, spoken = piper_recordings(arguments, spread)
        for source, microphone in (("a microphone", "MIC"), ("the text", "none")):
            name = scratch / f"{spread}-{microphone}"
            changes = {"voice": "english", "input": {"microphone": microphone}}
            cost = calibrate(recording, trials, changes, name / "decoder")
            clips, rate_hz, voiced = speak_freely(new, new_trials, name / "decoder", name / "run")
            rest = np.ones(len(voiced), bool)
            for start_s, end_s in spoken:
                rest[round(100 * (start_s - EDGE_S)) : round(100 * (end_s + EDGE_S))] = False
            what = (
                f"Spread {spread}, {recording.duration_s / 60:.1f} minutes, targets from {source}"
            )
            results.append((what, clips, f"{voiced[rest].mean():.1%} of rest voiced; {cost}"))
    for what, clips, figures in results:  # last, or the recogniser's memory would count
        row(what, f"{words_heard(NEW_SENTENCES, clips, rate_hz, 'en'):.0%} of words; {figures}")


def reference(arguments, scratch):
    """A plain ridge decoder on the same recordings as `words`."""
    for spread in arguments.spread:
        recording, _, sound, new, new_trials, _ = piper_recordings(arguments, spread)
        clips = cut(reference_speech(recording, sound, new), SOUND_HZ, new_trials)
        heard = words_heard(NEW_SENTENCES, clips, SOUND_HZ, "en")
        row(f"Spread {spread}, plain ridge, targets from a microphone", f"{heard:.0%} of words")


def scale(arguments, scratch):
    """The same sentences in one recording, and in ten."""
    random = np.random.default_rng(arguments.seed)
    trials, sound, _ = piper_session(
        read_text_list(built_in_list("sentences", "en")), arguments.cache, random
    )
    participant, recordings = Participant(arguments.seed, 0.3, sound[: 100 * SOUND_HZ]), []
    for copies in sorted(arguments.copies):
        recordings += [participant.record(sound, random) for _ in range(copies - len(recordings))]
        cost = calibrate(recordings, trials, {"voice": "english"}, scratch / f"{copies}")
        minutes = sum(recording.duration_s for recording in recordings) / 60
        row(f"Calibrating from the text on {minutes:.0f} minutes", cost)


def french(arguments, scratch):
    """The same made-up cortex. It speaks as espeak-ng does, since we have no French Piper voice."""
    random = np.random.default_rng(arguments.seed)

    def read(texts):
        sounds = [espeak.speak(text, "fr", 140)[0].astype(np.float32) for text in texts]
        return session(texts, [soxr.resample(x, espeak.RATE_HZ, SOUND_HZ) for x in sounds], random)

    trials, sound, _ = read(read_text_list(built_in_list("sentences", "fr")))
    new_trials, new_sound, _ = read(NEW_FRENCH)
    participant = Participant(arguments.seed, 0.3, sound[: 100 * SOUND_HZ])
    recording, new = participant.record(sound, random), participant.record(new_sound, random)
    said = {"French, the participant's own sound": cut(new_sound, SOUND_HZ, new_trials)}
    for targets in ("articulatory", "mel"):
        changes, name = {"voice": "french", "decoder": {"targets": targets}}, scratch / targets
        calibrate(recording, trials, changes, name / "decoder")
        what = f"French, {recording.duration_s / 60:.1f} minutes, {targets} targets from the text"
        said[what] = speak_freely(new, new_trials, name / "decoder", name / "run")[0]
    for what, clips in said.items():
        row(what, f"{words_heard(NEW_FRENCH, clips, SOUND_HZ, 'fr'):.0%} of words")


def untuned(arguments, scratch):
    """Closed loop. The cortex still responds to speech as such, and trials follow their texts."""
    texts = [
        "We can go.",
        "Please sit down here.",
        "My brother will call after lunch.",
        "The old clock in the hall stopped at nine last night.",
    ]
    working, voiced = 0, []
    for seed in range(arguments.seed, arguments.seed + 20):
        changes = {
            "voice": "english",
            "simulator": {
                "seed": seed,
                "ecog_channels": 12,
                "ecog_rate_hz": 500,
                "tuning": 0,
                "drift": 5,
            },
            "protocol": {
                "kind": "sentences",
                "texts": texts,
                "repetitions": 5,
                "cue_s": 0,
                "seed": seed,
                "tempo": 1.3,
            },
            "monitor": {"contamination": "off"},
        }
        summary = run_session(None, changes, paced=False, out=scratch / f"untuned-{seed}")
        working += bool(summary["unassisted"]["working"])
        ran = open_session(summary["folder"])
        ends = [
            round(100 * result.trial.end_s) for result in ran.results[len(ran.results) // 2 : -1]
        ]
        voiced += [ran.frames["gain"][end + 20 : end + 100] > 0 for end in ends]
    row(
        "No tuning, five times the drift",
        f"{working} of 20 called working; {np.mean(voiced):.1%} of rest voiced",
    )


def latency(arguments, scratch):
    """Live on JACK at load A, over LSL on this machine, while it refits. It needs jackd."""
    ecog, micro = LOADS["A"]
    load = [f"ecog_channels={ecog}", "ecog_rate_hz=2000", f"micro_channels={micro}"]
    load = [part for each in load for part in ("--set", f"simulator.{each}")]
    protocols = {
        "vowels": [],
        "text": ["--set", "protocol.kind=sentences", "--set", "voice=english"],
    }
    p99_ms = {name: [] for name in protocols}
    with jack_server():
        for repeat, (name, options) in product(range(arguments.repeats), protocols.items()):
            out, stream = scratch / f"{name}-{repeat}", f"speaking-{name}-{repeat}"
            publish = ["stream", "--simulate", "--name", stream, "--out", f"{out}-stream", *load]
            run = ["run", "--lsl", stream, "--audio", "system", "--out", out]
            run += ["--duration-s", str(arguments.live_s), "--set", "input.lsl_wait_s=120"]
            with subprocess.Popen(
                [*COMMAND, *publish, *options], stdout=subprocess.DEVNULL
            ) as sent:
                try:
                    subprocess.run(
                        [*COMMAND, *run, *options], check=True, stdout=subprocess.DEVNULL
                    )
                finally:
                    sent.terminate()
            summary = json.loads((out / "summary.json").read_text("utf-8"))
            p99_ms[name].append(summary["latency_ms"]["p99"])
            print(name, summary["trials"], "trials,", summary["latency_ms"], flush=True)
            shutil.rmtree(out)  # its raw samples are large
    for name, values in p99_ms.items():
        row(f"`latency_ms.p99` at load A, {name}", f"{np.median(values):.1f} ms")


def main():
    parts = {part.__name__: part for part in (words, reference, scale, french, untuned, latency)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--spread", type=float, nargs="+", default=(0.3, 0.15))
    parser.add_argument("--copies", type=int, nargs="+", default=(1, 10))
    parser.add_argument("--repeats", type=int, default=3, help="of the live runs")
    parser.add_argument("--live-s", type=float, default=90)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--cache", type=Path, help="a folder that keeps Piper's speech")
    arguments = parser.parse_args()
    print("Simulated data.")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.cache = arguments.cache or Path(scratch, "speech")
        for name in arguments.only:
            parts[name](arguments, Path(scratch))


if __name__ == "__main__":
    main()
