"""Fitting the model that says text to a corpus."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from bci_synth.synthesis.network import Layers, run_network
from bci_synth.synthesis.speech_model import SpeechModel
from bci_synth.voices.network_training import train_by_epochs
from corpora.acoustics.analysis import MEL_COUNT, bridge_pitch, mel_cepstral_distortion
from corpora.acoustics.targets import Frames
from corpora.phonetics.phone_context import (
    frame_features,
    own_feature_count,
    phone_features,
    phones_said,
)
from corpora.phonetics.phonemes import is_voiceless, is_vowel
from corpora.phonetics.pronunciation import Word
from corpora.progress import Progress, no_progress

_FRAME_HIDDEN, _TIMING_HIDDEN = (256, 256, 256), (64,)
_EPOCHS, _FRAMES_PER_EPOCH, _PHONES_PER_EPOCH = 50, 40_000, 8_000
_CONTEXT_DROPOUT = 0.1
_PAUSE_MARGIN_FRAMES = 12  # how much of a pause is learnt, on each side
_LOUDEST_PAUSE = 0.6  # anything louder is speech that has no label
_AUDIBLE = 0.45
_SHARPENING = 1.2  # averaging flattens the formants, and this raises them again


@dataclass(frozen=True, eq=False)
class _Examples:
    """A corpus's phones and frames, end to end."""

    contexts: np.ndarray  # (phones, features)
    durations: np.ndarray  # (phones,), in frames; 0 for a pause
    owners: np.ndarray  # (frames,): each frame's phone
    places: np.ndarray  # (frames, features): where it lies in that phone
    outputs: np.ndarray  # (frames, 2 * tracks): values, then slopes


def fit_speech_model(
    items: Sequence[Frames],
    words: Mapping[str, Sequence[Word]],
    language: str,
    f0_hz: float,
    progress: Progress = no_progress,
) -> SpeechModel:
    """Learn from the items that have phones. `words` has each one's text, by its name."""
    examples = _examples([item for item in items if item.segments], words, language, f0_hz)
    return SpeechModel(_fit_timing(examples, language), _fit_frames(examples, language, progress))


def text_distortion_db(
    model: SpeechModel, items: Sequence[Frames], words: Mapping[str, Sequence[Word]], language: str
) -> float:
    """The MCD of the items' frames of speech, when the model is given their phones' true times."""
    said, recorded = [], []
    for item in items:
        phones, durations = phones_said(item.segments, words[item.name], len(item.mel))
        said.append(model.tracks(phones, durations, language)[item.speech, -3 - MEL_COUNT : -3])
        recorded.append(item.mel[item.speech])
    return mel_cepstral_distortion(np.concatenate(said), np.concatenate(recorded))


def _examples(
    items: Sequence[Frames], words: Mapping[str, Sequence[Word]], language: str, f0_hz: float
) -> _Examples:
    parts, phones_before = [], 0
    for item in items:
        phones, durations = phones_said(item.segments, words[item.name], len(item.mel))
        sounding = np.array([bool(phone.phoneme) for phone in phones])
        owners = np.repeat(np.arange(len(phones)), durations)
        log_pitch = np.log(bridge_pitch(item.f0_hz * item.speech, f0_hz))
        # The pitch tracker misses many short sounds, which would teach the voice to whisper them.
        usual = np.array([_usual_voicing(phone.phoneme) for phone in phones])[owners]
        missed = (item.loudness > _AUDIBLE) & (item.voicing == 0)
        voicing = np.where(missed, usual, item.voicing)
        values = np.column_stack([item.positions, item.mel, voicing, item.loudness, log_pitch])
        outputs = np.hstack([values, np.diff(values, axis=0, append=values[-1:])])
        near_speech = binary_dilation(sounding[owners], iterations=_PAUSE_MARGIN_FRAMES)
        kept = sounding[owners] | (near_speech & (item.loudness < _LOUDEST_PAUSE))
        kept &= np.isfinite(outputs).all(axis=1)
        parts.append(
            (
                phone_features(phones, language),
                durations * sounding,
                phones_before + owners[kept],
                frame_features(phones, durations)[kept],
                outputs[kept].astype(np.float32),
            )
        )
        phones_before += len(phones)
    return _Examples(*map(np.concatenate, zip(*parts, strict=True)))


