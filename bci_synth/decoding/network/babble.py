"""The voice saying shuffled words: all the sounds of a language, and none of its sentences."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from bci_synth.core.model import Rows, Single
from bci_synth.decoding.targets import TargetSpace
from calibration.alignment import SILENT
from calibration.trials import to_frames
from corpora.synthetic.script import english_texts, french_texts

_WORDS = (2, 9)  # in an utterance
_PAUSE_FRAMES = (10, 70)
_ENDINGS = ".....?"
_PACE_SPREAD, _PACE_FRAMES = 0.22, 5  # of the log of the pace, and how quickly that changes
_TEMPO_SPREAD, _TEMPO_FRAMES = 0.1, 200
_VOCABULARIES = {"en": english_texts, "fr": french_texts}
_WORD = re.compile(r"\[[^\]]*\]|[^\W\d_]+(?:['’][^\W\d_]+)*")  # or phonemes in brackets


class Babble(NamedTuple):
    points: Single  # (frames, coordinates)
    phones: Rows  # 0 in silence, else 1 more than the place among the voice's phonemes

    def at_pace(self, tempo: float, random: np.random.Generator) -> "Babble":
        """With a timing that never repeats. `tempo` is the mean, as a multiple of its own."""
        frames, log_pace = int(len(self.phones) / tempo), np.zeros(1)
        for spread, width in ((_PACE_SPREAD, _PACE_FRAMES), (_TEMPO_SPREAD, _TEMPO_FRAMES)):
            wander = gaussian_filter1d(random.standard_normal(frames), width)
            log_pace = log_pace + spread * wander / wander.std()
        places = np.cumsum(np.exp(log_pace))
        places *= (len(self.phones) - 2) / places[-1]
        before, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
        points = (1 - share) * self.points[before] + share * self.points[before + 1]
        return Babble(points, self.phones[places.round().astype(int)])


def babble(
    space: TargetSpace, texts: Iterable[str], language: str | None, minutes: float
) -> Babble:
    """From the words of these texts and, where we have one for the language, of our vocabulary."""
    language, random = language or space.voice.language, np.random.default_rng(0)
    ours = _VOCABULARIES[language]() if language in _VOCABULARIES else []
    words = _WORD.findall(" ".join([*map(str.lower, ours), *dict.fromkeys(texts)]))
    parts, frames = [], 0
    while frames < to_frames(60 * minutes):
        chosen = random.integers(len(words), size=random.integers(*_WORDS))
        text = " ".join(words[k] for k in chosen) + _ENDINGS[random.integers(len(_ENDINGS))]
        template = space.say(text, language)
        pause = np.full(random.integers(*_PAUSE_FRAMES), SILENT)
        places = np.r_[np.arange(len(template.values)), pause]
        phones = number_phones(template.phones_at(places), space)
        parts.append((template.at(places).astype(np.float32), phones))
        frames += len(places)
    return Babble(*map(np.concatenate, zip(*parts, strict=True)))


def number_phones(phones: NDArray[np.str_], space: TargetSpace) -> Rows:
    labels, which = np.unique(phones, return_inverse=True)
    numbers = [1 + space.voice.index(label) if label else 0 for label in labels.tolist()]
    return np.take(numbers, which)
