"""A trial of text with its alignment, and how well that fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from bci_synth.core.model import Mask, Matrix, Single
from bci_synth.decoding.targets import is_audible
from bci_synth.decoding.training import LabelledTrial
from calibration.alignment import SILENT, STEP, Likeness, Template, align, stiffen
from calibration.pairing import Example
from calibration.trials import to_frames

_MARGIN = 0.08  # of a trial, at each end, that the first guess leaves silent
_EARLY_FRAMES = 800  # that the features' normalisation needs to have seen
_GATE_ROWS = 5  # the present one, and those that the gate looks ahead to
_RIVALS = 5  # texts of about its length, that a trial's own is compared with
# In robust standard deviations over the trials. They are far out, as each one drops a trial.
_MISREAD_LEAD_SD = -3.0  # of its text's lead over the rivals
_MISREAD_FIT_SD = -4.0  # of how well its text fits
_FOREIGN_FIT_SD = -8.0
_MISREAD_LEAD = 0.5  # of the median lead, which a misread trial must be under too


class _AlignedFrames(NamedTuple):
    """What follows from these `places`, at 100 Hz."""

    places: Matrix
    targets: Matrix
    phones: NDArray[np.str_]
    reading: Matrix | None


@dataclass(eq=False)
class SpokenTrial:
    """One trial, in rows of `STEP` frames."""

    example: Example
    template: Template
    fold: int
    features: Single = field(init=False)  # the example's, less any tuning that has gone stale
    # Each row's place in the text. Rows before `first` precede the cue, and stay silent.
    places: Matrix = field(init=False)
    first: int = field(init=False)
    held_out: Matrix = field(init=False)  # the output of the fit that has not seen its fold
    is_aligned: bool = field(init=False)
    problem: str | None = None
    _frames: "_AlignedFrames | None" = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.features = self.example.features.view()  # a regression tells trials apart by these
        self.first = to_frames(self.example.trials[0].onset_s) // STEP
        self.stretch()

    def stretch(self) -> None:
        """The first guess: the text fills the trial."""
        self.is_aligned = False
        self.places = np.full(len(self.clean), SILENT)
        rows = min(
            to_frames(self.example.trials[0].duration_s) // STEP, len(self.places) - self.first
        )
        margin = int(_MARGIN * rows)
        self.places[self.first + margin : self.first + rows - margin] = self.template.evenly(
            rows - 2 * margin
        )

    @property
    def clean(self) -> NDArray[np.bool_]:
        return self.example.clean[::STEP]

    @property
    def is_early(self) -> bool:
        """Whether it came before the features' normalisation had seen both speech and rest."""
        baseline = self.example.baseline
        return baseline is not None and baseline[0].max() - len(self.example.clean) < _EARLY_FRAMES

    @property
    def aligned(self) -> Matrix:
        return self.template.at(self.places)

    @property
    def targets(self) -> Matrix:
        """What the microphone heard, or else the aligned text."""
        heard = self.example.trajectory
        return self.aligned if heard is None else heard[::STEP]

    @property
    def gate_targets(self) -> NDArray[np.bool_]:
        """The rows that are audible, or soon will be."""
        return maximum_filter1d(is_audible(self.targets), _GATE_ROWS, origin=-(_GATE_ROWS // 2))

    @property
    def spoken(self) -> NDArray[np.bool_]:
        """The clean rows that are audible, or next to one that is."""
        return self.clean & maximum_filter1d(is_audible(self.targets), 3)

    @property
    def at_rest(self) -> NDArray[np.bool_]:
        """The clean rows that are well away from anything audible."""
        return self.clean & ~maximum_filter1d(self.gate_targets, 2 * _GATE_ROWS + 1)

    @property
    def observed(self) -> Matrix:
        """What its text is aligned with."""
        return self.held_out if self.example.trajectory is None else self.targets

    def labelled(self, learnt: Mask, speaking: Mask) -> LabelledTrial:
        """As it is aligned now, at 100 Hz. Both masks are of rows."""
        frames = self._aligned_frames()
        return LabelledTrial(
            label=self.example.trials[0].text,
            features=self.features,
            targets=frames.targets,
            phones=frames.phones,
            clean=self.example.clean,
            learnt=self._of_frames(learnt) & self.example.clean,
            speaking=self._of_frames(speaking),
            fold=self.fold,
            age=self.example.age,
            reading=frames.reading,
        )

    def _aligned_frames(self) -> _AlignedFrames:
        """All labellings of one alignment share these, as copies for hours would take gigabytes."""
        if self._frames is None or not np.array_equal(self._frames.places, self.places):
            is_heard = self.example.trajectory is not None
            self._frames = _AlignedFrames(
                self.places.copy(),
                targets=self._between_rows(self.targets),
                phones=self._of_frames(self.template.phones_at(self.places)),
                reading=self._between_rows(self.aligned) if is_heard else None,
            )
        return self._frames

    def _of_frames(self, rows: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(rows, STEP, axis=0)[: len(self.features)]

    def _between_rows(self, rows: Matrix) -> Matrix:
        held = self._of_frames(rows)
        return (held + np.r_[held[1:], held[-1:]]) / 2

    def fit_of(
        self, template: Template, likeness: Likeness, phones: Mapping[str, Matrix] | None = None
    ) -> tuple[Matrix, float]:
        """A text's alignment from the cue on, and its log likelihood."""
        observed = np.where(self.clean[:, None], self.observed, self.observed.mean(axis=0))
        # Between the voice's own pace and that found so far, so that neither holds it back.
        rows = np.sqrt(len(self.template.values) / STEP * np.sum(self.places != SILENT))
        phones = phones and {k: (v[::STEP] * self.clean)[self.first :] for k, v in phones.items()}
        return align(observed[self.first :], template, likeness, round(rows), phones)


def _likeness(trials: Sequence[SpokenTrial]) -> Likeness:
    observed = np.concatenate([trial.observed[trial.clean] for trial in trials])
    return Likeness.fit(observed, np.concatenate([trial.aligned[trial.clean] for trial in trials]))


def realign(
    trials: Sequence[SpokenTrial],
    stiffness: float = 0.0,
    phones: Mapping[SpokenTrial, Mapping[str, Matrix]] = {},
) -> float:
    """Align each with what was observed in it. Gives the mean move in frames."""
    if not trials:
        return 0.0
    likeness, moves = _likeness(trials), []
    for trial in trials:
        before, trial.is_aligned = trial.places.copy(), True
        trial.places[trial.first :] = stiffen(
            trial.fit_of(trial.template, likeness, phones.get(trial))[0], stiffness
        )
        moves.append(
            np.abs(np.maximum.accumulate(trial.places) - np.maximum.accumulate(before)).mean()
        )
    return float(np.mean(moves))


def name_misfits(trials: Sequence[SpokenTrial]) -> None:
    """A misreading fits other texts about as well as its own; a cough fits none."""
    likeness = _likeness(trials)
    templates = list({trial.example.trials[0].text: trial.template for trial in trials}.values())
    lengths = np.array([len(template.values) for template in templates])
    leads, fits = [], []
    for trial in trials:
        nearest = np.argsort(np.abs(lengths - len(trial.template.values)), kind="stable")
        rivals = [
            templates[k] for k in nearest[: _RIVALS + 1] if templates[k] is not trial.template
        ]
        own = trial.fit_of(trial.template, likeness)[1]
        rival = np.mean([trial.fit_of(other, likeness)[1] for other in rivals]) if rivals else own
        leads.append((own - rival) / (len(trial.template.values) / STEP))
        fits.append(own / (len(trial.places) - trial.first))
    for trial, lead, lead_sd, fit_sd in zip(
        trials, leads, _robust_z(leads), _robust_z(fits), strict=True
    ):
        stands_out = lead_sd < _MISREAD_LEAD_SD or fit_sd < _MISREAD_FIT_SD
        if stands_out and lead < _MISREAD_LEAD * np.median(leads):
            trial.problem = "fits its text little better than others, so it may be misread"
        elif fit_sd < _FOREIGN_FIT_SD:
            trial.problem = "holds activity that is not its text, such as a cough or a movement"


def _robust_z(values: Sequence[float]) -> Matrix:
    centred = np.subtract(values, np.median(values))
    return centred / (1.4826 * np.median(np.abs(centred)) + 1e-12)
