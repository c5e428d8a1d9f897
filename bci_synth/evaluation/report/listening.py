"""What the decoded targets sound like, and how far that is from the right sound."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bci_synth.core.framing import samples_before
from bci_synth.evaluation.inputs.request import PHONEME_TARGETS, Inputs
from bci_synth.evaluation.validation.comparison import DecodedTargets
from bci_synth.evaluation.validation.metrics import Values
from bci_synth.synthesis.voice import Voice
from bci_synth.voices.say import say_movement, vocode
from calibration.intervals import interval_of_sums
from calibration.trials import FRAME_RATE_HZ
from corpora.acoustics.analysis import MEL_COUNT, mel_cepstral_distortion

Sound = NDArray[np.floating]

_PLAYED_TRIALS, _PLAYED_S = 8, 15
_LONGEST_TRIAL_FRAMES, _PAUSE_FRAMES = 200, 30
_STOI_S = 120


class Distortion(NamedTuple):
    """Mel-cepstral distortion over coefficients 1 to 24, on frames that are not silence."""

    decoded_db: float
    interval_db: Values
    mean_voice_db: float  # of always giving the targets' mean


class Listening(NamedTuple):
    caption: str
    sounds: dict[str, Sound]  # at the voice's rate, by label
    stoi: dict[str, float]  # "decoded", "ceiling" and "chance", where there is reference speech


def distortion(inputs: Inputs, outcome: DecodedTargets) -> Distortion | None:
    """None for targets that have no sound."""
    if outcome.kind not in (*PHONEME_TARGETS, "speech"):
        return None
    rows = np.isin(outcome.frames, inputs.speaking) | (outcome.kind != "speech")
    if not rows.any():
        return None
    voicing = _voicing(inputs, outcome)
    decoded, truth = (
        _mels(inputs.voice, outcome.kind, values, voiced)[rows]
        for values, voiced in zip((outcome.decoded, outcome.truth), voicing, strict=True)
    )
    trials = [outcome.trial_of[rows] == trial for trial in np.unique(outcome.trial_of[rows])]
    each = np.array([mel_cepstral_distortion(decoded[trial], truth[trial]) for trial in trials])
    sizes = np.sum(trials, axis=1)
    return Distortion(
        mel_cepstral_distortion(decoded, truth),
        interval_of_sums(lambda totals: totals[:, 0] / totals[:, 1], np.c_[each * sizes, sizes]),
        mel_cepstral_distortion(np.broadcast_to(truth.mean(axis=0), truth.shape), truth),
    )


def listen(inputs: Inputs, outcome: DecodedTargets) -> Listening | None:
    """None for targets that the voice cannot speak."""
    if outcome.kind in PHONEME_TARGETS:
        return _phonemes(inputs, outcome)
    if inputs.speech is not None:
        return _speech(inputs, outcome, inputs.speech)
    if outcome.kind != "ema" or not inputs.voice.has_articulation:
        return None
    if not set(inputs.voice.articulator_names) <= set(outcome.names):
        return None
    columns = [outcome.names.index(name) for name in inputs.voice.articulator_names]
    played = np.s_[: _PLAYED_S * FRAME_RATE_HZ, columns]
    sounds = {
        "Target": say_movement(inputs.voice, outcome.truth[played]),
        "Decoded": say_movement(inputs.voice, outcome.decoded[played]),
    }
    caption = "The first seconds, in the voice. It is right only if built from the same speaker."
    return Listening(caption, sounds, {})


def _voicing(inputs: Inputs, outcome: DecodedTargets) -> tuple[Values, Values]:
    """Decoded and true. Where it is not decoded, it is the nearest phoneme's."""
    if outcome.names[-1] == "voicing":
        return outcome.decoded[:, -1], outcome.truth[:, -1]
    if inputs.trials is None:
        return np.zeros(len(outcome.frames)), np.zeros(len(outcome.frames))
    table = inputs.voice.voicing[[inputs.voice.index(p) for p in inputs.trials.phonemes]]
    return table[outcome.nearest], table[outcome.cued]


