"""The figures of docs/voices.md for held phonemes, alignment and the mapper.

python -m benchmarks.voices [--corpus FOLDER [--full-size OUT]] [--french FOLDER]

--corpus is what `bci-synth voice make-corpus` wrote. --french holds NAME.wav with NAME.words.tsv
and NAME.phones.tsv. The default voice is always measured.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import time
import timeit
import zipfile
from itertools import cycle
from pathlib import Path

import numpy as np
import parselmouth
import psutil
import soundfile

from bci_synth.synthesis.voice import load_voice
from bci_synth.voices.build import align_corpus
from bci_synth.voices.say import say_phonemes
from benchmarks.boundary_errors import boundary_errors_s
from corpora.alignment.aligner import Alignment, align
from corpora.phonetics.phonemes import ORAL_VOWELS, is_silence
from corpora.readers.corpus import read_corpus
from corpora.readers.labels import read_labels

BY2014_ITEMS = 672


def built_in_voice() -> None:
    voice = load_voice()
    for phoneme in (*ORAL_VOWELS, "s", "z"):
        samples = say_phonemes(voice, [phoneme])[1000:9000].astype(float)
        sound = parselmouth.Sound(samples, voice.rate_hz)
        track = sound.to_formant_burg(maximum_formant=5000)
        f1, f2 = (np.median([track.get_value_at_time(n, t) for t in track.ts()]) for n in (1, 2))
        voiced = np.mean(sound.to_pitch().selected_array["frequency"] > 0)
        print(f"/{phoneme}/ F1 {f1:.0f} Hz, F2 {f2:.0f} Hz, voiced {voiced:.0%}")
    stream, frame = voice.mapper.stream(), (voice.articulatory[:1], voice.voicing[:1])
    runs_s = timeit.repeat(
        lambda: stream.process(*frame), number=100, repeat=100, timer=time.process_time
    )
    print(f"Mapper: median {np.median(runs_s) * 1e4:.0f} µs, least {min(runs_s) * 1e4:.0f} µs")


def print_boundaries(title: str, found: Alignment, reference: dict[str, Path]) -> None:
    errors_s = np.abs(
        np.concatenate(
            [
                boundary_errors_s(found.segments.get(name, []), read_labels(path))
                for name, path in reference.items()
            ]
        )
    )
    shares = ", ".join(
        f"{np.mean(errors_s <= ms / 1000 + 1e-9):.1%} in {ms} ms" for ms in (20, 30, 50)
    )
    print(f"{title}: {len(errors_s)} phones, {shares}; unpaired {np.isinf(errors_s).mean():.1%}")


def synthetic_alignment(folder: Path) -> None:
    found = align_corpus(read_corpus(folder))
    truth = sorted((path.stem, path) for path in (folder / "true_labels").iterdir())
    # The aligner's settings were chosen on the first 60 items.
    print_boundaries("Synthetic, items 61 on", found, dict(truth[60:]))


def french_alignment(folder: Path) -> None:
    paths = {path.stem: path for path in sorted(folder.glob("*.wav"))}
    words = {name: read_labels(path.with_suffix(".words.tsv")) for name, path in paths.items()}
    texts = {
        name: " ".join(x.label for x in words[name] if not is_silence(x.label)) for name in paths
    }
    found = align({name: soundfile.read(path) for name, path in paths.items()}, texts)
    print_boundaries(
        "French", found, {name: x.with_suffix(".phones.tsv") for name, x in paths.items()}
    )


def full_size_build(corpus: Path, out: Path) -> None:
    """Repeat the corpus up to BY2014's number of items, zip it without labels, and build."""
    out.mkdir(parents=True)
    said = [
        line.split("\t") for line in (corpus / "transcription.txt").read_text("utf-8").splitlines()
    ]
    lines, duration_s = [], 0.0
    with zipfile.ZipFile(out / "BY2014.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for number, (source, text) in zip(range(BY2014_ITEMS), cycle(said)):
            name = f"by_phr_2_{number:03d}_sync"
            for part in ("wav/{}.wav", "ema_ascii/{}.ema", "ema_htk/{}.ema"):
                archive.write(corpus / part.format(source), "BY2014/" + part.format(name))
            lines.append(f"{name}\t{text}\n")
            duration_s += soundfile.info(corpus / "wav" / f"{source}.wav").duration
        archive.writestr("BY2014/transcription.txt", "".join(lines))
        archive.write(corpus / "corpus.toml", "BY2014/corpus.toml")

    cost = measured_build(out / "BY2014.zip", out / "voice")
    summary = json.loads((out / "voice" / "summary.json").read_text("utf-8"))
    print(f"{summary['items']} items, {duration_s / 60:.0f} min: {cost}, MCD {summary['mcd_db']}")


def measured_build(corpus: Path, out: Path) -> str:
    """Run `voice build`, and say what it cost."""
    command = [sys.executable, "-m", "bci_synth", "voice", "build", corpus, "--out", out]
    start_s, peak, cpu_s = time.monotonic(), 0, 0.0
    build = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while build.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak, cpu_s = max(peak, build.memory_info().rss), sum(build.cpu_times()[:2])
        time.sleep(0.02)
    if build.returncode:
        raise SystemExit("The build failed.")
    wall_s = time.monotonic() - start_s
    return f"{wall_s / 60:.1f} min, {cpu_s / 60:.1f} min of CPU, {peak / 1e9:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("--corpus", "--french", "--full-size"):
        parser.add_argument(option, type=Path)
    options = parser.parse_args()
    if options.full_size and not options.corpus:
        parser.error("--full-size needs --corpus")
    built_in_voice()
    if options.french:
        french_alignment(options.french)
    if options.corpus:
        synthetic_alignment(options.corpus)
    if options.full_size:
        full_size_build(options.corpus, options.full_size)


if __name__ == "__main__":
    main()
