"""The speaker of the voice `french`: the same vocal tract, with French rhythm, tune and stops.

The default voice's speaker gives all phonemes much the same time, which suits held targets and
makes sentences hard to follow.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from corpora.clock import FRAME_RATE_HZ
from corpora.context import Phone, phones_to_say
from corpora.labels import Segment
from corpora.phonemes import is_voiceless, is_vowel
from corpora.pronunciation import read_aloud
from corpora.synthetic import tract

# Times are in frames of 10 ms. The pace is that of careful speech.
_FRAMES = {"ə": 10.0, "l": 6.5, "ʁ": 7.8, "f": 11.0, "s": 12.0, "ʃ": 12.0} | {
    phoneme: frames
    for phonemes, frames in (("jwɥ", 7.0), ("mnɲŋbdgvzʒ", 8.0), ("ptk", 10.0))
    for phoneme in phonemes
}
_VOWEL_FRAMES, _PAUSE_FRAMES = 12.0, 15.0
_ACCENTED, _FINAL, _IN_CLUSTER = 1.45, 1.35, 0.9
_CLOSED = frozenset("ptkbdgmnɲŋ")
_NARROWED = frozenset("fsʃvzʒʁl")
_CLOSING_LEAD, _HOLD, _FINAL_RELEASE = 2.5, 1.0, 4.0
_GLOTTIS_LAG, _VOICE_ONSET = 1.0, {"p": 0.7, "t": 0.7, "k": 1.4}
_TRACT_GLIDE, _GLOTTIS_GLIDE, _PITCH_GLIDE = 2.2, 0.7, 2.0  # standard deviations
_STEPS_A_FRAME = 4  # gestures are timed more finely than the tract is driven
_PITCH_HZ, _ACCENT_SEMITONES, _DECLINATION_SEMITONES = 112.0, 3.5, 2.5
_ENDING_SEMITONES = {".": -3.0, "?": 6.0, ",": 3.5}
# The nasal vowels lie further apart than the default speaker's, as they do in Paris.
_VOWELS = tract.VOWELS | {
    "ɑ̃": {"a": 0.4, "O": 0.6}, "ɔ̃": {"o": 0.85, "O": 0.15}, "ɛ̃": {"E:": 0.45, "a": 0.55},
    "œ̃": {"9": 0.35, "E:": 0.2, "a": 0.45},
}  # fmt: skip
_VELAR_LEAK = 0.015  # behind a velar closure there is so little room that voicing would stop


def speak(text: str, rng: np.random.Generator) -> tract.Utterance:
    phones = phones_to_say(read_aloud(text, "fr"))
    labels = [phone.phoneme for phone in phones]
    ends = np.cumsum(np.round(_rhythm(phones) * rng.lognormal(0, 0.1, len(phones))))
    times = np.arange(ends[-1] * _STEPS_A_FRAME) / _STEPS_A_FRAME

    def track(targets: list[np.ndarray], own_ends: np.ndarray, glide: float) -> np.ndarray:
        steps = np.array(targets)[np.searchsorted(own_ends, times, side="right")]
        return gaussian_filter1d(steps, glide * _STEPS_A_FRAME, axis=0, mode="nearest")

    places = range(len(labels))
    shapes = [_tract_target(labels, place, rng) for place in places]
    glottises = [_glottis_target(labels, place) for place in places]
    shape = track(shapes, _tract_ends(labels, ends), _TRACT_GLIDE)
    glottis = track(glottises, _glottis_ends(labels, ends), _GLOTTIS_GLIDE)
    glottis[:, tract.F0] = _tune_hz(phones, ends, times, rng)
    edges_s = (np.r_[0, ends] / FRAME_RATE_HZ).tolist()
    segments = list(map(Segment, edges_s, edges_s[1:], labels))
    return segments, *tract.sound_and_coils(shape[::_STEPS_A_FRAME], glottis[::_STEPS_A_FRAME])


def _rhythm(phones: Sequence[Phone]) -> np.ndarray:
    frames = []
    for place, phone in enumerate(phones):
        if not phone.phoneme:
            frames.append(_PAUSE_FRAMES)
            continue
        length = _FRAMES.get(phone.phoneme, _VOWEL_FRAMES)
        neighbours = phones[place - 1].phoneme, phones[place + 1].phoneme
        if is_vowel(phone.phoneme):
            length *= _ACCENTED if phone.stress == 1 else 1
            length *= _FINAL if _is_last_vowel(phones, place) else 1
        elif any(other and not is_vowel(other) for other in neighbours):
            length *= _IN_CLUSTER
        frames.append(length)
    return np.array(frames)


def _is_last_vowel(phones: Sequence[Phone], place: int) -> bool:
    """Whether a pause comes before another vowel does."""
    following = (phone.phoneme for phone in phones[place + 1 :])
    return not next(x for x in following if not x or is_vowel(x))


def _tract_ends(labels: Sequence[str], ends: np.ndarray) -> np.ndarray:
    """A consonant's gesture outlasts its sound, as the tract takes time to close and to open."""
    ends = ends.copy()
    consonants = _CLOSED | _NARROWED
    for place, label in enumerate(labels[1:-1], 1):
        before, after = labels[place - 1], labels[place + 1]
        if label in _CLOSED and before not in _CLOSED:
            ends[place - 1] -= _CLOSING_LEAD
        elif label in _NARROWED and before not in consonants:
            ends[place - 1] -= _HOLD
        if label in consonants and after not in consonants:
            ends[place] += _HOLD
    return ends


