"""Which utterance was it? By an HMM for each one, or directly from the whole response."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bci_synth.studies.discriminant import Discriminant, fit_discriminant
from bci_synth.studies.high_gamma import responsive_channels, windows
from bci_synth.studies.inputs import SILENCE
from bci_synth.studies.utterances.blocks import MARGIN, Block, Item
from corpora.alignment.viterbi import Arcs, viterbi

Scores = NDArray[np.float64]
Vocabulary = Mapping[str, Sequence[str]]

_MOST_POINTS = 6
_IMPOSSIBLE = -1e6  # more phones than frames; finite, so that the scores can be normalised


class HmmSettings(NamedTuple):
    relevance_p: float
    window_start: int  # frames
    window_length: int
    variance: float
    samples_per_phone: int
    self_transition: float
    emission_scale: float
    smoothing: float = 1.0

    @property
    def offsets(self) -> NDArray[np.intp]:
        points = np.linspace(0, self.window_length - 1, min(self.window_length, _MOST_POINTS))
        return self.window_start + points.round().astype(np.intp)


def draw_settings(condition: str, count: int, random: np.random.Generator) -> list[HmmSettings]:
    """A reasonable first guess, then that guess with three of its values drawn at random.

    In a dozen draws of all seven values, nearly every one would have some value far out.
    """
    guess = HmmSettings(1e-3, 5 if condition == "heard" else -15, 30, 0.9, 1000, 0.85, 0.5)
    candidates = [guess]
    for _ in range(count - 1):
        drawn: dict[str, Any] = {
            "relevance_p": 10 ** random.uniform(-50, -3),
            "window_start": int(random.integers(-20, 21)),
            "window_length": int(random.integers(1, 41)),
            "variance": random.uniform(0.5, 0.99),
            "samples_per_phone": int(random.integers(50, 3001)),
            "self_transition": random.uniform(0.1, 0.9),
            "emission_scale": 0.1 * 50 ** random.uniform(),
        }
        names = random.choice(list(drawn), 3, replace=False).tolist()
        candidates.append(guess._replace(**{name: drawn[name] for name in names}))
    return candidates


@dataclass(frozen=True, eq=False)
class HmmClassifier:
    vocabulary: Vocabulary
    settings: HmmSettings
    channels: NDArray[np.intp]
    phones: Discriminant

    def emissions(self, activity: NDArray, frames: NDArray[np.intp], phones: NDArray) -> Scores:
        """(frames, phones) of log likelihoods."""
        features = windows(activity, frames, self.settings.offsets)
        features = features.reshape(len(frames), -1, activity.shape[1])[:, :, self.channels]
        return self.phones.log_likelihoods(features.reshape(len(frames), -1), phones)

    def scores(self, activity: NDArray, frames: NDArray[np.intp]) -> Scores:
        """Each utterance's best path through these frames: silence, its phones, silence."""
        phones = np.unique([SILENCE, *(x for row in self.vocabulary.values() for x in row)])
        emitted = self.settings.emission_scale * self.emissions(activity, frames, phones)
        chains = [np.searchsorted(phones, [SILENCE, *x, SILENCE]) for x in self.vocabulary.values()]
        staying = self.settings.self_transition
        return np.array([chain_score(emitted, chain, staying) for chain in chains])


def chain_score(emitted: Scores, columns: NDArray[np.intp], self_transition: float) -> float:
    """The best path from the first state to the last, which stays in a state or goes on."""
    states = np.arange(len(columns))
    sources, advance = np.divmod(np.arange(2 * len(states) - 1), 2)
    weights = np.log(np.where(advance, 1 - self_transition, self_transition))
    weights[-1] = 0
    start = np.where(states == 0, 0.0, -np.inf)
    arcs = Arcs(sources, sources + advance, weights)
    return max(viterbi(emitted, arcs, start, start[::-1], state_columns=columns)[1], _IMPOSSIBLE)


