"""Speaking with a voice outside the loop: a trajectory, held phonemes, or recorded movements."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from bci_synth.synthesis.trajectory import Trajectory
from bci_synth.synthesis.vocoder import Vocoder
from bci_synth.synthesis.voice import Voice
from corpora.clock import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError
from corpora.phonetics.phonemes import is_silence
from corpora.readers.corpus import read_ema_file

_FADE_FRAMES = 4


def render(voice: Voice, trajectory: Trajectory, *, direct: bool = False) -> np.ndarray:
    """A trajectory's sound, at the voice's rate.

    Its positions go through the mapper. With `direct`, or in a voice that does not speak by them,
    its MELs are used.
    """
    mel, voicing = trajectory.mel, trajectory.voicing
    if trajectory.articulatory is not None and voice.speaks_by_positions and not direct:
        mel = voice.mapper.stream().process(trajectory.articulatory, voicing)
    gain = np.ones(len(mel))
    return vocode(voice, mel, voicing, gain, trajectory.pitch_hz, trajectory.loudness)


def say_phonemes(
    voice: Voice, labels: Sequence[str], hold_s: float = 0.6, *, direct: bool = False
) -> np.ndarray:
    """Hold each phoneme, with 0.2 s of silence after it; a pause label such as "_" is silent.

    The targets go through the mapper, or with `direct` their MELs go straight to the vocoder.
    """
    direct = direct or not voice.speaks_by_positions
    hold, gap = max(1, to_frames(hold_s)), FRAME_RATE_HZ // 5
    sounds = []
    for label in labels:
        row = 0 if is_silence(label) and voice.phonemes else voice.index(label)
        rows = np.full(hold + gap, row)
        voicing = voice.voicing[rows]
        mapped = voice.mapper.stream().process(voice.articulatory[rows], voicing)
        gain = np.arange(hold + gap) < (0 if is_silence(label) else hold)
        sounds.append(vocode(voice, voice.mel[rows] if direct else mapped, voicing, gain))
    return np.concatenate(sounds)


def say_movement(
    voice: Voice,
    positions: np.ndarray,
    voicing: np.ndarray | None = None,
    gain: np.ndarray | None = None,
) -> np.ndarray:
    """Speak positions (frames, articulators) at 100 Hz. It is silent where one is missing.

    Coils do not show the larynx, so by default the voicing is that of the nearest target.
    """
    if voicing is None:
        voicing = np.ones(len(positions))
        if voice.phonemes:
            nearest = cdist(voice.mapper.inputs.bound(positions), voice.articulatory).argmin(axis=1)
            voicing = voice.voicing[nearest]
    audible = np.where(np.isfinite(positions).all(axis=1), 1.0 if gain is None else gain, 0.0)
    return vocode(voice, voice.mapper.stream().process(positions, voicing), voicing, audible)


def vocode(
    voice: Voice,
    mel: np.ndarray,
    voicing: np.ndarray,
    gain: np.ndarray,
    pitch_hz: np.ndarray | None = None,
    loudness: np.ndarray | None = None,
) -> np.ndarray:
    """A whole utterance, which ends in silence."""
    faded = np.array(gain, dtype=float)
    faded[-_FADE_FRAMES:] = 0
    vocoder = Vocoder(voice.rate_hz, voice.alpha, voice.f0_hz, voice.mel.shape[1])
    return vocoder.process(mel, voicing, faded, pitch_hz, loudness)


def read_movement(path: Path, voice: Voice) -> np.ndarray:
    """The voice's articulators, (frames, k) at 100 Hz, from a CSV, MVIEW or BY2014 file."""
    voice.require_articulation()
    ema = read_ema_file(path)
    if missing := [name for name in voice.articulator_names if name not in ema.names]:
        raise InputError(
            f"{path} lacks {', '.join(missing)}, which the voice {voice.name!r} needs. "
            "Use a voice built from the same speaker and coils."
        )
    return ema.positions[:, [ema.names.index(name) for name in voice.articulator_names]]
