"""Warps a text's targets onto a trial, by how well they foretell what was observed in it.

Time goes in rows of `STEP` frames. What is observed is a decoder's output, or a microphone's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from calibration.trials import FRAME_RATE_HZ
from corpora.alignment.viterbi import Arcs, viterbi
from corpora.readers.labels import Segment

Values = NDArray[np.float64]

STEP = 2
SILENT = -1.0  # the place in the text of a row that is no speech
_EVIDENCE = 0.35  # of a row: its neighbours share most of its noise
_STAY, _NEXT, _SKIP, _PAUSE = np.log([0.2, 0.6, 0.2, 0.01])
_MOST_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Template:
    """A text's targets from its first sound to its last. Times count from the first frame."""

    values: Values  # (frames, coordinates)
    rest: Values  # (coordinates,) in silence
    phones: tuple[Segment, ...] = ()
    words: tuple[Segment, ...] = ()

    def at(self, places: Values) -> Values:
        """The targets at these frames, which may be fractions or `SILENT`."""
        before = np.clip(places, 0, len(self.values) - 1).astype(int)
        after = np.minimum(before + 1, len(self.values) - 1)
        share = np.clip(places - before, 0, 1)[:, None]
        values = (1 - share) * self.values[before] + share * self.values[after]
        return np.where(places[:, None] == SILENT, self.rest, values)

    def phones_at(self, places: Values) -> NDArray[np.str_]:
        """The phone at each of these frames; empty in silence."""
        edges = FRAME_RATE_HZ * np.ravel([phone[:2] for phone in self.phones])
        between = ["", *(label for phone in self.phones for label in (phone.label, ""))]
        return np.take(between, np.searchsorted(edges.round(), places, side="right"))

    def evenly(self, rows: int) -> Values:
        """The places of so many rows that go through the text at an even pace."""
        return np.linspace(0, len(self.values) - 1, max(rows, 1))


class Likeness(NamedTuple):
    """`observed @ metric` is about `targets @ signature + offset`, with errors of unit variance."""

    metric: Values
    signature: Values
    offset: Values

    @classmethod
    def fit(cls, observed: Values, targets: Values) -> Self:
        """By canonical correlation, from rows that belong together."""
        x, y = observed - observed.mean(axis=0), targets - targets.mean(axis=0)
        from_x, from_y = _whitening(x), _whitening(y)
        left, r, right = np.linalg.svd(from_x.T @ (x.T @ y / len(x)) @ from_y, full_matrices=False)
        r = r[:_MOST_DIRECTIONS]
        error = np.sqrt(np.maximum(1 - r**2, 0.01))
        metric = from_x @ left[:, : len(r)] / error
        signature = from_y @ right[: len(r)].T * r / error
        offset = observed.mean(axis=0) @ metric - targets.mean(axis=0) @ signature
        return cls(metric, signature, offset)

    def evidence(self, observed: Values, targets: Values) -> Values:
        """(observed rows, targets) of log likelihoods, up to a constant."""
        seen, expected = observed @ self.metric, targets @ self.signature + self.offset
        squares = np.sum(seen**2, axis=1)[:, None] + np.sum(expected**2, axis=1)
        return _EVIDENCE * (seen @ expected.T - squares / 2)


def _whitening(centred: Values) -> Values:
    spread = centred.std(axis=0)
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9)
    values, vectors = np.linalg.eigh(centred.T @ centred / len(centred) * np.outer(scale, scale))
    kept = values > 1e-4
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def chain_arcs(length: int) -> Arcs:
    """States 1 to `length` are gone through at any pace up to double. 0 and the last one wait."""
    inner, end = np.arange(1, length + 1), length + 1
    return Arcs(
        np.r_[0, 0, end, inner, inner, inner[:-1]],
        np.r_[0, 1, end, inner, inner + 1, inner[:-1] + 2],
        np.r_[0, 0, 0, np.repeat([_STAY, _NEXT, _SKIP], [length, length, length - 1])],
    )


def align(
    observed: Values,
    template: Template,
    likeness: Likeness,
    spoken_rows: int,
    phones: Mapping[str, Values] | None = None,
) -> tuple[Values, float]:
    """Each row's place in the text, and the log likelihood of that.

    Silence may come before, after and between words. `spoken_rows` is the length to expect.
    `phones` is more evidence: by phone, or "" for silence, its log likelihood in each row.
    """
    length = int(np.clip(spoken_rows, 1, max(len(observed), 1)))
    places = template.evenly(length)
    evidence = likeness.evidence(observed, template.at(np.r_[SILENT, places]))
    if phones:
        evidence += np.transpose(
            [phones[phone] for phone in template.phones_at(np.r_[SILENT, places])]
        )
    starts = [word.start_s * FRAME_RATE_HZ for word in template.words[1:]]
    before = np.unique(np.searchsorted(places, starts))  # the last state of the word before
    before = before[(before > 0) & (before < length)]
    pauses = length + 2 + np.arange(len(before))
    pausing = (
        np.r_[before, pauses, pauses],
        np.r_[pauses, pauses, before + 1],
        np.repeat([_PAUSE, 0, 0], len(before)),
    )
    arcs = Arcs(*map(np.concatenate, zip(chain_arcs(length), pausing, strict=True)))
    columns = np.r_[np.arange(length + 1), np.zeros(1 + len(before), int)]
    initial, final = np.full((2, len(columns)), -np.inf)
    initial[:2] = final[length : length + 2] = 0
    path, score = viterbi(evidence, arcs, initial, final, state_columns=columns)
    return np.r_[SILENT, places][columns[path]], score


def stiffen(places: Values, rows: float) -> Values:
    """An alignment whose departures from an even pace are smoothed over about so many rows."""
    spoken, stiff = places != SILENT, places.copy()
    if rows and spoken.any():
        even = np.linspace(places[spoken][0], places[spoken][-1], spoken.sum())
        smooth = even + gaussian_filter1d(places[spoken] - even, rows, mode="constant")
        stiff[spoken] = np.maximum.accumulate(smooth).clip(even[0], even[-1])
    return stiff


def aligned_times(
    segments: tuple[Segment, ...], places: Values, start_s: float
) -> tuple[Segment, ...]:
    """A template's phones or words on the clock of rows that begin at `start_s`."""
    rows = np.flatnonzero(places != SILENT)
    timed, busy_until = [], -1
    for segment in segments:
        edges = FRAME_RATE_HZ * np.array(segment[:2]) - 1e-6
        inside = rows[(edges[0] <= places[rows]) & (places[rows] < edges[1])]
        if len(inside) and inside[0] > busy_until:  # a very quick phone can fall between two rows
            span = np.array([inside[0], inside[-1] + 1])
            begins_s, ends_s = start_s + span * STEP / FRAME_RATE_HZ
            timed.append(Segment(round(begins_s, 3), round(ends_s, 3), segment.label))
            busy_until = inside[-1]
    return tuple(timed)