def normalise(scores: Scores, smoothing: float) -> Scores:
    """Log probabilities over the last axis. Less than 1, `smoothing` makes them less sure."""
    return special.log_softmax(smoothing * scores, axis=-1)


def with_context(answer: Scores, question: Scores, context: Scores, scale: float) -> Scores:
    """An answer's log posterior. `context` is P(answer | question), as (questions, answers)."""
    # SciPy's `logsumexp` is far slower on so few numbers, and the search asks often.
    with np.errstate(divide="ignore"):
        joint = answer + scale * np.logaddexp.reduce(question[:, None] + np.log(context))
    return joint - np.logaddexp.reduce(joint)


def fit_hmm(
    blocks: Sequence[Block], condition: str, vocabulary: Vocabulary, settings: HmmSettings
) -> HmmClassifier:
    channels = _relevant(blocks, condition, settings.relevance_p)
    near = [np.flatnonzero(block.during(condition, MARGIN)) for block in blocks]
    labels = np.concatenate([block.phones[at] for block, at in zip(blocks, near, strict=True)])
    by_block = [
        windows(block.activity.take(channels, axis=1), at, settings.offsets)
        for block, at in zip(blocks, near, strict=True)
    ]
    features = np.concatenate(by_block)
    rows = [np.flatnonzero(labels == phone) for phone in np.unique(labels)]
    spread = (np.linspace(0, len(x) - 1, min(len(x), settings.samples_per_phone)) for x in rows)
    kept = np.concatenate([x[at.astype(int)] for x, at in zip(rows, spread, strict=True)])
    phones = fit_discriminant(features[kept], labels[kept], settings.variance)
    return HmmClassifier(vocabulary, settings, channels, phones)


def classify_directly(
    training: Sequence[Block], test: Block, condition: str, vocabulary: Vocabulary
) -> Scores:
    """(items, utterances): PCA and LDA on all the frames that follow a known onset."""
    channels = _relevant(training, condition, 1e-3)
    longest = max(item.stop - item.start for block in training for item in block.of(condition))

    def responses(block: Block) -> NDArray[np.float32]:
        onsets = np.array([item.start for item in block.of(condition)], np.intp)
        offsets = np.arange(-MARGIN, longest + MARGIN)
        return windows(block.activity.take(channels, axis=1), onsets, offsets)

    labels = np.array([item.label for block in training for item in block.of(condition)])
    model = fit_discriminant(np.concatenate([responses(x) for x in training]), labels, 0.99)
    return model.log_likelihoods(responses(test), np.array(list(vocabulary)))


def classify_by_timing(classifier: HmmClassifier, training: Sequence[Block], test: Block) -> Scores:
    """(questions, utterances). A played sound's phones come at known times, so needs no search."""
    played: dict[str, tuple[Block, Item]] = {
        item.label: (block, item) for block in training for item in block.of("heard")
    }
    span = np.arange(max(item.stop - item.start for _, item in played.values()))
    timings = np.full((len(classifier.vocabulary), len(span)), SILENCE, object)
    for row, label in zip(timings, classifier.vocabulary, strict=True):
        if label in played:
            block, item = played[label]
            row[: item.stop - item.start] = block.phones[item.start : item.stop]
    phones, columns = np.unique(timings.astype(str), return_inverse=True)
    emitted = (
        classifier.emissions(test.activity, x.start + span, phones) for x in test.of("heard")
    )
    scores = [frames[span, columns.reshape(timings.shape)].sum(axis=1) for frames in emitted]
    return np.array(scores)


def _relevant(blocks: Sequence[Block], condition: str, p_value: float) -> NDArray[np.intp]:
    speech = np.concatenate([block.activity[block.during(condition)] for block in blocks])
    silence = np.concatenate([block.activity[block.phones == SILENCE] for block in blocks])
    return responsive_channels(speech, silence, stats.norm.isf(p_value / 2))
