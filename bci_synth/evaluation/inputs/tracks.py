"""Targets that keep moving: the MELs of recorded speech, or measured articulation."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.model import Mask
from bci_synth.core.recording import RecordedStream
from bci_synth.evaluation.inputs.features_and_trials import Track
from bci_synth.quality.microphone import centred_sound
from bci_synth.synthesis.voice import Voice
from calibration.trials import FRAME_RATE_HZ
from corpora.acoustics.analysis import mel_cepstra
from corpora.errors import InputError
from corpora.readers.corpus import read_ema_file

_BLOCK_S = 60
_PEAK = 0.5  # leaves the vocoder room to play the MELs without limiting them
_SPEECH_RANGE = 3.5  # of the first MEL under its loud values: 30 dB


def speech_track(
    microphone: RecordedStream, voice: Voice
) -> tuple[Track, Mask, NDArray[np.float32]]:
    """25 MELs a frame, which frames hold speech, and the sound at the voice's rate."""
    rate_hz = voice.rate_hz
    sound = centred_sound(microphone, rate_hz) * np.float32(_PEAK)
    if not sound.any():
        raise InputError(f"{microphone.info.name} is silent. Name the speech with --microphone.")
    blocks = []
    for start_s in range(0, -(-len(sound) // rate_hz), _BLOCK_S):
        # A second more on each side gives the block's edge frames their whole windows.
        before_s = min(start_s, 1)
        part = sound[(start_s - before_s) * rate_hz : (start_s + _BLOCK_S + 1) * rate_hz]
        times_s = np.arange(-(-len(part) * FRAME_RATE_HZ // rate_hz)) / FRAME_RATE_HZ
        inside = (times_s >= before_s) & (times_s < before_s + _BLOCK_S)
        blocks.append(mel_cepstra(part, rate_hz, voice.alpha)[inside])
    mel = np.concatenate(blocks)
    quiet, loud = np.quantile(mel[:, 0], (0.05, 0.95))
    speaking = mel[:, 0] > max((quiet + loud) / 2, loud - _SPEECH_RANGE)
    names = tuple(f"mel_{index}" for index in range(mel.shape[1]))
    return Track("speech", names, mel), speaking, sound


def read_ema_track(path: Path) -> Track:
    """From a table with `time` in seconds and coordinates in mm, or an MVIEW or BY2014 file."""
    if not path.is_file():
        raise InputError(
            f"--targets takes articulatory, mel, speech or an EMA file, and {path} is none of them."
        )
    ema = read_ema_file(path)
    return Track("ema", ema.names, ema.positions)
