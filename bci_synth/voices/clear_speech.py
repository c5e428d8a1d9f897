"""Making a voice with articulation easier to understand when it says text through its mapper."""

from dataclasses import replace

import numpy as np

from bci_synth.synthesis.mapper import Mapper
from bci_synth.synthesis.speech_model import SpeechModel
from bci_synth.synthesis.voice import Voice
from bci_synth.voices import mapper_training as training
from bci_synth.voices.build import VoiceBuild
from bci_synth.voices.holdout import set_aside
from corpora.acoustics.targets import Frames
from corpora.progress import Progress, no_progress

_CLEAR_TEMPO = 0.9
_TEMPOS = (0.85, 1.0, 1.15)  # those that the mapper learns from
_AUDIBLE = 0.2  # the spectrum of a silent closure is not worth learning
INPUT_NOISE = 0.03


def make_clearer(build: VoiceBuild, progress: Progress = no_progress) -> VoiceBuild:
    """The voice, a little slower and with a mapper for its own speech. Every item needs a text."""
    mapper, model = _fit_mapper(build, progress), build.voice.speech_model
    voice = replace(build.voice, mapper=mapper, speech_model=model and _slowed(model))
    mcd_db = build.mcd_db | {"mapper": training.distortion_db(mapper, build.held_out)}
    return replace(build, voice=voice, mcd_db=mcd_db)


def _slowed(model: SpeechModel) -> SpeechModel:
    *hidden, last = (layer.copy() for layer in model.timing)
    last[-1] -= np.log(_CLEAR_TEMPO)  # the bias of a duration's log
    return replace(model, timing=(*hidden, last))


def _fit_mapper(build: VoiceBuild, progress: Progress) -> Mapper:
    """Learn from the recordings, and from the voice's own saying of their texts.

    The model of text moves less sharply than the speaker did, and a closure that it nearly makes
    sounds like another phoneme. Its own MELs tell the mapper what was meant.
    """
    texts = {item.name: item.text for item in build.corpus.items}
    checked = set_aside(build.trained_on, texts, keep_phonemes=False)
    fitting: list[Frames] = []
    validation: list[Frames] = []
    for item in build.trained_on:
        said = own_speech(build.voice, texts[item.name])
        (validation if item.name in checked else fitting).extend([item, *said])
    linear = training.fit_linear(fitting, validation)
    network = training.fit_network(linear, fitting, validation, progress, (INPUT_NOISE,))
    return training.anchor(network, build.targets)


def own_speech(voice: Voice, text: str) -> list[Frames]:
    """The voice's saying of a text, at several tempos."""
    return [_said(voice, text, tempo) for tempo in _TEMPOS]


def _said(voice: Voice, text: str, tempo: float) -> Frames:
    said = voice.trajectory(text, tempo=tempo)
    positions, audible = np.asarray(said.articulatory), said.loudness > _AUDIBLE
    return Frames(
        text, positions, said.mel, said.voicing, said.pitch_hz, audible, said.phones, said.loudness
    )
