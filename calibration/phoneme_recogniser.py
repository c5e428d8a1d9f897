"""Names the phonemes in a voice's sound. It knows how each one sounds, and no word or sentence.

It is a hidden Markov model with three states a phoneme, in which any phoneme may follow any other.
"""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from calibration.alignment import Values
from corpora.alignment.viterbi import Arcs, viterbi

_STATES = 3
_MELS = slice(1, 17)  # the first is the level, and the last ones are too fine to tell phonemes by
_OFFSETS = (-3, 0, 3)  # of the frames that a state sees
_FULL_LOUDNESS = 0.5  # under it, the spectrum counts for less and less
# It learns from clean speech, and would lean on details that no ear needs without this noise.
_NOISE = 0.15
_EVIDENCE = 0.3  # of a frame: its neighbours say much the same
_NEW_PHONEME = -1.0  # a log weight, which balances phonemes that are added and missed


class PhonemeRecogniser:
    """A sound is (frames, MELs and voicing and loudness and pitch), at 100 Hz."""

    def __init__(self, speech: Iterable[tuple[Values, NDArray[np.str_]]]) -> None:
        """It learns from sounds, each with the phoneme in every frame, or "" in silence."""
        sounds, labels = zip(*speech, strict=True)
        sound, phones = np.concatenate(sounds), np.concatenate(labels)
        self._mean = np.average(sound[:, _MELS], axis=0, weights=sound[:, -2].clip(1e-9))
        self._phonemes, numbers = np.unique(phones, return_inverse=True)
        lengths = [len(list(run)) for _, run in groupby(numbers)]
        thirds = np.concatenate([_STATES * np.arange(n) // n for n in lengths])
        features = self._features(sound)
        features += _NOISE * np.random.default_rng(0).standard_normal(features.shape)
        states = _STATES * numbers + thirds
        count = len(np.unique(states))
        self._states = LinearDiscriminantAnalysis(solver="lsqr", priors=np.full(count, 1 / count))
        self._states.fit(features, states)
        every = np.arange(_STATES * len(self._phonemes))
        inner, firsts, lasts = (
            every[own] for own in (every % _STATES > 0, np.s_[::3], np.s_[2::3])
        )
        ends, starts = (each.ravel() for each in np.meshgrid(lasts, firsts))
        weights = np.r_[np.zeros(len(every) + len(inner)), np.full(len(ends), _NEW_PHONEME)]
        self._arcs = Arcs(np.r_[every, inner - 1, ends], np.r_[every, inner, starts], weights)

    def hear(self, sound: Values) -> list[str]:
        if not np.any(sound[:, -2] > 0):
            return []
        scores = np.full((len(sound), _STATES * len(self._phonemes)), -1e9)
        known = self._states.classes_
        scores[:, known] = _EVIDENCE * self._states.decision_function(self._features(sound))
        path = viterbi(scores, self._arcs)[0]
        return [str(name) for name, _ in groupby(self._phonemes[path // _STATES]) if name]

    def _features(self, sound: Values) -> Values:
        sound = np.nan_to_num(sound)
        voicing, loudness = sound[:, -3:-2].clip(0, 1), sound[:, -2:-1].clip(0, 1.5)
        heard = np.minimum(loudness / _FULL_LOUDNESS, 1)
        own = np.hstack([heard * (sound[:, _MELS] - self._mean), heard * voicing, 2 * loudness])
        rows = np.clip(np.arange(len(own))[:, None] + _OFFSETS, 0, len(own) - 1)
        return own[rows].reshape(len(own), -1)
