"""Trials of text, aligned and refitted until their targets settle."""

import math
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from bci_synth.core.model import Mask
from bci_synth.decoding.context import Context
from bci_synth.decoding.linear.feature_tuning import FeatureTuning, mean_features
from bci_synth.decoding.linear.moving_regression import TARGETS, MovingRegression
from bci_synth.decoding.targets import TargetSpace
from bci_synth.decoding.training import FOLDS, LabelledTrial, Recognised, Training
from bci_synth.tasks.speech.spoken_trial import SpokenTrial, name_misfits, realign
from calibration.alignment import STEP
from calibration.given_sounds import TextKind, kind_of

FEWEST_TRIALS = FOLDS
# A young fit would warp its texts onto noise, and then learn that. So at first it only finds where
# the speech begins and ends, and may bend the pace more sharply with each pass.
_STIFFNESS_ROWS = (200, 200, 200, 20, 10, 5, 3, 2)
_SELECT_AGAIN_AFTER = (3, len(_STIFFNESS_ROWS) - 1)  # passes: the targets have changed much by then
_SETTLED_FRAMES = 0.2  # the mean move of a place in the text
_FIXED_PASSES = 4  # onto a sound or an output that stays, while the metric settles
# Finding the alignment takes many passes, for which so many trials are enough. The others follow.
_MOST_UNALIGNED, _LATER_PASSES = 300, 2
# Flattening copies a session's features, so past a gigabyte the older sessions stay as they are.
_MOST_BLANKED = 2**28


class Aligner:
    """Holds trials, and the regression that finds their speech. It learns from their rest too."""

    def __init__(self, space: TargetSpace, context: Context, penalty: float | None) -> None:
        self._space, self._penalty = space, penalty
        self.trials: list[SpokenTrial] = []
        self.regression = MovingRegression(context, penalty)

    @property
    def kept(self) -> list[SpokenTrial]:
        return [trial for trial in self.trials if not trial.problem]

    def settle(self, usable: Mask | None, most_passes: int) -> None:
        """Select the features anew, align and refit, and set misfits aside."""
        for trial in self.trials:
            trial.problem = None
        if len(self.trials) > _MOST_UNALIGNED and not any(t.is_aligned for t in self.trials):
            self._start_from_some(usable, most_passes)
            most_passes = _LATER_PASSES
        heard = _by_microphone(self.trials)[True]
        align_with_microphone(heard)
        self._select_features(usable)
        texts = [trial for trial in self.trials if kind_of(trial.example.trials[0].text) != "held"]
        is_young = any(not trial.is_aligned for trial in texts[:FEWEST_TRIALS])
        stiffnesses = iter(_STIFFNESS_ROWS if is_young else ())
        for passes in range(most_passes if len(heard) < len(self.trials) else 0):
            stiffness = next(stiffnesses, 0)
            moved = self.refit(stiffness)
            if passes in _SELECT_AGAIN_AFTER:
                self._select_features(usable)
            if moved < _SETTLED_FRAMES and not stiffness:
                break
        self.decode_held_out()
        for kind in ("syllable", "words"):  # held phonemes are not aligned
            for trials in _by_microphone(_of_kind(self.trials, kind)).values():
                if len(trials) >= 2 * FEWEST_TRIALS:
                    name_misfits(trials)

    def refit(self, stiffness: float = 0.0) -> float:
        """Fit, then align each trial by the fit that lacks it. Gives the mean move in frames."""
        self.decode_held_out()
        groups = _by_microphone(self.kept)
        moved = realign(groups[False], stiffness)
        realign(groups[True])
        return moved

    def decode_held_out(self) -> None:
        """Bring the regression and each trial's `held_out` up to the latest alignment."""
        self.regression.update(with_rest(self.kept))
        self._decode(self.trials)

    def _start_from_some(self, usable: Mask | None, most_passes: int) -> None:
        """Settle an even sample of the trials, and align all of them by its regression."""
        some = Aligner(self._space, self.regression.context, self._penalty)
        # In runs of one trial from each fold.
        every = math.ceil(len(self.trials) / _MOST_UNALIGNED)
        some.trials = [t for k, t in enumerate(self.trials) if k // FOLDS % every == 0]
        some.settle(usable, most_passes)
        for trial in self.trials:
            trial.problem = None
        some._decode(self.trials)
        for _ in range(2):  # the first metric is still set on trials at an even pace
            realign(_by_microphone(self.trials)[False])

    def _decode(self, trials: Sequence[SpokenTrial]) -> None:
        outputs = self.regression.held_out(with_rest(trials), TARGETS, every=STEP)
        for trial, output in zip(trials, outputs, strict=True):
            trial.held_out = output

    def _select_features(self, usable: Mask | None) -> None:
        # A feature's tuning looks different in held vowels and in sentences, though it is the same.
        for kind in get_args(TextKind):
            aligned = [trial for trial in _of_kind(self.trials, kind) if trial.is_aligned]
            _blank_stale_features(aligned, self.regression.context)
        self.regression.fit(Training(with_rest(self.trials), False, usable, self._space))


def align_with_microphone(trials: Sequence[SpokenTrial]) -> None:
    """Their sound needs no regression to be aligned."""
    for _ in range(_FIXED_PASSES):
        realign(trials)


def align_by(outputs: Mapping[SpokenTrial, Recognised]) -> None:
    """By any model's output in each frame. A trial with a microphone stays aligned with that."""
    for trial, output in outputs.items():
        trial.held_out = output.output[::STEP]
    for _ in range(_FIXED_PASSES):
        realign(
            _by_microphone(list(outputs))[False], phones={t: o.phones for t, o in outputs.items()}
        )


def with_rest(trials: Sequence[SpokenTrial]) -> list[LabelledTrial]:
    """Labelled for the regression that aligns them, and that is also the gate's."""
    return [trial.labelled(trial.clean, trial.gate_targets) for trial in trials]


def _of_kind(trials: Sequence[SpokenTrial], kind: TextKind) -> list[SpokenTrial]:
    return [trial for trial in trials if kind_of(trial.example.trials[0].text) == kind]


def _by_microphone(trials: Sequence[SpokenTrial]) -> dict[bool, list[SpokenTrial]]:
    return {
        heard: [trial for trial in trials if (trial.example.trajectory is not None) == heard]
        for heard in (False, True)
    }


def _blank_stale_features(trials: Sequence[SpokenTrial], context: Context) -> None:
    """Flatten, in each earlier session, the features whose tuning all later ones contradict.

    An electrode can lose its neuron overnight, or find another. The old trials outnumber the new,
    so a fit would go on trusting it. Flat, it is learnt afresh from the new trials alone.
    """

    def in_speech(group: Sequence[SpokenTrial]) -> list[LabelledTrial]:
        return [trial.labelled(trial.spoken, trial.spoken) for trial in group]

    for trial in trials:
        trial.features = trial.example.features.view()
    spoken = [trial for trial in trials if trial.spoken.any()]
    values = 0
    for age in sorted({trial.example.age for trial in spoken})[1:]:
        then = [trial for trial in spoken if trial.example.age == age]
        if (values := values + sum(trial.features.size for trial in then)) > _MOST_BLANKED:
            break
        later = in_speech([trial for trial in spoken if trial.example.age < age])
        if min(len(then), len(later)) < FEWEST_TRIALS:
            continue
        if (lost := FeatureTuning(in_speech(then), context).lost_in(later)).any():
            level = mean_features(later)
            for trial in then:
                trial.features = np.where(lost, level, trial.features)
