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
_FRAMES = {"ə": 10.0, "l": 6.5, "ʁ": 6.0, "f": 11.0, "s": 12.0, "ʃ": 12.0} | {
    phoneme: frames
    for phonemes, frames in (("jwɥ", 7.0), ("mnɲŋbdgvzʒ", 8.0), ("ptk", 10.0))
    for phoneme in phonemes
}
_VOWEL_FRAMES, _PAUSE_FRAMES = 12.0, 18.0
_ACCENTED, _FINAL, _IN_CLUSTER = 1.45, 1.35, 0.9
_CLOSED = frozenset("ptkbdgmnɲŋ")
_CLOSING_LEAD, _GLOTTIS_LAG, _VOICE_ONSET = 1.5, 1.0, {"p": 0.7, "t": 0.7, "k": 1.4}
_TRACT_GLIDE, _GLOTTIS_GLIDE, _PITCH_GLIDE = 1.4, 0.7, 2.0  # standard deviations
_STEPS_A_FRAME = 4  # gestures are timed more finely than the tract is driven
_PITCH_HZ, _ACCENT_SEMITONES, _DECLINATION_SEMITONES = 112.0, 3.5, 2.5
_ENDING_SEMITONES = {".": -3.0, "?": 6.0, ",": 3.5}


def speak(text: str, rng: np.random.Generator) -> tract.Utterance:
    phones = phones_to_say(read_aloud(text, "fr"))
    labels = [phone.phoneme for phone in phones]
    ends = np.cumsum(np.round(_rhythm(phones) * rng.lognormal(0, 0.1, len(phones))))
    times = np.arange(ends[-1] * _STEPS_A_FRAME) / _STEPS_A_FRAME

    def track(targets: list[np.ndarray], own_ends: np.ndarray, glide: float) -> np.ndarray:
        steps = np.array(targets)[np.searchsorted(own_ends, times, side="right")]
        return gaussian_filter1d(steps, glide * _STEPS_A_FRAME, axis=0, mode="nearest")

    tract_ends, glottis_ends = _gesture_ends(labels, ends)
    places = range(len(labels))
    shape = track([tract.tract_target(labels, x, rng) for x in places], tract_ends, _TRACT_GLIDE)
    glottis = track([_glottis_target(label) for label in labels], glottis_ends, _GLOTTIS_GLIDE)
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


def _gesture_ends(labels: Sequence[str], ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stop closes before the glottis opens, or it would hiss like a fricative."""
    tract_ends, glottis_ends = ends.copy(), ends.copy()
    for place, label in enumerate(labels[1:-1], 1):
        before, after = labels[place - 1], labels[place + 1]
        if label in _CLOSED and before not in _CLOSED:
            tract_ends[place - 1] -= _CLOSING_LEAD
        if label in _VOICE_ONSET:
            glottis_ends[place - 1] += _GLOTTIS_LAG if before and not is_voiceless(before) else 0
            glottis_ends[place] += _VOICE_ONSET[label] if after else 0
    return tract_ends, glottis_ends


def _glottis_target(label: str) -> np.ndarray:
    """French voices its stops fully, and its /v/ and /ʁ/ have little friction."""
    modal = tract.glottis_target("a")
    if label in ("b", "d", "g"):
        return modal
    own = tract.glottis_target(label)
    return (own + modal) / 2 if label in ("v", "ʁ") else own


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
