"""How the report explains its method."""

from typing import NamedTuple

from bci_synth.evaluation.validation.comparison import Null
from bci_synth.report.methods import Methods

_METHODS: dict[str, str] = {
    "causal": (
        "The features and decoders were those of live use. Each of {folds} {parts} "
        "was held out in turn, and every choice was made on the other folds "
        "alone. {scored} Intervals resampled whole trials."
    ),
    "thesis": (
        "As in Roussel 2021, 7.2.5: least squares on the N_s features of largest weight, with each "
        "of {folds} trials held out in turn. N_s, the bands and the targets were picked after "
        "seeing the scores. Holding out one trial at a time pulls chance below r = 0. Intervals "
        "resampled whole trials."
    ),
    "text": (
        "The features and decoders were those of live use. Each of {folds} {parts} was held out in "
        "turn. Alignment, fit and every choice were made without the tested trials."
    ),
    "continuous": (
        "The decoder was that of live use. Each of {folds} contiguous folds was held out in turn, "
        "and the bands, lags, model and penalty were chosen on the other folds alone. Intervals "
        "resampled stretches of up to 5 s."
    ),
}
_CHANCE: dict[Null, str] = {
    "refitted": (
        "For chance, all of it was repeated {permutations} times, with the cues shuffled within "
        "each stretch. That stopped early if the score could no longer be significant."
    ),
    "beyond doubt": (
        "Each fold by itself beat its shuffled cues so clearly that no refit could change the "
        "verdict. The chance shown was the held-out output against {permutations} shuffles."
    ),
    "shuffled": (
        "Chance was the held-out output against {permutations} shuffles of the cues within each "
        "stretch, widened because the folds had learnt from each other."
    ),
    "shifted": (
        "Chance was the held-out output against {permutations} shifts of the targets in time, "
        "widened because the folds had learnt from each other. The score also had to pass without "
        "each fold's trend."
    ),
}


class MethodText(NamedTuple):
    methods: Methods
    tuning: str  # what the map of it shows
    shares: str  # what the bands and electrodes have a share of
    curve: str  # who learns in it
    curve_of: tuple[str, float]  # the score that it shows, and that score by chance


def describe_validation(method: str, null: Null, **fields: object) -> str:
    """How trials were held out, and how chance was found."""
    return f"{_METHODS[method]} {_CHANCE[null]}".format(**fields)
