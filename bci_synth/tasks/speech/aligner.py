"""Trials of text, aligned and refitted until their targets settle. See docs/sentences.md."""

import numpy as np

from bci_synth.decoding.decoder import Usable
from bci_synth.decoding.linear.feature_tuning import blank_stale_features
from bci_synth.decoding.linear.moving_regression import SpeechRegression
from bci_synth.decoding.linear.sums import FOLDS
from bci_synth.decoding.targets import TargetSpace
from bci_synth.settings import DecoderSettings
from bci_synth.tasks.speech.spoken_trial import Rows, SpokenTrial, name_misfits, realign
from calibration.alignment import STEP

FEWEST_TRIALS = FOLDS
MOST_PASSES = 16
# A young fit would warp its texts onto noise, and then learn that. So at first it only finds where
# the speech begins and ends, and may bend the pace more sharply with each pass.
_STIFFNESS_ROWS = (200, 200, 200, 20, 10, 5, 3, 2)
_SETTLED_FRAMES = 0.2  # the mean move of a place in the text


def _clean_rows(trial: SpokenTrial) -> Rows:
    return np.flatnonzero(trial.clean)


class SpeechAlignment:
    """Holds trials, and the regression that finds their speech. It learns from their rest too."""

    def __init__(self, settings: DecoderSettings, space: TargetSpace) -> None:
        self.settings, self.space = settings, space
        self.trials: list[SpokenTrial] = []
        self.usable: Usable = None
        self.regression = SpeechRegression(settings, space, _clean_rows)

    @property
    def kept(self) -> list[SpokenTrial]:
        return [trial for trial in self.trials if not trial.problem]

    def settle(self, usable: Usable, most_passes: int) -> None:
        """Choose features and penalty afresh, align and refit, and set misfits aside."""
        self.usable = usable
        for trial in self.trials:
            trial.problem = None
        if heard := [trial for trial in self.trials if trial.example.trajectory is not None]:
            for _ in range(4):  # their sound needs no regression to be aligned
                realign(heard)
        self._fit_afresh()
        afresh = any(not trial.is_aligned for trial in self.trials[:FEWEST_TRIALS])
        stiffnesses = iter(_STIFFNESS_ROWS if afresh else ())
        for passes in range(most_passes if len(heard) < len(self.trials) else 0):
            stiffness = next(stiffnesses, 0)
            moved = self.refit(stiffness)
            if passes in (3, len(_STIFFNESS_ROWS) - 1):
                self._fit_afresh()  # with targets that have come a good part of the way
            if moved < _SETTLED_FRAMES and not stiffness:
                break
        self._set_misfits_aside()

    def refit(self, stiffness: float = 0.0) -> float:
        """Fit, then align each trial by the fit that lacks it. Gives the mean move in frames."""
        self.finish()
        moved = realign(
            [trial for trial in self.kept if trial.example.trajectory is None], stiffness
        )
        realign([trial for trial in self.kept if trial.example.trajectory is not None])
        return moved

    def finish(self) -> None:
        """Bring the regression and the held-out output up to the latest alignment."""
        self.regression.update(self.kept)
        weights = [self.regression.weights(fold)[:, :-1] for fold in range(FOLDS)]
        for trial in self.trials:
            inputs = self.regression.inputs(trial.features, STEP * np.arange(len(trial.clean)))
            trial.held_out = (inputs @ weights[trial.fold]).astype(float)

    def _fit_afresh(self) -> None:
        aligned = [trial for trial in self.trials if trial.is_aligned]
        blank_stale_features(aligned, self.regression.windows)
        self.regression.fit(self.trials, self.usable)

    def _set_misfits_aside(self) -> None:
        self.finish()
        for heard in (False, True):
            trials = [t for t in self.trials if (t.example.trajectory is not None) == heard]
            if len(trials) >= 2 * FEWEST_TRIALS:
                name_misfits(trials)
