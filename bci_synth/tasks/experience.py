"""What a fit remembers of its examples, beside its model: their range and their texts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bci_synth.core.model import Fit
from bci_synth.features.learnt_range import LearntRange, learn_range
from calibration.learnt_texts import texts_of
from calibration.pairing import Example


def with_experience(fit: Fit, examples: Sequence[Example], texts: Iterable[str] = ()) -> Fit:
    """For a new fit, or one that an earlier release stored. `texts` were learnt before these."""
    learnt_range = fit.learnt_range
    if learnt_range is None:
        learnt_range = learn_range(examples, fit.speech.rest if fit.speech else None)
    texts = sorted({*fit.texts, *texts, *texts_of(examples)})
    return replace(fit, learnt_range=learnt_range, texts=tuple(texts))


def learnt_range_of(fit: Fit) -> LearntRange | None:
    return None if fit.learnt_range is None else LearntRange.from_matrix(fit.learnt_range)
