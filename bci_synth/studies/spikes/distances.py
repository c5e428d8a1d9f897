"""Victor-Purpura distances between spike trains, and what they say about the sentences."""

from collections.abc import Mapping, Sequence

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import squareform

from bci_synth.evaluation.validation.metrics import correlation, mean_score
from bci_synth.simulation.speech_script import Utterance
from bci_synth.studies.sequences import edit_distance
from bci_synth.studies.spikes.signals import Unit
from calibration.verdict import permutation_p_value

Values = NDArray[np.float64]
_SHUFFLES = 1000
_WINDOW_S = 2.0


@numba.njit(cache=True, nogil=True)
def victor_purpura(first_s: Values, second_s: Values, cost_per_s: float) -> float:
    """The cheapest edit of one sorted train into the other: 1 to add or delete, or a shift."""
    costs = np.arange(len(second_s) + 1.0)
    for i in range(len(first_s)):
        diagonal, costs[0] = costs[0], i + 1.0
        for j in range(len(second_s)):
            apart_s = abs(first_s[i] - second_s[j])
            shifted = diagonal + (cost_per_s * apart_s if apart_s else 0.0)
            diagonal = costs[j + 1]
            costs[j + 1] = min(shifted, diagonal + 1, costs[j] + 1)
    return costs[-1]


@numba.njit(cache=True, nogil=True)
def _all_pairs(padded_s: Values, sizes: NDArray[np.intp], cost_per_s: float, out: Values) -> None:
    pair = 0
    for i in range(len(sizes)):
        for j in range(i + 1, len(sizes)):
            if sizes[i] and sizes[j]:
                first_s, second_s = padded_s[i, : sizes[i]], padded_s[j, : sizes[j]]
                out[pair] = victor_purpura(first_s, second_s, cost_per_s)
            pair += 1


def _unit_distances(times_s: Values, spans_s: Values, cost_per_s: float) -> Values:
    """In the order of `squareform`; NaN where either train is empty."""
    first, stop = np.searchsorted(times_s, spans_s).T
    padded_s = times_s.take(first[:, None] + np.arange(max(stop - first)), mode="clip")
    out = np.full(len(first) * (len(first) - 1) // 2, np.nan)
    _all_pairs(padded_s - spans_s[:, :1], stop - first, float(cost_per_s), out)
    return out


def population_distances(units: Sequence[Unit], spans_s: Values, cost_per_s: float) -> Values:
    """(epochs, epochs): the mean over units of their z-scored distances, for (epochs, 2) spans."""
    each = np.array([_unit_distances(unit.times_s, spans_s, cost_per_s) for unit in units])
    each -= mean_score(each)[:, None]
    each /= np.sqrt(mean_score(each**2))[:, None] + 1e-12
    return squareform(np.nan_to_num(mean_score(each.T)))


def equal_window_distances(
    units: Sequence[Unit], epochs: Sequence[Utterance], cost_per_s: float
) -> Values:
    """`population_distances` over each epoch's first 2 s, so that its duration is no clue."""
    spans_s = np.array([(epoch.start_s, epoch.start_s + _WINDOW_S) for epoch in epochs])
    return population_distances(units, spans_s, cost_per_s)


def classify_by_distance(
    distances: Values, sentence: NDArray[np.intp], group: NDArray[np.intp], seed: int
) -> dict[str, float] | None:
    """Give each epoch the sentence whose epochs in the other groups are nearest on average.

    A group's epochs share a sentence, and keep together when sentences are shuffled. None if no
    sentence occurs in two groups.
    """
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    allowed = (group[:, None] != group).astype(float)
    if np.bincount(sentence[first]).max() < 2:
        return None

    def accuracy(labels: NDArray[np.intp]) -> float:
        members = np.eye(sentence.max() + 1)[labels]
        sizes = allowed @ members
        means = np.where(sizes > 0, (distances * allowed) @ members / np.maximum(sizes, 1), np.inf)
        return float(np.mean(means.argmin(axis=1) == labels))

    random = np.random.default_rng(seed)
    chance = [accuracy(random.permutation(sentence[first])[group]) for _ in range(_SHUFFLES)]
    observed = accuracy(sentence)
    p_value = float(permutation_p_value(observed, chance))
    return {"accuracy": observed, "chance": float(np.mean(chance)), "p_value": p_value}


def relate_to_phonemes(
    distances: Values, epochs: Sequence[Utterance], sounds: Mapping[str, Sequence[str]], seed: int
) -> tuple[dict, Values, Values]:
    """Regress the spike distance on the phonemic one and on its confounders.

    Also returns both distances, for each pair of epochs of different sentences. Pairs are not
    independent, so p comes from exchanging the sentences' transcriptions.
    """
    sentence = np.array([list(sounds).index(epoch.label) for epoch in epochs])
    i, j = np.nonzero(np.triu(sentence[:, None] != sentence))
    sequences = sounds.values()
    edits = np.array([[edit_distance(a, b, swaps=True) for a in sequences] for b in sequences])
    measures = {
        "duration": np.array([epoch.end_s - epoch.start_s for epoch in epochs]),
        "length": np.array([len(sounds[epoch.label]) for epoch in epochs]),
        "time": np.array([epoch.start_s for epoch in epochs]),
    }
    confounders = _z(np.column_stack([np.abs(x[i] - x[j]) for x in measures.values()]))
    spikes, phonemic = distances[i, j], edits[sentence[i], sentence[j]].astype(float)
    predictors = np.column_stack([_z(phonemic), confounders])
    weights = np.linalg.lstsq(predictors, _z(spikes))[0]
    explain = np.linalg.pinv(confounders)
    unexplained = _z(spikes) - confounders @ (explain @ _z(spikes))

    def partial_r(order: NDArray[np.intp]) -> float:
        values = _z(edits[order[sentence[i]], order[sentence[j]]])
        values -= confounders @ (explain @ values)
        return float(correlation(values[:, None], unexplained[:, None])[0])

    random, observed = np.random.default_rng(seed), partial_r(np.arange(len(sounds)))
    chance = [partial_r(random.permutation(len(sounds))) for _ in range(_SHUFFLES)]
    figures = {
        "r": float(correlation(phonemic[:, None], spikes[:, None])[0]),
        "partial_r": observed,
        "p_value": float(permutation_p_value(observed, chance)),
        "weights": dict(zip(("phonemic", *measures), weights.tolist(), strict=True)),
    }
    return figures, phonemic, spikes


def _z(values: NDArray) -> Values:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
