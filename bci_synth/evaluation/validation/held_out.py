"""From each fold's held-out trials to one comparison, whichever way they were decoded."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bci_synth.core.model import Mask, Matrix, Rows
from bci_synth.evaluation.inputs.features_and_trials import Space, TrialSet
from bci_synth.evaluation.validation.comparison import Candidate, Comparison, DecodedTargets, Ranked
from bci_synth.evaluation.validation.tally import make_tally, pool
from calibration.response import response_time_s
from calibration.score import nearest_target


class Decoded(NamedTuple):
    """One candidate's output on one fold."""

    frames: Rows  # that are scored
    trial_of: Rows
    output: Matrix
    hits: Sequence[Mask]  # for each trial, from its cue on: whether the output is nearest it

    def tally(self, space: Space, labels: Rows) -> Matrix:
        return tally_trials(self.output, space, labels[self.trial_of])


class FoldResult(NamedTuple):
    decoded: Mapping[int, Decoded]  # by place among the candidates
    picks: Sequence[int]  # for each space, the candidate that the inner folds chose
    space: int  # the one that they chose
    contributions: Sequence[Matrix]  # for each space


def tally_trials(output: Matrix, space: Space, cued: Rows) -> Matrix:
    hits = np.count_nonzero(nearest_target(output, space.table, space.scale) == cued)
    return make_tally(output, space.table[cued], hits)


def compare_folds(
    results: Sequence[FoldResult],
    candidates: Sequence[Candidate],
    trials: TrialSet,
    spaces: Sequence[Space],
    *,
    fold_of: Rows,
    hits_hz: float,
    rivals: Sequence[str],
) -> Comparison:
    """Without its chance. `hits_hz` is the rate of `Decoded.hits`; only `rivals` can win."""

    def response_s(parts: Sequence[Decoded]) -> float | None:
        hits = [trial for part in parts for trial in part.hits]
        return response_time_s(hits, 1 / len(trials.phonemes), hits_hz)

    kinds, ranking = [space.kind for space in spaces], []
    for place, candidate in enumerate(candidates):
        if all(place in result.decoded for result in results):
            parts = [result.decoded[place] for result in results]
            space = spaces[kinds.index(candidate.targets)]
            r, accuracy = pool([np.sum([p.tally(space, trials.labels) for p in parts], axis=0)])
            ranking.append(Ranked(candidate, float(r), float(accuracy), response_s(parts)))
    ranking.sort(key=lambda ranked: (ranked.candidate.model not in rivals, -(ranked.accuracy or 0)))

    outcomes = []
    for index, space in enumerate(spaces):
        parts = [result.decoded[result.picks[index]] for result in results]
        frames, trial_of, output = map(np.concatenate, zip(*(p[:3] for p in parts), strict=True))
        in_time = np.lexsort((frames, trial_of))
        cued, output = trials.labels[trial_of[in_time]], output[in_time]
        scored = frames[in_time], trial_of[in_time], output, space.table[cued]
        nearest = nearest_target(output, space.table, space.scale)
        outcome = DecodedTargets(space.kind, space.names, *scored, np.empty(0), cued, nearest)
        outcomes.append(outcome)
    choice = np.array([result.space for result in results])[fold_of]
    winning = kinds.index(ranking[0].candidate.targets)
    return Comparison(
        outcomes,
        choice == np.arange(len(spaces))[:, None],
        [],
        ranking,
        np.mean([result.contributions[winning] for result in results], axis=0),
        len(results),
        response_s=response_s([r.decoded[r.picks[r.space]] for r in results]),
    )
