"""The files of a session. docs/reference/sessions.md describes them."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 4
HEADER = "session.json"
FRAMES = "frames.bin"
EVENTS = "events.jsonl"
SOUND = "feedback.wav"
WAV_HEADER_BYTES = 44
RAW_DTYPE = np.dtype("<f4")


def frame_dtype(streams: int, coordinates: int) -> np.dtype:
    """One record of frames.bin."""
    return np.dtype(
        [
            ("counts", "<i4", (streams,)),
            ("times_s", "<f8", (streams,)),
            ("skipped", "?"),
            ("clean", "?"),
            ("model", "<i4"),
            ("assistance", "<f8"),
            ("gain", "<f8"),
            ("decoded", "<f8", (coordinates,)),
            ("output", "<f8", (coordinates,)),
        ]
    )


def raw_path(folder: Path, stream: int) -> Path:
    return folder / f"raw-{stream}.f32"


def model_path(folder: Path, number: int) -> Path:
    return folder / "models" / f"{number:06d}.npz"


def example_path(folder: Path, number: int) -> Path:
    return folder / "lessons" / f"{number:06d}.npz"


def to_pcm(sound: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.round(sound * 32767).astype("<i2")
