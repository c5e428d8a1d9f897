"""What a score shows. The loop, replay, the evaluation and the studies all decide it here."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from calibration.cue_order import Rows, count_orders, find_blocks, relabellings, stretches

Values = NDArray[np.float64]
Verdict = Literal["decoding", "chance", "too few", "control", "runs", "leak", "fitted on it"]

SIGNIFICANCE = 0.05
BEYOND_DOUBT = 0.0004  # under what 100 permutations leave unused of that: 5 in 101 pass
# Why a score that may look good is no evidence of decoding.
DOUBTS: dict[Verdict, str] = {
    "leak": "sound leaks into the electrodes",
    "fitted on it": "the decoder was fitted on this recording",
    "runs": "the cues came in runs, so drift can tell them apart",
    "control": "a control that ignores the brain does as well",
}
_SHUFFLES = 4999
_ROUNDING = 1e-9
_ORDERS_IN_REACH = 5  # of the level: a decoder need not be perfect to pass


class ChanceTest(NamedTuple):
    """A score, what chance gives in its place, and how often that is as good."""

    score: float
    chance: Values  # (draws,)
    p_value: float
    orders: float = math.inf  # in which the cues could have come


def judge(
    p_value: float,
    *,
    level: float = SIGNIFICANCE,
    orders: float = math.inf,
    runs: bool = False,
    leak: bool = False,
    fitted_on_it: bool = False,
    beats_control: bool = True,
) -> Verdict:
    """What a score shows. Only "decoding" is evidence of it.

    Parameters
    ----------
    p_value : float
        How often chance scores as well. NaN shows nothing.
    level : float
        The share of false alarms that is allowed.
    orders : float
        In how many ways the cues could have come. With few, failing proves little: "too few".
    runs : bool
        `cue_order.in_runs` of the cues.
    leak, fitted_on_it : bool
        Whether sound leaks into the electrodes, and whether the decoder has learnt from the very
        data that it is scored on. Either overrules any score.
    beats_control : bool
        Whether the score is better than that of a control which ignores the brain, if there is one.

    Returns
    -------
    str
        "decoding", "chance", "too few", or a key of `DOUBTS`.

    Examples
    --------
    >>> judge(0.001), judge(0.001, runs=True), judge(0.2), judge(0.2, orders=6)
    ('decoding', 'runs', 'chance', 'too few')
    """
    if leak:
        return "leak"
    if fitted_on_it:
        return "fitted on it"
    if not p_value < level:
        return "too few" if too_few(orders, level) else "chance"
    if runs:
        return "runs"
    return "decoding" if beats_control else "control"


def too_few(orders: float, level: float = SIGNIFICANCE) -> bool:
    """Whether even a nearly perfect score could be luck, with so few orders of the cues."""
    return orders < _ORDERS_IN_REACH / level


def permutation_p_value(observed: ArrayLike, chance: ArrayLike) -> Values:
    """How often `chance` (permutations, ...) scores as high as `observed` (...).

    The observed score counts as one of the permutations, so p is never 0. NaN stays NaN.
    """
    observed, chance = np.asarray(observed, float), np.asarray(chance, float)
    as_good = np.sum(~(chance < observed - _ROUNDING), axis=0)
    return np.where(np.isnan(observed), np.nan, (as_good + 1) / (len(chance) + 1))


def stopped_p_value(observed: float, chance: ArrayLike, planned: int) -> float | None:
    """The p-value after some of `planned` permutations, or None while the verdict is still open.

    Once enough of them have scored as well, the rest cannot make the score significant. Their
    share until then is a valid p-value (Besag and Clifford 1991, doi:10.1093/biomet/78.2.301).
    """
    chance = np.asarray(chance, float)
    as_good = np.flatnonzero(~(chance < observed - _ROUNDING))
    enough = max(math.ceil(SIGNIFICANCE * planned), 5)
    if len(as_good) >= enough:
        return enough / int(as_good[enough - 1] + 1)
    return float(permutation_p_value(observed, chance)) if len(chance) >= planned else None


def allow_for_cross_validation(chance: ArrayLike) -> Values:
    """Widen a chance, (draws, ...), that was drawn for cross-validated output without refitting.

    Each fold has learnt from the others. If two trials happen to look alike and share a label,
    each is decoded by the other, so that one piece of luck counts twice. That doubles the variance
    of the true score, which shuffling against the finished output does not show.
    """
    chance = np.asarray(chance, float)
    return chance.mean(axis=0) + math.sqrt(2) * (chance - chance.mean(axis=0))


def shuffle_test(
    hits: ArrayLike,
    labels: ArrayLike,
    *,
    cross_validated: bool,
    seed: int = 0,
    shuffles: int = _SHUFFLES,
    part_of: ArrayLike | None = None,
) -> ChanceTest:
    """Test finished output against cues that are shuffled among whole trials, close in time.

    Parameters
    ----------
    hits : array (trials, choices)
        What each trial would add to the score if each choice had been its cue: its frames that
        are nearest that phoneme, say, or `best_fits`. Trials that are not scored come first in
        `labels` and have no row.
    labels : array of int (trials,)
        The column of each trial's cue, in order of time. Any more than `hits` has rows are the
        trials before those, which help to tell how the cues were ordered.
    cross_validated : bool
        True where the scored trials were also learnt from, by each other's decoders. False where
        each decoder has only seen earlier trials, or other data.
    seed : int
        Of the shuffles.
    shuffles : int
        How many are drawn.
    part_of : array of int (trials,), optional
        Each trial's recording, if there are several. No cue is shuffled out of its own.

    Returns
    -------
    ChanceTest
        Its score is the cued choices' share of all `hits`.

    Examples
    --------
    >>> cues = np.tile([0, 1, 2, 2, 0, 1], 3)
    >>> test = shuffle_test(np.eye(3)[cues], cues, cross_validated=False)
    >>> test.score, test.p_value, judge(test.p_value, orders=test.orders)
    (1.0, 0.0002, 'decoding')
    """
    hits, labels = np.asarray(hits, float), np.asarray(labels)
    groups = np.zeros(len(labels), np.intp)
    parts = np.zeros(len(labels)) if part_of is None else np.asarray(part_of)
    for own in (parts == part for part in np.unique(parts)):
        # Blocks spread each label evenly over time, so there any shuffle errs on the safe side.
        in_blocks = find_blocks(labels[own]) is not None
        groups[own] = groups.max() + 1 + (0 if in_blocks else stretches(labels[own], fewest=1))
    labels, groups = (each[len(labels) - len(hits) :] for each in (labels, groups))
    cues = relabellings(labels, groups, shuffles, seed)
    score, *chance = hits[np.arange(len(hits)), cues].sum(axis=1) / (hits.sum() or 1)
    return _tested(score, chance, cross_validated)._replace(orders=count_orders(labels, groups))


def best_fits(fits: ArrayLike) -> Values:
    """From how well each trial fits each choice, to a 1 for its best choice. Ties share it."""
    fits = np.nan_to_num(np.asarray(fits, float), nan=-np.inf)
    is_best = fits == fits.max(axis=1, keepdims=True)
    return is_best / is_best.sum(axis=1, keepdims=True)


def shift_test(
    decoded: ArrayLike, truth: ArrayLike, shifts: ArrayLike, *, cross_validated: bool
) -> ChanceTest:
    """Test the mean correlation of two (frames, targets) against theirs at circular `shifts`.

    A shift keeps all that is slow in both, and breaks only their alignment.
    """
    x, y = np.asarray(decoded, float), np.asarray(truth, float)
    x, y = x - x[0], y - y[0]  # what is constant is then exactly 0
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    sizes = np.sqrt(np.sum(x**2, axis=0) * np.sum(y**2, axis=0))
    r = shifted_products(x, y, np.r_[0, shifts]) / np.where(sizes > 0, sizes, np.inf)
    score, *chance = r.sum(axis=1) / max(np.count_nonzero(y.any(axis=0)), 1)
    return _tested(score, chance, cross_validated)


def shifted_products(decoded: Values, truth: Values, shifts: ArrayLike) -> Values:
    """(shifts, targets): the summed products with the truth of that many frames later."""
    frames, later = len(decoded), np.asarray(shifts) % len(decoded)
    size = fft.next_fast_len(2 * frames, real=True)
    spectrum = fft.rfft(decoded.T, size).conj() * fft.rfft(truth.T, size)
    products = fft.irfft(spectrum, size).T
    return products[later] + products[later - frames]


def is_beyond_doubt(hits: ArrayLike, labels: Rows, groups: Rows, fold_of: Rows, seed: int) -> bool:
    """Whether cross-validated output passes at the level `BEYOND_DOUBT`, with no refit.

    `hits` and `labels` are as for `shuffle_test`, and each fold is made of whole `groups`. A fold's
    decoder has not seen its labels, so shuffling those alone is an exact test. However the folds
    depend on each other, e times the geometric mean of their p-values is one too (Vovk and Wang
    2020, doi:10.1093/biomet/asaa027).
    """
    hits, folds = np.asarray(hits, float), np.unique(fold_of)
    shuffles, logs = round(10 / BEYOND_DOUBT), []
    for place, fold in enumerate(folds, 1):
        own = np.flatnonzero(fold_of == fold)
        scores = hits[own, relabellings(labels[own], groups[own], shuffles, seed)].sum(axis=1)
        logs.append(np.log(permutation_p_value(scores[0], scores[1:])))
        at_best = (sum(logs) - (len(folds) - place) * np.log(shuffles + 1)) / len(folds)
        if math.e * math.exp(at_best) > BEYOND_DOUBT:
            return False
    return True


def _tested(score: float, chance: ArrayLike, cross_validated: bool) -> ChanceTest:
    chance = allow_for_cross_validation(chance) if cross_validated else np.asarray(chance)
    return ChanceTest(float(score), chance, float(permutation_p_value(score, chance)))