def _mels(voice: Voice, kind: str, values: Values, voicing: Values) -> Values:
    if kind != "articulatory":
        return values[:, :MEL_COUNT]
    features = voice.mapper.inputs.of_held(values[:, : len(voice.articulator_names)], voicing)
    blocks = np.array_split(features, len(features) // 1000 + 1)
    return np.concatenate([voice.mapper.predict(block) for block in blocks])


def _phonemes(inputs: Inputs, outcome: DecodedTargets) -> Listening:
    assert inputs.trials is not None
    played = np.unique(outcome.trial_of)[-_PLAYED_TRIALS:]
    places, gains = [], []
    for trial in played:
        rows = np.flatnonzero(outcome.trial_of == trial)
        first, last = outcome.frames[rows[[0, -1]]]
        frames = np.arange(max(first, last - _LONGEST_TRIAL_FRAMES), last + _PAUSE_FRAMES)
        places.append(np.interp(frames, outcome.frames[rows], rows))
        gains.append(frames <= last)
    place, gain = np.concatenate(places), np.concatenate(gains)
    sounds = {}
    both = zip((outcome.decoded, outcome.truth), _voicing(inputs, outcome), strict=True)
    for label, (values, voicing) in zip(("Decoded", "Target"), both, strict=True):
        scored = np.column_stack([values, voicing])
        between = np.column_stack([np.interp(place, np.arange(len(scored)), c) for c in scored.T])
        mel = _mels(inputs.voice, outcome.kind, between[:, :-1], between[:, -1])
        sounds[label] = vocode(inputs.voice, mel, between[:, -1], gain)
    said = " ".join(inputs.trials.trials[trial].phoneme for trial in played)
    caption = f"The ends of the last {len(played)} trials, held out and unassisted: /{said}/."
    return Listening(caption, dict(reversed(sounds.items())), {})


def _speech(inputs: Inputs, outcome: DecodedTargets, speech: Sound) -> Listening:
    """Whispered, since pitch is not decoded, and taking the real one would flatter the result."""
    rate_hz = inputs.voice.rate_hz
    first = max(inputs.speaking[0] if len(inputs.speaking) else 0, outcome.frames[0])
    stop = min(first + _STOI_S * FRAME_RATE_HZ, outcome.frames[-1] + 1)
    frames = np.arange(first, max(stop, first + 1))
    rows = np.minimum(np.searchsorted(outcome.frames, frames), len(outcome.frames) - 1)
    is_scored = outcome.frames[rows] == frames
    ceiling = vocode(inputs.voice, outcome.truth[rows], np.zeros(len(rows)), is_scored)
    decoded = vocode(inputs.voice, outcome.decoded[rows], np.zeros(len(rows)), is_scored)
    # A vocoder frame glides to its MELs, so the MELs of time n are reached at n + 1.
    recorded = np.pad(speech, (samples_before(1, rate_hz), len(decoded)))
    recorded = recorded[samples_before(first, rate_hz) :][: len(decoded)]
    at_frames = np.arange(len(recorded)) / rate_hz * FRAME_RATE_HZ
    heard = recorded * np.interp(at_frames, frames - first, is_scored)
    out_of_step = np.roll(decoded, len(decoded) // 2)
    sounds = {"decoded": decoded, "ceiling": ceiling, "chance": out_of_step}
    played = np.s_[: _PLAYED_S * rate_hz]
    return Listening(
        "The first seconds of speech. Pitch is not decoded, so both syntheses whisper.",
        {"Recorded": recorded[played], "Target": ceiling[played], "Decoded": decoded[played]},
        {name: stoi_of(heard, sound, rate_hz) for name, sound in sounds.items()},
    )


def stoi_of(reference: Sound, sound: Sound, rate_hz: int) -> float:
    """NaN with under 0.4 s of speech."""
    from pystoi import stoi

    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            return float(stoi(reference, sound, rate_hz))
        except (RuntimeWarning, ValueError):
            return np.nan
