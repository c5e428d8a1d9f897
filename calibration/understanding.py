"""Whether a voice can be understood, and what to do next. See docs/methods/scores.md.

That is a second question beside `verdict`'s: a voice can tell texts apart and still be a mumble.
"""

import math
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from calibration.intervals import interval_of_share
from calibration.verdict import DOUBTS, Verdict

# Up to the first phoneme error, a speech recogniser gets most of a simulated participant's words,
# and above the second it gets few. Between them that depends on the speaker, so its words decide.
INTELLIGIBLE_ERROR, HOPELESS_ERROR = 0.42, 0.55
_MOST_WORDS = 0.5
_FEWEST_PHONEMES = 150  # about eight sentences; with fewer, the interval spans both answers
_SENTENCE_PHONEMES = 20
_GAIN_A_DOUBLING = 0.05  # by which the error falls with twice the trials, as a rough guide
_MOST_TRIALS = 600  # about what one day has room for
_FAIR_TRY = 100  # trials, before which a poor result may only be for the want of more
STOP_THE_LEAK = "stop the leak, or leave out the channels that `bci-synth check` names."
SHORTER_LIST = (
    "use a shorter list of words that a listener knows, or other channels. "
    "More trials alone would take days."
)


class Understanding(TypedDict):
    phoneme_error: float | None
    phoneme_error_interval: tuple[float, float] | None
    intelligible: bool | None
    new_trials: int  # that these rest on: their texts were new to the decoder
    next_step: str


def is_enough(counts: ArrayLike) -> bool:
    """To tell by. `counts` is (trials, 2): each one's phoneme errors and phonemes."""
    return bool(np.reshape(counts, (-1, 2))[:, 1].sum() >= _FEWEST_PHONEMES)


def is_intelligible(error: float, words: float | None) -> bool:
    """`words` is the share that a speech recogniser gets, if one was asked."""
    return error <= INTELLIGIBLE_ERROR or (error <= HOPELESS_ERROR and (words or 0) >= _MOST_WORDS)


def judge_understanding(
    counts: ArrayLike, shows: Verdict, learnt_trials: int, words: float | None = None
) -> Understanding:
    """`shows` is what the score of the same trials shows."""
    counts = np.reshape(counts, (-1, 2))
    errors, phonemes = counts.sum(axis=0).tolist()
    error = errors / phonemes if phonemes else None
    intelligible = None
    if error is not None and is_enough(counts):
        intelligible = is_intelligible(error, words) and shows not in DOUBTS
    return {
        "phoneme_error": error,
        "phoneme_error_interval": interval_of_share(counts) if len(counts) > 1 else None,
        "intelligible": intelligible,
        "new_trials": len(counts),
        "next_step": _next_step(shows, intelligible, error or 0.0, max(learnt_trials, 1)),
    }


def describe_understanding(understanding: Understanding) -> str:
    """The answer and the next step, as sentences to follow those on the score."""
    error, interval = understanding["phoneme_error"], understanding["phoneme_error_interval"]
    if understanding["intelligible"] is None or error is None or interval is None:
        answer = "Too few new texts were decoded to tell whether it can be understood."
    else:
        figures = (
            f"{error:.0%} of phonemes are wrong in {understanding['new_trials']} new texts "
            f"(95% interval {100 * interval[0]:.0f} to {interval[1]:.0%})"
        )
        if understanding["intelligible"]:
            words = ", but a speech recogniser gets most words" * (error > INTELLIGIBLE_ERROR)
            answer = f"It can be understood: {figures}{words}."
        elif error <= INTELLIGIBLE_ERROR:
            answer = f"So it does not count that only {figures}."
        elif error <= HOPELESS_ERROR:
            answer = (
                f"It is not yet clearly understood: {figures}; aim for {INTELLIGIBLE_ERROR:.0%}."
            )
        else:
            answer = f"It cannot be understood: {figures}; aim for {INTELLIGIBLE_ERROR:.0%}."
    return f"{answer} Next: {understanding['next_step']}"


def _next_step(shows: Verdict, intelligible: bool | None, error: float, trials: int) -> str:
    if shows == "leak":
        return STOP_THE_LEAK
    if shows in DOUBTS:
        return "record new texts, in a shuffled order."
    if intelligible:
        return "move up, from words to sentences, or from sentences to free speech."
    if shows != "decoding":
        if trials < _FAIR_TRY or shows == "too few":
            return f"record about {_round(max(_FAIR_TRY - trials, trials / 2))} more trials."
        return "try other channels, as more trials on these are unlikely to help."
    if intelligible is None:
        more = _round(2 * _FEWEST_PHONEMES / _SENTENCE_PHONEMES)  # only the second half counts
        return f"cue about {more} sentences that the decoder has not learnt from."
    needed = trials * 2 ** ((error - INTELLIGIBLE_ERROR) / _GAIN_A_DOUBLING)
    if needed <= _MOST_TRIALS:
        return f"record about {_round(max(needed - trials, trials / 4))} more trials."
    if trials < _FAIR_TRY:  # too early to give up, as the network has hardly begun to learn
        return f"record about {_round(1.5 * _FAIR_TRY - trials)} more trials."
    return SHORTER_LIST


def _round(trials: float) -> int:
    return 10 * math.ceil(trials / 10)
