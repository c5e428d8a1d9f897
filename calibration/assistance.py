"""How much of the feedback is the target, and how much the decoder (Roussel 2021, 7.2.6.5)."""

from collections.abc import Sequence

from calibration.score import TrialResult, accuracy_and_chance
from calibration.settings import AssistanceSettings

_GOOD_ENOUGH = 0.8  # the recent score at which adaptive assistance aims for 0


def next_assistance(
    settings: AssistanceSettings, level: float, results: Sequence[TrialResult], phonemes: int
) -> float:
    """The level after the last of `results`, given the `level` during it.

    It stays put until every phoneme can have been learnt once, then moves by one step at most.
    """
    counted = [result for result in results if result.counts]
    if settings.mode == "fixed" or len(counted) < phonemes or not results[-1].counts:
        return level
    wanted = 0.0
    if settings.mode == "adaptive":
        accuracy, chance = accuracy_and_chance(counted[phonemes:][-phonemes:])
        if accuracy is None or chance is None:
            return level
        progress = (accuracy - chance) / max(_GOOD_ENOUGH - chance, 0.1)
        wanted = settings.level * min(max(1 - progress, 0.0), 1.0)
    return round(min(max(wanted, level - settings.step), level + settings.step), 6)
