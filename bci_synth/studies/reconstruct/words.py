"""Which of the words heard is a reconstruction most like?"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calibration.verdict import allow_for_cross_validation, permutation_p_value
from corpora.alignment.viterbi import Arcs, viterbi

_MOST_WORDS = 50
_MOST_TRIALS = 10  # of each word, when identified one by one
_SHUFFLES = 10_000


def warped_similarity(first: NDArray[np.floating], second: NDArray[np.floating]) -> float:
    """The correlation of two (frames, channels) of one length, after dynamic time warping.

    The warp is a Viterbi path through `second` that advances 0, 1 or 2 frames at each step.
    """
    first, second = ((x - x.mean()) / (x.std() + 1e-12) for x in (first, second))
    closeness = 2 * first @ second.T - np.sum(second**2, axis=1)
    frames = np.arange(len(second))
    sources, advance = np.divmod(np.arange(3 * len(frames)), 3)
    arcs = Arcs(sources, np.minimum(sources + advance, frames[-1]), np.zeros(len(sources)))
    start, end = (np.where(frames == edge, 0.0, -np.inf) for edge in (0, frames[-1]))
    warped = second[viterbi(closeness, arcs, start, end)[0]]
    return float(np.mean(first * warped) / (warped.std() + 1e-12))


def identify_words(
    labels: Sequence[str], actual: NDArray, reconstructed: NDArray, seed: int
) -> dict | None:
    """Identification ranks from (trials, frames, channels): 1 is the best match, 0.5 is chance.

    All trials have one length, so that a word's duration has to come from the cortex too.
    """
    words = [word for word, _ in Counter(labels).most_common(_MOST_WORDS)]
    if len(words) < 3:
        return None
    trials = [np.flatnonzero(np.array(labels) == word) for word in words]
    templates = [actual[own].mean(axis=0) for own in trials]

    def ranks(spectrogram: NDArray) -> NDArray[np.float64]:
        similarity = np.array([warped_similarity(spectrogram, other) for other in templates])
        return similarity.argsort().argsort() / (len(words) - 1)

    averaged = np.array([ranks(reconstructed[own].mean(axis=0)) for own in trials])
    tested = [(word, trial) for word, own in enumerate(trials) for trial in own[:_MOST_TRIALS]]
    single = [ranks(reconstructed[trial])[word] for word, trial in tested]
    rows = np.arange(len(words))
    shuffled = np.random.default_rng(seed).permuted(np.tile(rows, (_SHUFFLES, 1)), axis=1)
    median = float(np.median(averaged.diagonal()))
    chance = allow_for_cross_validation(np.median(averaged[rows, shuffled], axis=1))
    return {
        "median_rank": median,
        "median_rank_single_trials": float(np.median(single)),
        "p_value": float(permutation_p_value(median, chance)),
        "ranks": dict(zip(words, averaged.diagonal().tolist(), strict=True)),
    }
