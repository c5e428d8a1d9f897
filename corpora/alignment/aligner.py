"""Forced alignment, with HMMs that start from espeak-ng's speech and then learn the corpus."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np

from corpora.alignment.features import cepstra, is_loud, normalised
from corpora.alignment.graph import Graph, build_graph
from corpora.alignment.models import STATES, Gaussians, seed_means
from corpora.alignment.viterbi import viterbi, viterbi_in_windows
from corpora.clock import FRAME_RATE_HZ, to_frames
from corpora.errors import InputError
from corpora.phonetics.pronunciation import read_aloud
from corpora.progress import Progress, no_progress
from corpora.readers.labels import Segment

LONG_S = 60.0  # a longer recording is searched a part at a time, and may stray from its text
NOISE = "spn"  # the label of sound that is not in the text
# Speech that is not in the text scores as the state at this quantile of all states' scores does.
_STRAY_QUANTILE = 0.9
_SHORTEST_STRAY_FRAMES = 30
# Each round's weight, in frames, of espeak-ng's version of a state against the corpus's own.
_SEED_WEIGHTS = (100, 50, 30, 20, 10, 10, 5, 5, 3, 3, 3, 3)
# Long recordings are slow to search, so all but the last rounds learn from their openings alone.
_OPENINGS_S, _WHOLE_ROUNDS = 180.0, 2


@dataclass
class Alignment:
    """By item name. A pause is a segment with the label ""."""

    segments: dict[str, list[Segment]] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)  # why
    doubtful: list[str] = field(default_factory=list)  # the text fits the sound unusually badly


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
            loose = len(waveform) > LONG_S * rate_hz
            graph = build_graph(read_aloud(text, language), language, loose=loose)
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
    openings = _openings(list(graphs.values()), features)
    for done, seed_weight in enumerate(_SEED_WEIGHTS):
        progress("Aligning", done, len(_SEED_WEIGHTS))
        heeded, used = [], []
        whole = done >= len(_SEED_WEIGHTS) - _WHOLE_ROUNDS
        for graph, x in zip(graphs.values(), features if whole else openings, strict=True):
            path, _, strays = _best_path(graph, x, models)
            heeded.append(x[~strays])
            used.append(graph.models[path[~strays]])
        models = Gaussians.fit(heeded, used, seed, seed_weight)

    mean_misfits = {}
    for (name, graph), x in zip(graphs.items(), features, strict=True):
        path, misfits, strays = _best_path(graph, x, models)
        waveform, rate_hz = sounds[name]
        found = _segments(graph, path, len(waveform) / rate_hz)
        kept = _without_misreadings(found, misfits, strays) if graph.loose else found
        result.segments[name] = kept
        mean_misfits[name] = float(misfits.mean())
    limit = _misfit_limit(list(mean_misfits.values()))
    result.doubtful = [name for name, misfit in mean_misfits.items() if misfit > limit]
    progress("Aligning", len(_SEED_WEIGHTS), len(_SEED_WEIGHTS))
    return result


def _check_fit(graph: Graph, waveform: np.ndarray, rate_hz: float) -> None:
    duration_s = len(waveform) / rate_hz
    phonemes = sum(map(bool, graph.labels))
    if not len(waveform) or np.ptp(waveform) == 0:
        raise InputError("its audio is silent. Replace the file.")
    if duration_s * FRAME_RATE_HZ < STATES * phonemes + 2:
        raise InputError(
            f"its text has {phonemes} phonemes, too many for {duration_s:.2f} s of audio. "
            "Check that the text is this item's."
        )


def _openings(graphs: list[Graph], features: list[np.ndarray]) -> list[np.ndarray]:
    """Short items whole, and the same share of each long one: `_OPENINGS_S` of those in all."""
    items = list(zip(graphs, features, strict=True))
    long_frames = sum(len(x) for graph, x in items if graph.loose)
    return [
        x[: 1 + len(x) * to_frames(_OPENINGS_S) // long_frames] if graph.loose else x
        for graph, x in items
    ]


def _best_path(
    graph: Graph, features: np.ndarray, models: Gaussians
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each frame: its state, how much worse that fits than the best, and if it strays."""
    blocks = np.array_split(features, 1 + len(features) // 5000)  # bounds the memory
    scores = np.concatenate([models.log_likelihoods(x).astype(np.float32) for x in blocks])
    strays = np.zeros(len(scores), bool)
    if graph.loose:
        stray_scores = np.quantile(scores, _STRAY_QUANTILE, axis=1, method="nearest")
        strays = stray_scores > scores[:, -1]
        scores[strays, -1] = stray_scores[strays]
        path = viterbi_in_windows(scores, graph.arcs, graph.initial, graph.final, graph.models)
    else:
        path, _ = viterbi(
            scores, graph.arcs, graph.initial, graph.final, state_columns=graph.models
        )
    used = graph.models[path]
    misfits = scores.max(axis=1) - scores[np.arange(len(path)), used]
    return path, misfits, strays & (used == scores.shape[1] - 1)


def _without_misreadings(
    segments: list[Segment], misfits: np.ndarray, strays: np.ndarray
) -> list[Segment]:
    """Label as noise each pause with speech in it, and each phrase that fits its text badly."""
    phrases = [list(group) for _, group in groupby(segments, lambda x: bool(x.label))]
    spans = [slice(to_frames(x[0].start_s), to_frames(x[-1].end_s)) for x in phrases]
    spoken = [misfits[at] for phrase, at in zip(phrases, spans, strict=True) if phrase[0].label]
    limit = _misfit_limit([x.mean() for x in spoken if len(x)])
    kept = []
    for phrase, at in zip(phrases, spans, strict=True):
        if phrase[0].label:
            wrong = misfits[at].sum() > limit * len(misfits[at])
        else:
            wrong = strays[at].sum() >= _SHORTEST_STRAY_FRAMES
        kept += [Segment(phrase[0].start_s, phrase[-1].end_s, NOISE)] if wrong else phrase
    return kept


def _misfit_limit(misfits: list[float]) -> float:
    return max(3 * float(np.median(misfits or [0])), 3.0)


def _segments(graph: Graph, path: np.ndarray, duration_s: float) -> list[Segment]:
    runs = [(unit, len(list(frames))) for unit, frames in groupby(graph.units[path])]
    edges_s = [*(np.cumsum([0] + [n for _, n in runs[:-1]]) / FRAME_RATE_HZ).tolist(), duration_s]
    return [
        Segment(*span, graph.labels[unit])
        for span, (unit, _) in zip(pairwise(edges_s), runs, strict=True)
    ]
