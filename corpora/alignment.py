"""Forced alignment, with HMMs that start from espeak-ng's speech and then learn the corpus."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np

from corpora.alignment_features import cepstra, is_loud, normalised
from corpora.alignment_models import STATES, Gaussians, seed_means
from corpora.clock import FRAME_RATE_HZ
from corpora.errors import InputError
from corpora.labels import Segment
from corpora.phonemes import inventory, is_vowel
from corpora.progress import Progress, no_progress
from corpora.pronunciation import pronounce
from corpora.viterbi import Arcs, viterbi

_PAUSE_FRAMES = 8  # the shortest pause between words; anything shorter is a stop's closure
_PAUSE_COST, _OMISSION_COST = 10.0, 5.0  # in log likelihood
_MAX_TRELLIS = 150_000_000  # frames times states: about 90 s of speech in one item
# Each round's weight, in frames, of espeak-ng's version of a state against the corpus's own.
_SEED_WEIGHTS = (100, 50, 30, 20, 10, 10, 5, 5, 3, 3, 3, 3)


@dataclass
class Alignment:
    """By item name. A pause is a segment with the label ""."""

    segments: dict[str, list[Segment]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)  # why
    doubtful: list[str] = field(default_factory=list)  # the text fits the sound unusually badly


@dataclass(frozen=True)
class _Graph:
    """One item's chain of states."""

    labels: list[str]  # phonemes and optional pauses
    units: np.ndarray  # for each state, its place in `labels`
    models: np.ndarray  # for each state, its Gaussian
    arcs: Arcs
    initial: np.ndarray
    final: np.ndarray


def align(
    sounds: Mapping[str, tuple[np.ndarray, float]],
    texts: Mapping[str, str],
    language: str = "fr",
    progress: Progress = no_progress,
) -> Alignment:
    """Find the phonemes of `texts` in `sounds` (waveform, rate in Hz). Both go by item name."""
    result = Alignment()
    graphs, heard = {}, []
    for done, (name, text) in enumerate(texts.items(), 1):
        waveform, rate_hz = sounds[name]
        try:
            graph = _graph(pronounce(text, language), language)
            _check_fit(graph, waveform, rate_hz)
        except InputError as error:
            result.failed[name] = str(error)
        else:
            graphs[name] = graph
            heard.append(cepstra(waveform, rate_hz))
        progress("Reading the text", done, len(texts))
    if not graphs:
        return result

    features = normalised(heard)
    seed = seed_means([texts[name] for name in graphs], language)
    quiet = np.concatenate([x[~is_loud(item)] for x, item in zip(features, heard, strict=True)])
    models = Gaussians.first(seed, quiet, features)
    for done, seed_weight in enumerate(_SEED_WEIGHTS):
        progress("Aligning", done, len(_SEED_WEIGHTS))
        paths = [
            _best_path(graph, x, models)[0]
            for graph, x in zip(graphs.values(), features, strict=True)
        ]
        used = [graph.models[path] for graph, path in zip(graphs.values(), paths, strict=True)]
        models = Gaussians.fit(features, used, seed, seed_weight)

    misfits = {}
    for (name, graph), x in zip(graphs.items(), features, strict=True):
        path, misfits[name] = _best_path(graph, x, models)
        waveform, rate_hz = sounds[name]
        result.segments[name] = _segments(graph, path, len(waveform) / rate_hz)
    limit = max(3 * float(np.median(list(misfits.values()))), 3.0)
    result.doubtful = [name for name, misfit in misfits.items() if misfit > limit]
    progress("Aligning", len(_SEED_WEIGHTS), len(_SEED_WEIGHTS))
    return result


def _graph(words: list[list[str]], language: str) -> _Graph:
    if not words:
        raise InputError("its text has nothing to pronounce. Correct its transcription.")
    # Each unit is a label, and the cost of leaving it out.
    units = [("", 0.0)]
    for word, following in zip(words, [*words[1:], [""]], strict=True):
        for place, phoneme in enumerate(word, 1):
            liaison = place == len(word) and phoneme in ("z", "t") and is_vowel(following[0])
            optional = language == "fr" and len(word) > 1 and (phoneme == "ə" or liaison)
            units.append((phoneme, _OMISSION_COST if optional else np.inf))
        units.append(("", 0.0))

    phonemes = inventory(language)
    owners: list[int] = []
    models: list[int] = []
    arcs = []
    # The states that can lead into the next unit, with their costs; -1 is the start.
    open_ends = {-1: 0.0}
    for place, (label, omission_cost) in enumerate(units):
        inner_pause = not label and 0 < place < len(units) - 1
        first = len(models)
        if label:
            models += [STATES * phonemes.index(label) + state for state in range(STATES)]
        else:
            models += [STATES * len(phonemes)] * (_PAUSE_FRAMES if inner_pause else 1)
        last = len(models) - 1
        owners += [place] * (last + 1 - first)
        arcs += [(end, first, -cost - inner_pause * _PAUSE_COST) for end, cost in open_ends.items()]
        arcs += [(state, state, 0.0) for state in range(first if label else last, last + 1)]
        arcs += [(state, state + 1, 0.0) for state in range(first, last)]
        passed = {end: cost + omission_cost for end, cost in open_ends.items()}
        open_ends = {end: cost for end, cost in passed.items() if cost < np.inf} | {last: 0.0}

    sources, targets, weights = map(np.array, zip(*arcs, strict=True))
    initial, final = np.full((2, len(models)), -np.inf)
    inner = sources >= 0
    initial[targets[~inner]] = weights[~inner]
    final[list(open_ends)] = np.negative(list(open_ends.values()))
    return _Graph(
        [label for label, _ in units], np.array(owners), np.array(models),
        Arcs(sources[inner], targets[inner], weights[inner]), initial, final,
    )  # fmt: skip


def _check_fit(graph: _Graph, waveform: np.ndarray, rate_hz: float) -> None:
    duration_s = len(waveform) / rate_hz
    phonemes = sum(map(bool, graph.labels))
    if not len(waveform) or np.ptp(waveform) == 0:
        raise InputError("its audio is silent. Replace the file.")
    if duration_s * FRAME_RATE_HZ < STATES * phonemes + 2:
        raise InputError(
            f"its text has {phonemes} phonemes, too many for {duration_s:.2f} s of audio. "
            "Check that the text is this item's."
        )
    if duration_s * FRAME_RATE_HZ * len(graph.models) > _MAX_TRELLIS:
        raise InputError(f"it lasts {duration_s:.0f} s. Cut it into items of a minute or less.")


def _best_path(graph: _Graph, features: np.ndarray, models: Gaussians) -> tuple[np.ndarray, float]:
    """The states, and how much worse they fit a frame than the best-fitting states do."""
    scores = models.log_likelihoods(features)
    path, score = viterbi(
        scores, graph.arcs, graph.initial, graph.final, state_columns=graph.models
    )
    return path, (scores.max(axis=1).sum() - score) / len(scores)


def _segments(graph: _Graph, path: np.ndarray, duration_s: float) -> list[Segment]:
    runs = [(unit, len(list(frames))) for unit, frames in groupby(graph.units[path])]
    edges_s = [*(np.cumsum([0] + [n for _, n in runs[:-1]]) / FRAME_RATE_HZ).tolist(), duration_s]
    return [
        Segment(*span, graph.labels[unit])
        for span, (unit, _) in zip(pairwise(edges_s), runs, strict=True)
    ]