def _glottis_ends(labels: Sequence[str], ends: np.ndarray) -> np.ndarray:
    """A stop closes before the glottis opens, or it would hiss; before a pause, it is released."""
    ends = ends.copy()
    for place, label in enumerate(labels[1:-1], 1):
        before, after = labels[place - 1], labels[place + 1]
        if label in _VOICE_ONSET:
            ends[place - 1] += _GLOTTIS_LAG if before and not is_voiceless(before) else 0
            ends[place] += _VOICE_ONSET[label] if after else 0
        if label in _CLOSED and not after:
            ends[place] += _FINAL_RELEASE
    return ends


def _tract_target(labels: list[str], place: int, rng: np.random.Generator) -> np.ndarray:
    shape = tract.tract_target(labels, place, rng, _VOWELS)
    if labels[place] == "g":
        shape[tract.VELUM_OPENING] = _VELAR_LEAK
    return shape


def _glottis_target(labels: Sequence[str], place: int) -> np.ndarray:
    """French voices its stops fully and /v/ well, and devoices /ʁ/ beside a voiceless sound."""
    label, modal = labels[place], tract.glottis_target("a")
    if label in ("b", "d", "g"):
        return modal
    if label == "ʁ" and any(map(is_voiceless, labels[place - 1 : place + 2])):
        return tract.glottis_target("s")
    own = tract.glottis_target(label)
    return (own + modal) / 2 if label == "v" else own


def _tune_hz(
    phones: Sequence[Phone], ends: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """It rises on each accented vowel, and ends a phrase as the punctuation says."""
    vowels = [place for place, phone in enumerate(phones) if is_vowel(phone.phoneme)]
    semitones = [
        _ENDING_SEMITONES[phones[x].ending]
        if phones[x].ending and _is_last_vowel(phones, x)
        else (_ACCENT_SEMITONES if phones[x].stress == 1 else 0.0)
        for x in vowels
    ]
    # Some variety, so that no harmonic stays in one place.
    tune = np.interp(times, ends[vowels] - 2, semitones + rng.normal(0, 0.7, len(vowels)))
    tune = gaussian_filter1d(tune, _PITCH_GLIDE * _STEPS_A_FRAME)
    return _PITCH_HZ * 2 ** ((tune + 1 - _DECLINATION_SEMITONES * times / times[-1]) / 12)
