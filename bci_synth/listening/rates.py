"""The rates of some marked answers, each with its interval."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bci_synth.listening.answers import Answer
from bci_synth.listening.key import KeyClip
from bci_synth.listening.marking import Marks
from calibration.intervals import interval_of_crossed_share


class Marked(NamedTuple):
    listener: str
    clip: KeyClip
    answer: Answer
    marks: Marks

    @property
    def is_right(self) -> bool:
        """Of a forced choice."""
        return self.answer.answer == self.clip.text


def counts_of(marked: Sequence[Marked], choices: int | None) -> dict[str, list[tuple[int, int]]]:
    """By the name of each rate: what each answer adds above its fraction's line, and below."""
    marks = [each.marks for each in marked]
    counts = {
        "word_error_rate": [(m.word_errors, m.words) for m in marks],
        "phoneme_error_rate": [(m.phoneme_errors, m.phonemes) for m in marks],
        "word_error_rate_as_spelled": [(m.word_errors_as_spelled, m.words) for m in marks],
    }
    return ({"accuracy": [(int(m.is_right), 1) for m in marked]} if choices else {}) | counts


def pooled(counts: Sequence[tuple[int, int]]) -> float:
    """A long text weighs more than a short one, as is usual for error rates."""
    above, below = np.sum(counts, axis=0).tolist()
    return above / max(below, 1)


def rates_of(marked: Sequence[Marked], choices: int | None) -> dict[str, Any]:
    """As summary.json has them."""
    listeners, texts = [m.listener for m in marked], [m.clip.sentence for m in marked]
    rates: dict[str, Any] = {
        "listeners": len(set(listeners)),
        "texts": len(set(texts)),
        "answers": len(marked),
    }
    for name, counts in counts_of(marked, choices).items():
        rates[name] = pooled(counts)
        rates[f"{name}_interval"] = interval_of_crossed_share(counts, listeners, texts)
    if not choices:
        return rates | dict.fromkeys(("accuracy", "accuracy_interval", "chance", "above_chance"))
    is_above = rates["accuracy_interval"][0] > 1 / choices
    return rates | {"chance": 1 / choices, "above_chance": is_above}
