"""Writing the synthetic French corpora to disk, in BY2014's layout."""

import struct
from pathlib import Path

import numpy as np
import soundfile
import soxr

from corpora.alignment.aligner import align
from corpora.progress import Progress, no_progress
from corpora.readers.labels import Segment, write_textgrid
from corpora.synthetic import miming, pico, script, tract

_AUDIO_RATE_HZ = 22050
_GAIN = 3.0  # brings VocalTractLab's vowels to about 0.06 RMS
_MICROPHONE_NOISE_RMS = 1e-4
_COIL_NOISE_MM = 0.1
_ABOUT = """\
name = "{name}"
language = "fr"
synthetic = true
credit = "{credit}"
licence = "MIT"
"""
_TRACT = "VocalTractLab (Peter Birkholz, TU Dresden) and its speaker JD3"


def write_default_corpus(
    folder: Path, items: int | None = None, progress: Progress = no_progress
) -> int:
    """Write the first `items` of the default voice's corpus (all by default), and say how many."""
    texts = _start(folder, script.texts()[:items], "Synthetic French", f"Simulated with {_TRACT}.")
    for number, (name, text) in enumerate(texts.items(), 1):
        rng = np.random.default_rng(number)
        segments = script.schedule(text, rng)
        sound, coils = tract.articulate(segments, rng)
        audio = _GAIN * soxr.resample(sound, tract.RATE_HZ, _AUDIO_RATE_HZ)
        _write_item(folder, name, text, segments, audio, coils, rng)
        progress("Synthesizing", number, len(texts))
    return len(texts)


def write_french_corpus(
    folder: Path, items: int | None = None, progress: Progress = no_progress
) -> int:
    """Likewise for the voice `french`. Pico reads each text, and the tract mimes its phones."""
    credit = f"Read by SVOX Pico, with movements simulated with {_TRACT}."
    texts = _start(folder, script.french_texts()[:items], "Synthetic French (Pico)", credit)
    sounds = {}
    for name, text in texts.items():
        sound = soxr.resample(pico.read_french(text), pico.RATE_HZ, _AUDIO_RATE_HZ)
        sounds[name] = sound, float(_AUDIO_RATE_HZ)
        progress("Reading aloud", len(sounds), len(texts))
    aligned = align(sounds, texts, "fr", progress).segments
    for number, (name, segments) in enumerate(aligned.items(), 1):
        rng = np.random.default_rng(number)
        coils = miming.mime(segments, rng)
        _write_item(folder, name, texts[name], segments, sounds[name][0], coils, rng)
        progress("Moving the tract", number, len(aligned))
    return len(aligned)


def _start(folder: Path, texts: list[str], voice: str, credit: str) -> dict[str, str]:
    """Make the folders, and name each text's item."""
    for name in ("wav", "ema_ascii", "ema_htk", "true_labels"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "corpus.toml").write_text(_ABOUT.format(name=voice, credit=credit), encoding="utf-8")
    (folder / "transcription.txt").write_text("", encoding="utf-8")
    return {f"synthetic_{number:03d}_sync": text for number, text in enumerate(texts, 1)}


def _write_item(
    folder: Path,
    name: str,
    text: str,
    segments: list[Segment],
    audio: np.ndarray,
    coils: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """The times that moved the tract go to true_labels/, where `read_corpus` does not look."""
    audio = audio + rng.normal(0, _MICROPHONE_NOISE_RMS, len(audio))
    coils = coils + rng.normal(0, _COIL_NOISE_MM, coils.shape)
    soundfile.write(folder / "wav" / f"{name}.wav", audio.clip(-1, 1), _AUDIO_RATE_HZ)
    np.savetxt(folder / "ema_ascii" / f"{name}.ema", coils, fmt="%.3f")
    header = struct.pack(">iihh", len(coils), 100_000, 4 * coils.shape[1], 9)
    (folder / "ema_htk" / f"{name}.ema").write_bytes(header + coils.astype(">f4").tobytes())
    write_textgrid(folder / "true_labels" / f"{name}.TextGrid", segments)
    with (folder / "transcription.txt").open("a", encoding="utf-8") as lines:
        lines.write(f"{name}\t{text}\n")
