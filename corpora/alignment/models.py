"""How each state of each phoneme sounds: first as espeak-ng has it, then as the corpus does."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from corpora.alignment.features import SPEAKER_FREE_WEIGHTS, cepstra, is_loud, normalised
from corpora.clock import to_frames
from corpora.phonetics import espeak
from corpora.phonetics.phonemes import example_word, inventory
from corpora.phonetics.pronunciation import native_phonemes

STATES = 3  # for each phoneme, left to right; pauses have one model of their own
_SEED_TEXTS, _SEED_LETTERS = 40, 600
_OWN_VARIANCE_FRAMES = 100  # a state with this many frames has half its own variance


@dataclass(frozen=True)
class Gaussians:
    """A diagonal Gaussian for each state, in a space whitened by their pooled covariance.

    The last one is the pause's.
    """

    whitening: np.ndarray
    means: np.ndarray  # (states, features), before whitening
    variances: np.ndarray  # (states, features), after it

    @classmethod
    def first(cls, seed: np.ndarray, quiet: np.ndarray, features: list[np.ndarray]) -> "Gaussians":
        """Broad models, since espeak-ng is only roughly like the speaker."""
        means = np.vstack([seed[:-1], quiet.mean(axis=0)])
        spread = np.concatenate(features).std(axis=0, dtype=float) + 1e-3
        return cls(np.diag(SPEAKER_FREE_WEIGHTS / spread), means, np.ones_like(means))

    @classmethod
    def fit(
        cls,
        features: list[np.ndarray],
        used: list[np.ndarray],
        seed: np.ndarray,
        seed_weight: float,
    ) -> "Gaussians":
        x, states = np.concatenate(features), np.concatenate(used)
        counts = np.bincount(states, minlength=len(seed))[:, None]
        means = (_sums(x, states, len(seed)) + seed_weight * seed) / (counts + seed_weight)
        x -= means.astype(np.float32)[states]
        speech = x[states < len(seed) - 1]
        pooled = speech.T @ speech / len(speech)
        # Shrinking towards the diagonal keeps a few seconds of speech from being over-fitted.
        pooled += np.diag(np.diag(pooled) * 300 / len(speech) + 1e-3)
        scales, axes = np.linalg.eigh(pooled)
        whitening = axes / np.sqrt(scales)
        squares = _sums((x @ whitening) ** 2, states, len(seed))
        variances = (squares + _OWN_VARIANCE_FRAMES) / (counts + _OWN_VARIANCE_FRAMES) + 0.1
        # A pause model as narrow as a quiet room would give every fade and breath to the phonemes.
        variances[-1] = np.maximum(variances[-1], 1)
        return cls(whitening, means, variances)

    def log_likelihoods(self, features: np.ndarray) -> np.ndarray:
        x, means = features @ self.whitening, self.means @ self.whitening
        constant = (means**2 / self.variances + np.log(self.variances)).sum(axis=1)
        return x @ (means / self.variances).T - 0.5 * (x**2 @ (1 / self.variances).T + constant)


def _sums(values: np.ndarray, states: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(states, column, count) for column in values.T])


def seed_means(texts: Sequence[str], language: str) -> np.ndarray:
    """Each state's mean features as espeak-ng says them, (states, features)."""
    phonemes = inventory(language)
    examples = ", ".join(example_word(phoneme, language) for phoneme in phonemes)
    lines = {line for text in texts for line in textwrap.wrap(text, _SEED_LETTERS)}
    longest = sorted(lines, key=lambda text: (-len(text), text))[:_SEED_TEXTS]
    heard, used = [], []
    for text in (examples, *longest):
        waveform, starts = espeak.speak(text.replace("_", " "), language)
        if not np.any(waveform):
            continue
        heard.append(cepstra(waveform, espeak.RATE_HZ))
        used.append(_spoken_states(starts, is_loud(heard[-1]), language))
    states, count = np.concatenate(used), STATES * len(phonemes) + 1
    sums = _sums(np.concatenate(normalised(heard)), states, count)
    return sums / (np.bincount(states, minlength=count)[:, None] + 0.5)


def _spoken_states(starts: list[tuple[float, str]], loud: np.ndarray, language: str) -> np.ndarray:
    """The state of each frame of espeak-ng's speech, from the times at which its sounds start."""
    phonemes = inventory(language)
    edges = [to_frames(start_s) for start_s, _ in starts]
    for place, (_, sound) in enumerate(starts):
        # espeak-ng starts a stop at its burst, but the closure before it is the stop's too.
        if place and sound.startswith(tuple("ptkbdɡ")):
            while edges[place - 1] + 2 < edges[place] <= len(loud) and not loud[edges[place] - 2]:
                edges[place] -= 1
    states = np.full(len(loud), STATES * len(phonemes))
    for (_, sound), (start, end) in zip(starts, pairwise(edges), strict=False):
        firsts = [STATES * phonemes.index(x) for x in native_phonemes(sound, language)]
        if chain := [first + state for first in firsts for state in range(STATES)]:
            frames = states[start:end]
            frames[:] = np.repeat(chain, len(frames))[len(chain) // 2 :: len(chain)]
    return states
