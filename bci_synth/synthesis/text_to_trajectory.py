"""How a voice says a text."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy.ndimage import distance_transform_cdt, uniform_filter1d

from bci_synth.synthesis.trajectory import Trajectory, at_rest_in_silence
from bci_synth.synthesis.voice_tables import VoiceTables
from corpora.acoustics.analysis import mel_power
from corpora.acoustics.loudness import loudness_of
from corpora.clock import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.phonetics.ipa_chart import nearest_sound
from corpora.phonetics.phone_context import Phone, phones_to_say
from corpora.phonetics.phonemes import is_vowel
from corpora.phonetics.pronunciation import Word, read_aloud
from corpora.readers.labels import Segment

SLOWEST, QUICKEST = 0.25, 4.0
_EDGE_FRAMES = 10  # of silence at each end
_PAUSE_FRAMES = {",": 20, ".": 40, "?": 40}
_DYING_FRAMES = 5  # how far a sound reaches into a pause
# A mean of voiced and voiceless instances would sound hoarse, so it leans to the nearer.
_DECIDED_VOICING = (0.15, 0.35, 0.5, 0.9), (0.0, 0.5, 0.5, 1.0)
_STILL_VOWEL_FRAMES, _STILL_CONSONANT_FRAMES, _GLIDE_FRAMES = 13, 10, 5


def text_to_trajectory(
    voice: VoiceTables, text: str, tempo: float, language: str | None
) -> Trajectory:
    """See `Voice.trajectory`."""
    if not SLOWEST <= tempo <= QUICKEST:
        raise InputError(f"The tempo must be between {SLOWEST} and {QUICKEST:g}, not {tempo:g}.")
    words = _words(voice, text, language)
    phones = phones_to_say(words)
    durations = _durations(voice, phones, tempo)
    if voice.speech_model:
        tracks = voice.speech_model.tracks(phones, durations, voice.language)
    else:
        tracks = _between_still_targets(voice, phones, durations)
    positions, mel = np.hsplit(tracks[:, :-3], [len(voice.articulator_names)])
    voicing = np.interp(tracks[:, -3], *_DECIDED_VOICING)
    loudness, log_pitch = tracks[:, -2:].T

    into_pause = distance_transform_cdt(np.repeat([not x.phoneme for x in phones], durations))
    loudness = np.maximum(loudness, 0) * np.maximum(1 - into_pause / _DYING_FRAMES, 0)
    edges_s = (np.r_[0, np.cumsum(durations)] / FRAME_RATE_HZ).tolist()
    said = [place for place, phone in enumerate(phones) if phone.phoneme]
    by_word = [list(places) for _, places in groupby(said, lambda place: phones[place].word)]
    return Trajectory(
        positions if voice.has_articulation else None,
        np.ascontiguousarray(at_rest_in_silence(mel, loudness, voice.mel.mean(axis=0))),
        at_rest_in_silence(voicing, loudness, np.zeros(1)),
        loudness,
        np.exp(log_pitch),
        tuple(Segment(edges_s[x], edges_s[x + 1], phones[x].phoneme) for x in said),
        tuple(
            Segment(edges_s[places[0]], edges_s[places[-1] + 1], word.text)
            for places, word in zip(by_word, words, strict=True)
        ),
    )


def _words(voice: VoiceTables, text: str, language: str | None) -> list[Word]:
    """The text's words, if the voice can say them."""
    words = read_aloud(text, voice.language, language)
    if not words:
        raise InputError(
            f"The text {text[:40]!r} has nothing to say. Give words, or phonemes in brackets."
        )
    if language and voice.phonemes:
        words = [
            word._replace(phonemes=tuple(nearest_sound(x, voice.phonemes) for x in word.phonemes))
            for word in words
        ]
    for word in words:
        if lacking := [phoneme for phoneme in word.phonemes if phoneme not in voice.phonemes]:
            raise InputError(
                f"The voice {voice.name!r} has no /{lacking[0]}/, which {word.text!r} needs. "
                f"It has: {' '.join(voice.phonemes) or 'no phonemes'}. The built-in voices "
                "english and french have every phoneme of their language."
            )
    return words


def _durations(voice: VoiceTables, phones: Sequence[Phone], tempo: float) -> np.ndarray:
    """Each phone's whole frames."""
    if voice.speech_model:
        frames = voice.speech_model.durations(phones, voice.language)
    else:
        vowels = [is_vowel(phone.phoneme) for phone in phones]
        frames = np.where(vowels, _STILL_VOWEL_FRAMES, _STILL_CONSONANT_FRAMES)
    for place, phone in enumerate(phones[1:-1], 1):
        if not phone.phoneme:
            frames[place] = _PAUSE_FRAMES[phones[place - 1].ending]
    # Rounding the ends rather than the lengths keeps the tempo exact.
    ends = np.floor(np.cumsum(np.maximum(frames[1:-1] / tempo, 1.0), dtype=float) + 0.5)
    return np.r_[_EDGE_FRAMES, np.diff(ends, prepend=0).astype(int), _EDGE_FRAMES]


def _between_still_targets(
    voice: VoiceTables, phones: Sequence[Phone], durations: np.ndarray
) -> np.ndarray:
    """The tracks of a voice that has no model: it glides from target to target, at one pitch."""
    loudness = loudness_of(mel_power(voice.mel, voice.alpha))
    log_pitch = np.full(len(voice.mel), np.log(voice.f0_hz))
    targets = np.column_stack([voice.articulatory, voice.mel, voice.voicing, loudness, log_pitch])
    # A pause keeps the phoneme before it, and the first one has that after it.
    before = [phones[1], *phones[:-1]]
    rows = [voice.index(x.phoneme or y.phoneme) for x, y in zip(phones, before, strict=True)]
    return uniform_filter1d(np.repeat(targets[rows], durations, axis=0), _GLIDE_FRAMES, axis=0)
