"""How held-out trials of text sound: against their targets, and to a speech recogniser."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr

from bci_synth.core.model import Matrix
from bci_synth.core.recording import RecordedStream
from bci_synth.decoding.targets import TargetSpace, is_audible
from bci_synth.evaluation.analyses.text_fold import DecodedText
from bci_synth.evaluation.report.listening import stoi_of
from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.voices.listener import Listener, score_words
from bci_synth.voices.say import render
from calibration.alignment import STEP
from calibration.trials import Trial
from corpora.acoustics.analysis import mel_cepstral_distortion


class Played(NamedTuple):
    """At the voice's rate."""

    text: str
    decoded: np.ndarray
    reference: np.ndarray  # the microphone's sound, or the voice's own reading


def agreement(
    space: TargetSpace, trials: Sequence[DecodedText], other_text: bool = False
) -> tuple[float, float]:
    """The mean r of the coordinates and the MCD in dB, where the target is audible."""
    targets = np.concatenate([t.other_target if other_text else t.target for t in trials])
    outputs = np.concatenate([trial.output[::STEP] for trial in trials])
    if (audible := is_audible(targets)).sum() < 2:
        return np.nan, np.nan
    outputs, targets = outputs[audible], targets[audible]
    mcd_db = mel_cepstral_distortion(_mels(space, outputs), _mels(space, targets))
    return float(mean_score(correlation(outputs, targets))), mcd_db


def _mels(space: TargetSpace, points: Matrix) -> Matrix:
    shape = points[:, space.shape]
    if space.kind == "mel":
        return shape
    return space.voice.mapper.stream().process(shape, points[:, space.voicing].clip(0, 1))


def speech_voiced(trials: Sequence[DecodedText]) -> float:
    """The share of the audible targets in which the gate was open."""
    voiced = np.concatenate([trial.voiced[::STEP][is_audible(trial.target)] for trial in trials])
    return float(voiced.mean()) if len(voiced) else 0.0


def play(
    space: TargetSpace,
    held_out: DecodedText,
    trial: Trial,
    microphone: RecordedStream | None,
    gated: bool,
) -> Played:
    output, voice = held_out.output.copy(), space.voice
    if gated:
        output[~held_out.voiced, space.loudness] = 0
    decoded = render(voice, space.speech(output))
    if microphone is None:
        return Played(
            trial.text, decoded, render(voice, space.speech(held_out.target.repeat(STEP, axis=0)))
        )
    rate_hz = microphone.info.rate_hz
    start = round(trial.onset_s * rate_hz)
    sound = np.nan_to_num(
        microphone.read(start, start + round(len(decoded) * rate_hz / voice.rate_hz))[:, 0]
    )
    sound = soxr.resample(sound - sound.mean(), rate_hz, voice.rate_hz)
    sound = np.pad(sound, (0, len(decoded)))[: len(decoded)]
    return Played(trial.text, decoded, 0.5 * sound / (np.abs(sound).max() or 1))


def stoi(played: Sequence[Played], rate_hz: int) -> float:
    decoded = np.concatenate([each.decoded for each in played])
    return stoi_of(np.concatenate([each.reference for each in played]), decoded, rate_hz)


def recognise(
    listener: Listener, played: Sequence[Played], rate_hz: int, language: str
) -> tuple[float, list[str]]:
    """The share of words that a recogniser gets, and what it made of each trial."""
    heard = [listener.hear(each.decoded, rate_hz, language) for each in played]
    return score_words([each.text for each in played], heard, language).words_heard, heard
