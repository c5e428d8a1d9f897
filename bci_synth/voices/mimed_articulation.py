"""Gives a voice that has only sound the movements of a simulated tract, and keeps that sound."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from sklearn.linear_model import Ridge

from bci_synth.synthesis.network import run_network
from bci_synth.synthesis.speech_model import SpeechModel
from bci_synth.synthesis.voice import Voice
from bci_synth.voices import mapper_training as training
from bci_synth.voices.clear_speech import INPUT_NOISE, own_speech
from corpora.acoustics.targets import measure_targets
from corpora.clock import FRAME_RATE_HZ
from corpora.phonetics.phone_context import frame_features, phone_features, phones_to_say
from corpora.phonetics.pronunciation import read_aloud
from corpora.progress import Progress, no_progress
from corpora.readers.by2014 import SAGITTAL_NAMES, sagittal
from corpora.readers.labels import Segment
from corpora.synthetic.miming import mime

_MIMED_TEXTS = 120  # the tract is slow, and a linear readout needs no more
_PAUSE_FRAMES = 12
_CHECKED_EVERY = 10  # texts, one stops the mapper's training
_CREDIT = " Its movements were simulated with VocalTractLab (Peter Birkholz, TU Dresden)."


def with_articulation(
    voice: Voice, texts: Sequence[str], progress: Progress = no_progress
) -> Voice:
    """The tract mimes the voice's saying of these texts. A mapper then learns the way back."""
    assert voice.speech_model
    mimed = texts[:: max(len(texts) // _MIMED_TEXTS, 1)]
    voice = replace(
        voice,
        credit=voice.credit + _CREDIT,
        articulator_names=SAGITTAL_NAMES,
        speech_model=_with_positions(voice.speech_model, mimed, voice.language, progress),
    )
    said = [own_speech(voice, text) for text in texts]
    checking = [item for items in said[::_CHECKED_EVERY] for item in items]
    fitting = [item for k, items in enumerate(said) if k % _CHECKED_EVERY for item in items]
    targets = replace(
        measure_targets(fitting, voice.phonemes), mel=voice.mel, voicing=voice.voicing
    )
    linear = training.fit_linear(fitting, checking)
    network = training.fit_network(linear, fitting, checking, progress, (INPUT_NOISE,))
    return replace(voice, articulatory=targets.positions, mapper=training.anchor(network, targets))


def _with_positions(
    model: SpeechModel, texts: Sequence[str], language: str, progress: Progress
) -> SpeechModel:
    """They are read out from its last hidden layer, which already knows each frame's context."""
    *hidden_layers, last = model.frames
    random, hidden, outputs = np.random.default_rng(0), [], []
    for text in texts:
        phones = phones_to_say(read_aloud(text, language))
        sounds = [bool(phone.phoneme) for phone in phones]
        frames = np.where(sounds, model.durations(phones, language).round(), _PAUSE_FRAMES)
        frames = frames.astype(int)
        spans = pairwise(np.r_[0, np.cumsum(frames)] / FRAME_RATE_HZ)
        segments = [Segment(*span, x.phoneme) for span, x in zip(spans, phones, strict=True)]
        positions = sagittal(mime(segments, random, language))
        context = np.repeat(phone_features(phones, language), frames, axis=0)
        features = np.hstack([context, frame_features(phones, frames)])
        hidden.append(np.maximum(run_network(tuple(hidden_layers), features), 0))
        outputs.append(np.hstack([positions, np.diff(positions, axis=0, append=positions[-1:])]))
        progress("Moving the tract", len(outputs), len(texts))
    ridge = Ridge(1.0).fit(np.concatenate(hidden), np.concatenate(outputs))
    positions, their_slopes = np.hsplit(np.vstack([ridge.coef_.T, ridge.intercept_]), 2)
    values, slopes = np.hsplit(last, 2)
    joined = np.hstack([positions, values, their_slopes, slopes], dtype=np.float32)
    return replace(model, frames=(*hidden_layers, joined))
