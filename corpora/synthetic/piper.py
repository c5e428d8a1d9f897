"""An English corpus of audio and text, read by a Piper voice (GPL, so optional)."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile

from corpora.errors import InputError
from corpora.extras import import_extra
from corpora.progress import Progress, no_progress
from corpora.synthetic.script import english_texts

_REPOSITORY = "rhasspy/piper-voices"
_SILENCE_S = 0.2
_ABOUT = """\
name = "Synthetic English"
language = "en"
synthetic = true
credit = "Read by Piper's en_US-ljspeech-medium, which learnt from the public-domain LJ Speech."
licence = "MIT"
"""


def write_english_corpus(folder: Path, progress: Progress = no_progress) -> int:
    """Write the corpus of the voice `english`, and say how many items it has."""
    # A slow and even reading is the easiest to learn from.
    manner = {"length_scale": 1.05, "noise_scale": 0.4, "noise_w_scale": 0.4}
    written = write_piper_speech(folder, "en_US-ljspeech-medium", manner, progress)
    (folder / "corpus.toml").write_text(_ABOUT, encoding="utf-8")
    return written


def write_piper_speech(
    folder: Path, voice: str, manner: dict[str, float], progress: Progress = no_progress
) -> int:
    """Have a voice, which is downloaded, read our English sentences; say how many there are."""
    read = piper_reader(voice, manner)
    texts = english_texts()
    folder.mkdir(parents=True, exist_ok=True)
    lines = []
    for number, text in enumerate(texts, 1):
        audio, rate_hz = read(text)
        padded = np.pad(audio, round(_SILENCE_S * rate_hz))
        soundfile.write(folder / f"s{number:03d}.wav", padded, rate_hz)
        lines.append(f"s{number:03d}\t{text}\n")
        progress("Synthesizing", number, len(texts))
    (folder / "transcription.txt").write_text("".join(lines), encoding="utf-8")
    return len(texts)


def piper_reader(voice: str, manner: dict[str, float]) -> Callable[[str], tuple[np.ndarray, int]]:
    """A function from a text to its sound and rate. The voice is downloaded."""
    piper, onnx = (import_extra(name, "synthetic") for name in ("piper", "onnxruntime"))
    model, config = (_download(voice, suffix) for suffix in (".onnx", ".onnx.json"))
    onnx.set_seed(0)
    options = onnx.SessionOptions()
    options.intra_op_num_threads = 1  # so that the sound does not depend on the number of cores
    reader = piper.PiperVoice(
        config=piper.PiperConfig.from_dict(json.loads(config.read_text("utf-8"))),
        session=onnx.InferenceSession(model, options),
    )
    rate_hz = reader.config.sample_rate
    style = piper.SynthesisConfig(normalize_audio=False, **manner)
    return lambda text: (
        np.concatenate([x.audio_float_array for x in reader.synthesize(text, style)]),
        rate_hz,
    )


def _download(voice: str, suffix: str) -> Path:
    hub = import_extra("huggingface_hub", "synthetic")
    file = f"{voice[:2]}/{voice.replace('-', '/')}/{voice}{suffix}"
    try:
        return Path(hub.hf_hub_download(_REPOSITORY, file))
    except OSError as error:
        raise InputError(
            f"Could not download {file} from {_REPOSITORY} ({error}). Check the connection."
        ) from error
