"""Writing the synthetic French corpus to disk."""

import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
import soxr

from corpora.labels import write_textgrid
from corpora.progress import Progress, no_progress
from corpora.synthetic import fluent, script, tract

_AUDIO_RATE_HZ = 22050
_GAIN = 3.0  # brings VocalTractLab's vowels to about 0.06 RMS
_MICROPHONE_NOISE_RMS = 1e-4
_COIL_NOISE_MM = 0.1
_ABOUT = """\
name = "Synthetic French"
language = "fr"
synthetic = true
credit = "Simulated with VocalTractLab (Peter Birkholz, TU Dresden) and its speaker JD3."
licence = "MIT"
"""


def write_default_corpus(
    folder: Path, items: int | None = None, progress: Progress = no_progress
) -> int:
    """Write the first `items` of the default voice's corpus (all by default), and say how many."""
    return _write(folder, script.texts()[:items], _speak_evenly, progress)


def write_french_corpus(folder: Path, progress: Progress = no_progress) -> int:
    """Write the corpus of the voice `french`, and say how many items it has."""
    return _write(folder, script.french_texts(), fluent.speak, progress)


def _speak_evenly(text: str, rng: np.random.Generator) -> tract.Utterance:
    segments = script.schedule(text, rng)
    return segments, *tract.articulate(segments, rng)


def _write(
    folder: Path,
    texts: list[str],
    speak: Callable[[str, np.random.Generator], tract.Utterance],
    progress: Progress,
) -> int:
    """Write an item for each text, in BY2014's layout, and say how many.

    The true phone times go to true_labels/, where `read_corpus` does not look.
    """
    for name in ("wav", "ema_ascii", "ema_htk", "true_labels"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "corpus.toml").write_text(_ABOUT, encoding="utf-8")
    lines = []
    for number, text in enumerate(texts, 1):
        name = f"synthetic_{number:03d}_sync"
        rng = np.random.default_rng(number)
        segments, audio, coils = speak(text, rng)
        audio = _GAIN * soxr.resample(audio, tract.RATE_HZ, _AUDIO_RATE_HZ)
        audio += rng.normal(0, _MICROPHONE_NOISE_RMS, len(audio))
        coils += rng.normal(0, _COIL_NOISE_MM, coils.shape)

        soundfile.write(folder / "wav" / f"{name}.wav", audio.clip(-1, 1), _AUDIO_RATE_HZ)
        np.savetxt(folder / "ema_ascii" / f"{name}.ema", coils, fmt="%.3f")
        header = struct.pack(">iihh", len(coils), 100_000, 4 * coils.shape[1], 9)
        (folder / "ema_htk" / f"{name}.ema").write_bytes(header + coils.astype(">f4").tobytes())
        write_textgrid(folder / "true_labels" / f"{name}.TextGrid", segments)
        lines.append(f"{name}\t{text}\n")
        (folder / "transcription.txt").write_text("".join(lines), encoding="utf-8")
        progress("Synthesizing", number, len(texts))
    return len(texts)
