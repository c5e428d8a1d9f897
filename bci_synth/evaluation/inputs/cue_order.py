"""Which trials may exchange their cues, and which are held out together, over any sessions.

No cue leaves its recording, so whatever tells one day from another helps chance as much as it
helps the true cues.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Literal

import numpy as np

from bci_synth.core.model import Rows
from calibration.cue_order import in_runs, number_rounds, relabellings, stretches
from corpora.errors import InputError

HoldOut = Literal["trials", "sessions"]
Folds = int | Literal["sessions"]

_COMPARED_CUES = 200
_SAME_ORDER = 0.85  # of the cues: some trials are lost or repeated


@dataclass(frozen=True, eq=False)
class CueOrder:
    """Each array has an entry for each trial, in order of time."""

    labels: Rows
    part_of: Rows  # its recording, of which a resumed session has several
    session_of: Rows

    @cached_property
    def sessions(self) -> dict[int, Rows]:
        """Each one's trials."""
        return {int(n): np.flatnonzero(self.session_of == n) for n in np.unique(self.session_of)}

    @cached_property
    def sessions_in_runs(self) -> list[int]:
        return [number for number, own in self.sessions.items() if in_runs(self.labels[own])]

    @property
    def is_repeated(self) -> bool:
        """Whether two sessions cued the same order, which is then one draw of chance, not two."""
        return bool(np.any(self._first_with_order != self.session_of))

    @property
    def differs_in_cues(self) -> bool:
        return len({frozenset(self.labels[own].tolist()) for own in self.sessions.values()}) > 1

    @cached_property
    def stretches(self) -> Rows:
        """The groups of trials within which labels are shuffled."""
        return _numbered(self.part_of, self._own_stretches)

    @cached_property
    def turns(self) -> Rows:
        """The groups of stretches that are held out together: copies of an order stay together."""
        turns = _numbered(self._first_with_order, self._own_stretches)
        return turns if turns.any() else _numbered(self.session_of)

    def fold_of(self, folds: Folds) -> Rows:
        return _numbered(self.session_of) if folds == "sessions" else self.turns % folds

    def shuffles(self, permutations: int, seed: int) -> Rows:
        """(1 + permutations, trials): the true labels, then shuffles. Copies stay copies."""
        if not self.is_repeated:
            return relabellings(self.labels, self.stretches, permutations, seed)
        repeats = number_rounds(_numbered(self.stretches, self.labels))
        cue_of = _numbered(self._first_with_order, self._own_stretches, self.labels, repeats)
        lots = np.random.default_rng(seed).random((permutations, cue_of.max() + 1))
        shuffled = np.tile(self.labels, (1 + permutations, 1))
        for stretch in np.unique(self.stretches):
            own = self.stretches == stretch
            shuffled[1:, own] = self.labels[own][lots[:, cue_of[own]].argsort(axis=1)]
        return shuffled

    @cached_property
    def _own_stretches(self) -> Rows:
        """Counted from the start of each session."""
        parts = []
        for number, own in self.sessions.items():
            labels = self.labels[own]
            found = stretches(labels)
            spread = sum(len(set(found[labels == label])) > 1 for label in set(labels))
            # Then nothing can be shown, but each label's first trials, second ones... give a score.
            is_hopeless = number in self.sessions_in_runs or spread < 2
            parts.append(number_rounds(labels) if is_hopeless else found)
        return np.concatenate(parts)

    @cached_property
    def _first_with_order(self) -> Rows:
        """The first session that cued the same order as each trial's own."""
        first = self.session_of.copy()
        distinct: dict[int, list[int]] = {}
        for number, own in self.sessions.items():
            cues = self.labels[own].tolist()
            alike = (earlier for earlier, theirs in distinct.items() if _are_alike(cues, theirs))
            first[own] = next(alike, number)
            distinct.setdefault(int(first[own[0]]), cues)
        return first


def _are_alike(cues: list[int], others: list[int]) -> bool:
    count = min(len(cues), len(others), _COMPARED_CUES)
    matcher = SequenceMatcher(None, cues[:count], others[:count], autojunk=False)
    return matcher.ratio() >= _SAME_ORDER


def _numbered(*keys: Rows) -> Rows:
    """The rank of each trial's keys among the distinct ones."""
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def require_sessions_to_hold_out(order: CueOrder, names: Sequence[str], fewest: int = 2) -> None:
    """`fewest` trials must be left to learn from."""
    for number, name in enumerate(names):
        if number not in order.sessions:
            raise InputError(f"{name} has no usable trial, so it cannot be held out. Leave it out.")
        others = order.labels[order.session_of != number]
        if len(set(others)) < 2 or len(others) < fewest:
            raise InputError(
                f"Without {name}, there are not {fewest} trials of at least two cues to learn "
                "from. Give more sessions, or leave out --hold-out sessions."
            )
