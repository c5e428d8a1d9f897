"""Names the phonemes in a voice's sound. It knows how each one sounds, and no word or sentence.

It is a hidden Markov model with two states a phoneme, which only knows which phonemes tend
to be neighbours. A small network tells each frame's state.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from calibration.alignment import Values
from corpora.alignment.viterbi import Arcs, viterbi

Labelled = tuple[Values, NDArray[np.str_]]

_STATES = 2
_HIDDEN, _PASSES, _FRAMES_A_PASS = (192,), 10, 30_000
_MELS = slice(1, 17)  # the first is the level, and the last ones are too fine to tell phonemes by
_OFFSETS = (-6, -3, 0, 3, 6)  # of the frames that a state sees
_FULL_LOUDNESS = 0.5  # under it, the spectrum counts for less and less
# It learns from clean speech, and would lean on details that no ear needs without this noise.
_NOISE = 0.1
_MANNERS = (0.8, 2.0), (1.0, 0.0), (1.3, 1.5), (1.6, 1.0)  # a tempo, and a blur in frames
# In slower speech it would hear each phoneme as several, which a listener does not.
_SLOWEST = 1.5
_UNSEEN_PAIRS = 20  # instances, shared among all that might follow a phoneme


class PhonemeRecogniser:
    """A sound is (frames, MELs and voicing and loudness and pitch), at 100 Hz."""

    def __init__(self, speech: Iterable[Labelled]) -> None:
        """It learns from sounds, each with the phoneme in every frame, or "" in silence."""
        sounds, labels = zip(*_in_every_manner(speech), strict=True)
        sound, phones = np.concatenate(sounds), np.concatenate(labels)
        self._mean = np.average(sound[:, _MELS], axis=0, weights=sound[:, -2].clip(1e-9))
        self._phonemes, numbers = np.unique(phones, return_inverse=True)
        runs = np.array([(number, len(list(run))) for number, run in groupby(numbers)])
        parts = np.concatenate([_STATES * np.arange(length) // length for length in runs[:, 1]])
        features, states = self._features(sound), _STATES * numbers + parts
        every, random = np.arange(_STATES * len(self._phonemes)), np.random.default_rng(0)
        # Here, since every calibration would otherwise wait a second for scikit-learn to load.
        from sklearn.neural_network import MLPClassifier

        self._states = MLPClassifier(_HIDDEN, learning_rate_init=0.004, random_state=0)
        for _ in range(_PASSES):
            rows = random.integers(len(states), size=_FRAMES_A_PASS)
            noise = _NOISE * random.standard_normal(features[rows].shape, np.float32)
            self._states.partial_fit(features[rows] + noise, states[rows], classes=every)
        self._log_counts = np.log(np.bincount(states, minlength=len(every)) + 1)
        self._arcs = _arcs(runs[:, 0], len(self._phonemes))

    def hear(self, sound: Values, slowness: float = 1.0) -> list[str]:
        """`slowness` is how many times as long the speaker takes as the speech that it learnt."""
        if not np.any(sound[:, -2] > 0):
            return []
        if (step := slowness / _SLOWEST) > 1:
            rows = np.arange(0, len(sound), step).astype(int)
            sound = np.add.reduceat(sound, rows) / np.diff(rows, append=len(sound))[:, None]
        odds = np.log(self._states.predict_proba(self._features(sound)) + 1e-9) - self._log_counts
        path = viterbi(odds, self._arcs)[0]
        return [str(name) for name, _ in groupby(self._phonemes[path // _STATES]) if name]

    def _features(self, sound: Values) -> NDArray[np.float32]:
        sound = np.nan_to_num(sound)
        voicing, loudness = sound[:, -3:-2].clip(0, 1), sound[:, -2:-1].clip(0, 1.5)
        heard = np.minimum(loudness / _FULL_LOUDNESS, 1)
        own = np.hstack([heard * (sound[:, _MELS] - self._mean), heard * voicing, 2 * loudness])
        rows = np.clip(np.arange(len(own))[:, None] + _OFFSETS, 0, len(own) - 1)
        return own[rows].reshape(len(own), -1).astype(np.float32)


def _in_every_manner(speech: Iterable[Labelled]) -> Iterator[Labelled]:
    """A participant has a pace of their own, and a decoder blurs it."""
    for sound, phones in speech:
        for tempo, blur in _MANNERS:
            rows = np.arange(0, len(sound) - 0.5, tempo).round().astype(int)
            paced = gaussian_filter1d(sound[rows], blur, axis=0) if blur else sound[rows]
            yield paced, phones[rows]


def _arcs(sequence: NDArray[np.intp], phonemes: int) -> Arcs:
    """Through each phoneme's states, and on to any other as often as it follows in `sequence`."""
    follows = np.zeros((phonemes, phonemes))
    np.add.at(follows, (sequence[:-1], sequence[1:]), 1)
    follows += _UNSEEN_PAIRS * (follows.sum(axis=0) + 1) / (follows.sum() + phonemes)
    weights = np.log(follows / follows.sum(axis=1, keepdims=True))
    every = np.arange(_STATES * phonemes)
    inner, (before, after) = every[every % _STATES > 0], np.indices(follows.shape).reshape(2, -1)
    return Arcs(
        np.r_[every, inner - 1, _STATES * before + _STATES - 1],
        np.r_[every, inner, _STATES * after],
        np.r_[np.zeros(len(every) + len(inner)), weights.ravel()],
    )