def _usual_voicing(phoneme: str) -> float:
    if not phoneme or is_voiceless(phoneme):
        return 0.0
    return 0.75 if is_vowel(phoneme) else 0.5


def _fit_timing(examples: _Examples, language: str) -> Layers:
    contexts = examples.contexts[examples.durations > 0]
    frames = examples.durations[examples.durations > 0]
    log_frames, rng = np.log(frames), np.random.default_rng(0)

    def epochs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for _ in range(_EPOCHS):
            chosen = rng.integers(len(frames), size=min(_PHONES_PER_EPOCH, 4 * len(frames)))
            yield _thinned(contexts[chosen], language, rng), log_frames[chosen] - log_frames.mean()

    *_, layers = train_by_epochs(epochs(), _TIMING_HIDDEN, penalty=0.1, batch_size=128)
    layers = _blind_to(contexts.max(axis=0) == 0, layers)
    # The mean of logs is short of the log of the mean, which would hurry the voice.
    offset = np.log(frames.sum() / np.exp(run_network(layers, contexts)).sum())
    return _with_outputs(layers, np.ones(1), np.array([offset]))


def _fit_frames(examples: _Examples, language: str, progress: Progress) -> Layers:
    outputs, rng = examples.outputs, np.random.default_rng(0)
    centre, scale = outputs.mean(axis=0), _scales(outputs)

    def epochs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for epoch in range(1, _EPOCHS + 1):
            chosen = rng.integers(len(outputs), size=min(_FRAMES_PER_EPOCH, 2 * len(outputs)))
            contexts = _thinned(examples.contexts[examples.owners[chosen]], language, rng)
            yield np.hstack([contexts, examples.places[chosen]]), (outputs[chosen] - centre) / scale
            progress("Learning to say text", epoch, _EPOCHS)

    *_, layers = train_by_epochs(epochs(), _FRAME_HIDDEN, penalty=0.02, batch_size=256)
    unseen = np.r_[~examples.contexts.any(axis=0), ~examples.places.any(axis=0)]
    sharpening = np.ones(len(centre) // 2)
    sharpening[-3 - MEL_COUNT + 2 : -3] = _SHARPENING  # not the level, nor the tilt
    return _with_outputs(_blind_to(unseen, layers), scale * np.tile(sharpening, 2), centre)


def _scales(outputs: np.ndarray) -> np.ndarray:
    """The error in each output that counts as 1."""
    spread = outputs.std(axis=0).reshape(2, -1) + 1e-4
    # Halfway between one unit for all MELs, as the ear has it, and a unit of its own for each.
    mel = spread[:, -3 - MEL_COUNT : -3]
    mel[:] = np.sqrt(mel * np.median(mel, axis=1, keepdims=True))
    mel[:, 0] *= 2  # loudness tells the level
    spread[:, -3:-1] /= 2  # voicing and loudness are only two, and much depends on them
    spread[1] *= 1.5
    return spread.ravel()


def _thinned(contexts: np.ndarray, language: str, rng: np.random.Generator) -> np.ndarray:
    """Hide some of the neighbours' features, so that the network cannot learn words by heart."""
    around = contexts[:, own_feature_count(language) :]
    around *= rng.random(around.shape, np.float32) > _CONTEXT_DROPOUT
    around /= 1 - _CONTEXT_DROPOUT
    return contexts


def _blind_to(unseen: np.ndarray, layers: Layers) -> Layers:
    """Inputs that the corpus never had, such as stress without a text, kept random weights."""
    return (layers[0] * ~np.r_[unseen, False][:, None], *layers[1:])


def _with_outputs(layers: Layers, scale: np.ndarray, centre: np.ndarray) -> Layers:
    last = layers[-1] * scale
    last[-1] += centre
    return (*layers[:-1], last.astype(np.float32))
