"""From high-gamma windows to phonemes, with settings chosen on stimuli that are not scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product

import numpy as np
from numpy.typing import NDArray

from bci_synth.evaluation.validation.metrics import confusions
from bci_synth.studies.discriminant import fit_discriminant
from bci_synth.studies.high_gamma import responsive_channels, windows
from bci_synth.studies.phonemes.language_model import PhonemeModel, Search
from bci_synth.studies.sequences import edit_distance

Frames = NDArray[np.intp]

_LEAST_T = 2.54
_MOST_TUNING_FRAMES = 2500
# Offsets in frames. Negative ones are for the participant's own speech, which the cortex leads.
SLICES = [np.array([delay]) for delay in range(-20, 31, 2)]
WINDOWS = [
    np.round(np.linspace(delay, delay + duration, size)).astype(np.intp)
    for delay in (-25, -15, -5, 1, 7)
    for duration, size in ((10, 3), (18, 4), (23, 6), (40, 6))
]
_SEARCHES = [Search(*values) for values in product((0.5, 1, 2, 3, 5), (-7, -3, 0), (0.4, 0.9))]


@dataclass(frozen=True)
class Material:
    """Phonemes are numbered by their place in `names`, where 0 is silence."""

    activity: NDArray[np.float32]  # (frames, channels)
    names: NDArray[np.str_]
    actual: Frames  # each frame's phoneme
    stimuli: list[Frames]  # each presentation's frames
    corpus: list[list[int]] | None

    def likelihoods(
        self, train: Frames, test: Frames, offsets: Frames
    ) -> tuple[list[NDArray[np.float64]], NDArray[np.float64]]:
        """Log likelihoods, (frames, phonemes), of each `test` stimulus, and the log priors."""
        frames = np.concatenate([self.stimuli[index] for index in train])
        labels, heard = self.actual[frames], self.activity[frames]
        channels = responsive_channels(heard[labels > 0], heard[labels == 0], _LEAST_T)
        activity = self.activity.take(channels, axis=1)
        model = fit_discriminant(windows(activity, frames, offsets), self.names[labels])
        tested = (windows(activity, self.stimuli[index], offsets) for index in test)
        return [model.log_likelihoods(x, self.names) for x in tested], model.priors(self.names)

    def language_model(self, train: Frames) -> PhonemeModel:
        """From the corpus, or else from the distinct sentences among the training stimuli."""
        if self.corpus is not None:
            return self._corpus_model
        sentences = (np.trim_zeros(self.actual[self.stimuli[index]]).tolist() for index in train)
        distinct = dict.fromkeys(tuple(key for key, _ in groupby(row)) for row in sentences)
        return PhonemeModel(distinct, len(self.names))

    def truth(self, test: Frames) -> list[Frames]:
        return [self.actual[self.stimuli[index]] for index in test]

    @cached_property
    def _corpus_model(self) -> PhonemeModel:
        return PhonemeModel(self.corpus or (), len(self.names))


def score(actual: Sequence[Frames], decoded: Sequence[Frames], size: int) -> dict[str, float]:
    """The paper's three measures, none of which counts silence."""
    errors, hits = [], []
    for truth, guess in zip(actual, decoded, strict=True):
        said, found = ([key for key, _ in groupby(x[x > 0].tolist())] for x in (truth, guess))
        errors.append(edit_distance(said, found) / len(said))
        hits.append(np.mean((truth == guess)[truth > 0]))
    counts = confusions(np.concatenate(actual), np.concatenate(decoded), size)
    occurs = np.flatnonzero(counts[1:].sum(axis=1)) + 1
    return {
        "phoneme_error_rate": float(np.mean(errors)),
        "posteriogram_accuracy": float(np.mean(hits)),
        "confusion_accuracy": float(np.mean(counts[occurs, occurs] / counts[occurs].sum(axis=1))),
    }


def choose_offsets(
    material: Material, train: Frames, test: Frames, candidates: Sequence[Frames]
) -> Frames:
    """Those with the best posteriogram accuracy."""

    def accuracy(offsets: Frames) -> float:
        likelihoods, priors = material.likelihoods(train, test, offsets)
        estimates = [(frames + priors).argmax(axis=1) for frames in likelihoods]
        return score(material.truth(test), estimates, len(priors))["posteriogram_accuracy"]

    return max(candidates, key=accuracy)


def choose_search(
    model: PhonemeModel, likelihoods: Sequence[NDArray[np.float64]], actual: Sequence[Frames]
) -> Search:
    """The one with the highest posteriogram accuracy less phoneme error rate."""
    count = 1 + int(np.searchsorted(np.cumsum([len(x) for x in actual]), _MOST_TUNING_FRAMES))

    def merit(search: Search) -> float:
        decoded = [model.decode(frames, search) for frames in likelihoods[:count]]
        scores = score(actual[:count], decoded, likelihoods[0].shape[1])
        return scores["posteriogram_accuracy"] - scores["phoneme_error_rate"]

    return max(_SEARCHES, key=merit)
