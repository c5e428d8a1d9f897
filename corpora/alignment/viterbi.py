"""The most likely path through a hidden Markov model."""

import functools
from typing import NamedTuple

import numba
import numpy as np

_STATES_A_FRAME = 2  # the quickest speech goes through under half of that
_UNFINISHED_COST = 100.0


class Arcs(NamedTuple):
    """Sparse transitions: three arrays of one length. What is not listed cannot happen."""

    sources: np.ndarray
    targets: np.ndarray
    log_probabilities: np.ndarray


def viterbi(
    log_likelihoods: np.ndarray,
    transitions: Arcs,
    log_initial: np.ndarray | None = None,
    log_final: np.ndarray | None = None,
    *,
    state_columns: np.ndarray | None = None,
    beam: float = np.inf,
) -> tuple[np.ndarray, float]:
    """The best state for each frame, (frames,), and that path's log score.

    log_likelihoods: (frames, states), or (frames, columns) where `state_columns` (states,) says
        which column each state reads, so that states can share a model.
    log_initial, log_final: (states,); by default a path may start and end anywhere.
    beam: states that fall further than this behind a frame's best one are dropped.

    Where no path exists, or none survives the beam, the path is empty and the score is -inf.
    """
    scores = np.ascontiguousarray(log_likelihoods, dtype=np.float64)
    columns = np.arange(scores.shape[1]) if state_columns is None else np.asarray(state_columns)
    states = len(columns)
    sources, targets = (np.asarray(ends, dtype=np.int64) for ends in transitions[:2])
    initial = np.zeros(states) if log_initial is None else np.array(log_initial, dtype=np.float64)
    final = np.zeros(states) if log_final is None else np.array(log_final, dtype=np.float64)
    # The compiled search checks no index.
    for indices, limit in ((sources, states), (targets, states), (columns, scores.shape[1])):
        if len(indices) and not 0 <= indices.min() <= indices.max() < limit:
            raise ValueError(f"a state or column lies outside 0 to {limit - 1}")
    if initial.shape != (states,) or final.shape != (states,):
        raise ValueError(f"log_initial and log_final must have shape {(states,)}")
    if not len(scores):
        return np.zeros(0, np.int64), -np.inf

    order = np.argsort(sources, kind="stable")
    first_arc = np.searchsorted(sources[order], np.arange(states + 1))
    weights = np.asarray(transitions.log_probabilities, dtype=np.float64)[order]
    return _search(
        scores, columns.astype(np.int64), first_arc, targets[order], weights, initial, final,
        float(beam),
    )  # fmt: skip


def viterbi_in_windows(
    log_likelihoods: np.ndarray,
    transitions: Arcs,
    log_initial: np.ndarray,
    log_final: np.ndarray,
    state_columns: np.ndarray,
    window: int = 4000,
) -> np.ndarray:
    """The best path through a long chain whose arcs never lead back, in time linear in its length.

    Each search covers `window` frames and the states within their reach. Its last quarter is only
    a look ahead, and is searched again. The path stops short if the frames end before the chain.
    """
    paths: list[np.ndarray] = []
    start, first, initial = 0, 0, log_initial
    while True:
        stop = min(first + int(_STATES_A_FRAME * window), len(state_columns))
        inside = (transitions.sources >= first) & (transitions.targets < stop)
        sources, targets, weights = (column[inside] for column in transitions)
        search = functools.partial(
            viterbi,
            log_likelihoods[start : start + window],
            Arcs(sources - first, targets - first, weights),
            initial[first:stop],
            state_columns=state_columns[first:stop],
        )
        if start + window >= len(log_likelihoods):
            path, _ = search(np.maximum(log_final[first:stop], -_UNFINISHED_COST))
            return np.concatenate([*paths, first + path])
        path = first + search()[0]
        kept = 3 * window // 4
        paths.append(path[:kept])
        start, first = start + kept, int(path[kept])
        initial = np.where(np.arange(len(state_columns)) == first, 0.0, -np.inf)


@numba.njit(cache=True, nogil=True)
def _search(
    scores: np.ndarray,
    columns: np.ndarray,
    first_arc: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    initial: np.ndarray,
    final: np.ndarray,
    beam: float,
) -> tuple[np.ndarray, float]:
    frames, states = len(scores), len(columns)
    came_from = np.empty((frames, states), np.int32)
    best, reached = initial.copy(), np.empty(states)
    for frame in range(frames):
        top = -np.inf
        for state in range(states):
            best[state] += scores[frame, columns[state]]
            top = max(top, best[state])
        if frame == frames - 1:
            break
        reached[:] = -np.inf
        for state in range(states):
            if best[state] > -np.inf and best[state] >= top - beam:
                for arc in range(first_arc[state], first_arc[state + 1]):
                    score = best[state] + weights[arc]
                    if score > reached[targets[arc]]:
                        reached[targets[arc]] = score
                        came_from[frame + 1, targets[arc]] = state
        best, reached = reached, best

    last, total = -1, -np.inf
    for state in range(states):
        if best[state] + final[state] > total:
            last, total = state, best[state] + final[state]
    path = np.empty(frames if last >= 0 else 0, np.int64)
    for frame in range(len(path) - 1, -1, -1):
        path[frame] = last
        last = came_from[frame, last]
    return path, total
