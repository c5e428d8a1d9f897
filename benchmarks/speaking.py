"""Prints the table in docs/sentences.md.

    python -m benchmarks.speaking [--only words reference real untuned scale latency]

It needs the `synthetic` and `listener` extras, and `real` needs what real_speaker.py names.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from bci_synth import open_session, run_session
from bci_synth.core.recording import RecordedStream
from benchmarks.free_speech import calibrate, cut, measure, row, speak_freely, words_heard
from benchmarks.real_speaker import prompts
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

_NEW_PROMPTS = 30


def calibration_sentences():
    return read_text_list(built_in_list("sentences", "en"))[:175]


def piper_session(texts, cache, random):
    return session(texts, read_aloud(texts, cache), random)


def piper_recordings(arguments, spread):
    """The calibration with its trials and sound; and new speech with its trials."""
    random = np.random.default_rng(arguments.seed)
    trials, sound, _ = piper_session(calibration_sentences(), arguments.cache, random)
    new_trials, new_sound, _ = piper_session(NEW_SENTENCES, arguments.cache, random)
    participant = Participant(arguments.seed, spread, sound[: 100 * SOUND_HZ])
    recording = participant.record(sound, random, microphone=True)
    return recording, trials, sound, participant.record(new_sound, random), new_trials


def words(arguments, scratch):
    results = []
    for spread in arguments.spread:
        recording, trials, _, new, new_trials = piper_recordings(arguments, spread)
        for source, microphone in (("a microphone", "MIC"), ("the text", "none")):
            folder = scratch / f"{spread}-{microphone}"
            changes = {"voice": "english", "input": {"microphone": microphone}}
            cost = calibrate(recording, trials, changes, folder / "decoder")
            speak_freely(new, folder)
            minutes = recording.duration_s / 60
            what = f"Spread {spread}, {minutes:.1f} minutes, targets from {source}"
            results.append((what, folder, new_trials, cost))
    for what, folder, new_trials, cost in results:  # last, or the recogniser's memory would count
        row(what, f"{measure(folder, new_trials)}; {cost}")


def real(arguments, scratch):
    """The same cortex follows a real speaker. Her last prompts are the new ones."""
    random = np.random.default_rng(arguments.seed)
    texts, sounds = zip(*prompts(words=(4, 14)), strict=True)
    trials, sound, _ = session(texts[:-_NEW_PROMPTS], sounds[:-_NEW_PROMPTS], random)
    new_trials, new_sound, _ = session(texts[-_NEW_PROMPTS:], sounds[-_NEW_PROMPTS:], random)
    participant = Participant(arguments.seed, 0.3, sound[: 100 * SOUND_HZ])
    recording, new = participant.record(sound, random), participant.record(new_sound, random)
    for mapper in ("learnt", "fixed"):
        changes = {"voice": "english", "decoder": {"mapper": mapper}}
        calibrate(recording, trials, changes, scratch / mapper / "decoder")
        speak_freely(new, scratch / mapper)
    for mapper in ("learnt", "fixed"):
        what = f"A real speaker, {recording.duration_s / 60:.1f} minutes, the {mapper} mapper"
        row(what, measure(scratch / mapper, new_trials))


def reference(arguments, scratch):
    """A plain ridge decoder on the same recordings as `words`."""
    for spread in arguments.spread:
        recording, _, sound, new, new_trials = piper_recordings(arguments, spread)
        clips = cut(reference_speech(recording, sound, new), SOUND_HZ, new_trials)
        heard = words_heard(NEW_SENTENCES, clips, SOUND_HZ, "en")
        row(f"Spread {spread}, plain ridge, targets from a microphone", f"{heard:.0%} of words")


def scale(arguments, scratch):
    """The same sentences in one recording, and in ten. They are read from disk, as a lab's are."""
    random = np.random.default_rng(arguments.seed)
    trials, sound, _ = piper_session(calibration_sentences(), arguments.cache, random)
    participant, recordings = Participant(arguments.seed, 0.3, sound[: 100 * SOUND_HZ]), []
    for copies in sorted(arguments.copies):
        for number in range(len(recordings), copies):
            recordings.append(on_disk(participant.record(sound, random), scratch / f"{number}.f32"))
        cost = calibrate(recordings, trials, {"voice": "english"}, scratch / f"{copies}")
        minutes = sum(recording.duration_s for recording in recordings) / 60
        row(f"Calibrating from the text on {minutes:.0f} minutes", cost)


def on_disk(recording, path):
    info, length = recording.streams[0].info, recording.streams[0].n_samples
    recording.streams[0].read().tofile(path)

    def read(start, stop):
        width = len(info.channels)
        samples = np.fromfile(path, np.float32, (stop - start) * width, offset=4 * start * width)
        return samples.reshape(-1, width)

    return replace(recording, streams=(RecordedStream(info, length, read),))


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
    text = ["--set", "protocol.kind=sentences", "--set", "voice=english"]
    text += ["--set", "monitor.listener=none"]
    # A decoder from before gives the network enough speech to train from the first trials on.
    earlier = ["run", "--unpaced", "--duration-s", "300", *text, *load]
    protocols = {mapper: ["--decoder", scratch / mapper] for mapper in ("learnt", "fixed")}
    for mapper in protocols:
        options = ["--mapper", mapper, "--out", scratch / mapper, "--set", "session.save_raw=false"]
        subprocess.run([*COMMAND, *earlier, *options], check=True, stdout=subprocess.DEVNULL)
    p99_ms = {name: [] for name in protocols}
    with jack_server():
        for repeat, (name, options) in product(range(arguments.repeats), protocols.items()):
            out, stream = scratch / f"{name}-{repeat}", f"speaking-{name}-{repeat}"
            publish = ["stream", "--simulate", "--name", stream, "--out", f"{out}-stream", *load]
            run = ["run", "--lsl", stream, "--audio", "system", "--out", out]
            run += ["--duration-s", str(arguments.live_s), "--set", "input.lsl_wait_s=120"]
            with subprocess.Popen([*COMMAND, *publish, *text], stdout=subprocess.DEVNULL) as sent:
                try:
                    subprocess.run(
                        [*COMMAND, *run, *text, *options], check=True, stdout=subprocess.DEVNULL
                    )
                finally:
                    sent.terminate()
            summary = json.loads((out / "summary.json").read_text("utf-8"))
            p99_ms[name].append(summary["latency_ms"]["p99"])
            print(name, summary["trials"], "trials,", summary["latency_ms"], flush=True)
            shutil.rmtree(out)  # its raw samples are large
    for name, values in p99_ms.items():
        row(f"`latency_ms.p99` at load A, the {name} mapper", f"{np.median(values):.1f} ms")


def main():
    parts = {part.__name__: part for part in (words, reference, real, scale, untuned, latency)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--spread", type=float, nargs="+", default=(0.3, 0.15))
    parser.add_argument("--copies", type=int, nargs="+", default=(1, 10))
    parser.add_argument("--repeats", type=int, default=3, help="of the live runs")
    parser.add_argument("--live-s", type=float, default=135)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--cache", type=Path, help="a folder that keeps Piper's speech")
    parser.add_argument("--keep", type=Path, help="a new folder for the decoders and sessions")
    arguments = parser.parse_args()
    print("Simulated data.")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.cache = arguments.cache or Path(scratch, "speech")
        for name in arguments.only:
            parts[name](arguments, arguments.keep or Path(scratch))


if __name__ == "__main__":
    main()
