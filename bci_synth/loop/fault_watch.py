"""Silences the voice while the signals are not those that the decoder knows, and says why.

It is part of the pipeline, so it needs no worker to be awake, and a replay repeats it exactly.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bci_synth.core.events import Alert, Event
from bci_synth.core.feature import is_binned
from bci_synth.core.model import Matrix, Single
from bci_synth.core.wording import some_names
from bci_synth.features.binned import speech_in
from bci_synth.features.extractor import FeatureExtractor
from bci_synth.features.learnt_range import (
    BLOCK_FRAMES,
    BLOCKS,
    Departure,
    LearntRange,
    RangeTest,
)
from bci_synth.features.rebaseline import learn_baseline
from bci_synth.tasks.gate import Gate
from calibration.trials import to_frames


class _Limit(NamedTuple):
    """A level, in standard deviations of the learnt range, that so many checks in a row exceed."""

    level: float
    checks: int

    def is_passed_by(self, values: Sequence[float]) -> bool:
        return len(values) >= self.checks and min(values[-self.checks :]) > self.level


# A check is made after each block. The limits lie above what healthy simulated sessions reach, and
# docs/measurements.md gives the false alarms.
_FAR = _Limit(1.9, 3)  # noise or a gain on some channels
_ODD = _Limit(1.45, 15)  # less of that, for longer
_FAR_COMMON = _Limit(10.0, 3)  # a gain on all of them
_RISEN = _Limit(3.0, 6), _Limit(1.5, 15)  # a common rise that is followed with no silence
_UNEVEN = _Limit(1.3, 6)  # with this beside it, that rise is of some channels only
_FOLLOWED_FRAMES = to_frames(5.0)  # speech may hide that for so long
_USUAL, _USUAL_COMMON, _USUAL_CHECKS = 1.3, 3.0, 3  # under these, a fault has passed
# A running mean lets the features wander with the share of speech. No detector depends on it then.
_WANDERING = 2.5
_FIRST_FRAMES = to_frames(0.4)  # of a run, which are taken for rest
_OVERNIGHT_GAIN, _MOST_CHANNELS = 2.0, 0.85  # a night changes most electrodes' contact by less
_STANDS_OUT = 4.0  # a channel that is named
_ARTIFACT_FRAMES = to_frames(1.0)  # an artifact that lasts longer may be a new level
_CLEAN_WEIGHT = 4  # a clean frame takes back so many others, so that a few cannot end an artifact
_SETTLING_FRAMES = to_frames(0.3)  # for the change to pass through the analysis window
_BASELINE_FRAMES = to_frames(3.0)
_LONGEST_WAIT_FRAMES = to_frames(12.0)  # for rest between trials
_BASELINES_KEPT = 25  # one a block, so that the oldest is from before the fault
_RECOVERY_FRAMES = to_frames(0.5)
_RELAPSE_FRAMES = to_frames(10.0)  # a fault that is back so soon had not passed
_WARN_AGAIN_FRAMES = to_frames(30.0)
_MUTED = "The voice is muted until a new baseline is learnt, which needs a few seconds of rest."
_PAUSED = "It is muted for a few seconds each time."


class FaultWatch:
    """Compares the features with the range of the latest fit.

    A fault is a level that stays far from that range, or a cause that is given to `mute`. Without a
    range there is nothing to compare with, nor to learn a new baseline for.
    """

    def __init__(self, extractor: FeatureExtractor, gate: Gate, tell: Callable[[Event], None]):
        self._extractor, self._gate, self._tell = extractor, gate, tell
        self._has_level = np.array([f.band_hz[0] > 0 or is_binned(f) for f in extractor.features])
        self._is_power = self._has_level & ~extractor.is_rate
        self._learnt: LearntRange | None = None
        self._test: RangeTest | None = None
        self._block: list[Single] = []
        self._blocks: deque[Matrix] = deque(maxlen=BLOCKS)
        self._departures: deque[Departure] = deque(maxlen=_ODD.checks)
        self._baselines: deque[Matrix] = deque(maxlen=_BASELINES_KEPT)
        self._raw: deque[Matrix] = deque(maxlen=_BASELINE_FRAMES)
        self._artifacts_at: deque[int] = deque(maxlen=2)  # where the latest ones began
        self._first: list[Matrix] = []
        self._frame = self._unclean = self._followed_until = 0
        self._muted_at: int | None = None
        self._may_pass = self._was_told = self._was_clean = False
        self._resumed_at, self._told_at = -_RELAPSE_FRAMES, -_WARN_AGAIN_FRAMES

    @property
    def is_muting(self) -> bool:
        return self._muted_at is not None

    @property
    def is_recovering(self) -> bool:
        """The features are good again, but the decoder and its gate still remember the fault."""
        return self._frame - self._resumed_at < _RECOVERY_FRAMES

    def take(self, learnt: LearntRange | None) -> None:
        self._learnt, self._test = learnt or self._learnt, None

    def step(self, features: Single, clean: bool, may_be_rest: bool) -> None:
        """Take a frame that has features."""
        self._frame += 1
        if self._was_clean and not clean:
            self._artifacts_at.append(self._frame)
        self._was_clean = clean
        self._unclean = max(self._unclean - _CLEAN_WEIGHT, 0) if clean else self._unclean + 1
        if self._learnt is None:
            return
        is_artifact = not clean and self._unclean < _ARTIFACT_FRAMES
        if self._muted_at is not None:
            self._gather(may_be_rest, self._frame - self._muted_at)
        if self._frame <= _FIRST_FRAMES:
            self._check_first_levels()
        if is_artifact or self._frame < self._gate.settling_frames:
            return
        self._block.append(features)
        if len(self._block) == BLOCK_FRAMES:
            self._blocks.append(np.mean(self._block, axis=0, dtype=float))
            self._block = []
            self._check()

    def mute(self, cause: str, may_pass: bool = False) -> None:
        """If it `may_pass`, the old baseline is kept should the features come back to it."""
        if self.is_muting:
            return
        self._may_pass = may_pass and self._frame - self._resumed_at > _RELAPSE_FRAMES
        self._was_told = self._may_pass or self._frame - self._told_at >= _WARN_AGAIN_FRAMES
        if self._was_told:
            self._told_at = self._frame
            self._tell(Alert(f"{cause} {_MUTED if self._learnt else _PAUSED}"))
        if self._learnt is None:
            self._resumed_at = self._frame + _BASELINE_FRAMES
            return
        normaliser = self._extractor.normaliser
        if self._baselines:
            normaliser.state[:] = self._baselines[0]
        normaliser.is_held = True
        self._muted_at = self._frame
        self._raw.clear()

    def _check_first_levels(self) -> None:
        """A decoder may bring its baseline along, which fits no longer if the gain has changed."""
        assert self._learnt is not None
        normaliser = self._extractor.normaliser
        self._first.append(self._extractor.raw)
        if len(self._first) < _FIRST_FRAMES:
            return
        log_powers = normaliser.log_power_above(np.median(self._first, axis=0), self._learnt.rest)
        known = self._is_power & np.isfinite(log_powers) & (self._learnt.spread > 0)
        is_brought_along = normaliser.state[0].max() > 2 * _FIRST_FRAMES  # it has counted more
        if is_brought_along and known.any():
            log_gain = sorted(log_powers[known] / 2, key=abs)[int(_MOST_CHANNELS * known.sum())]
            if abs(log_gain) > np.log(_OVERNIGHT_GAIN):
                gain = float(f"{np.exp(log_gain):.2g}")
                self.mute(
                    f"Many channels are about {gain:g} times as large as when the "
                    "decoder learnt. Check the amplifier's gain and the unit."
                )

    def _check(self) -> None:
        if not self.is_muting:
            self._baselines.append(self._extractor.normaliser.state.copy())
        if len(self._blocks) < BLOCKS:
            return
        self._departures.append(self._measure(np.sort(self._blocks, axis=0)[BLOCKS // 2]))
        lenience = 1.0 if self._gate.detects_speech else _WANDERING
        overall = [each.overall / lenience for each in self._departures]
        common = [abs(each.common) / lenience for each in self._departures]
        has_risen = _RISEN[0].is_passed_by(common) or self._frame < self._followed_until
        if self.is_muting:
            is_usual = max(overall[-_USUAL_CHECKS:]) < _USUAL and not self._unclean
            if self._may_pass and is_usual and max(common[-_USUAL_CHECKS:]) < _USUAL_COMMON:
                self._resume("The signals are as they were")
        elif (
            _FAR.is_passed_by([each.widespread / lenience for each in self._departures])
            or _ODD.is_passed_by(overall)
            or _FAR_COMMON.is_passed_by(common)
            or (_UNEVEN.is_passed_by(overall) and has_risen)
            or self._unclean >= _ARTIFACT_FRAMES + BLOCKS * BLOCK_FRAMES // 2
        ):
            self.mute(self._cause(), may_pass=True)
        elif self._gate.detects_speech and overall[-1] < _ODD.level:
            self._follow_small_change()

    def _measure(self, level: Matrix) -> Departure:
        assert self._learnt is not None
        present = self._extractor.usable & np.isfinite(self._extractor.raw)
        if self._test is None or not np.array_equal(present, self._test.present):
            per_gain = self._is_power * self._extractor.normaliser.scores_per_log_power
            self._test = RangeTest(self._learnt, present, per_gain)
            self._departures.clear()
        return self._test.departure(level)

    def _follow_small_change(self) -> None:
        """A rise of some percent is not worth a silence, but would hold a detector open."""
        normaliser, departures = self._extractor.normaliser, list(self._departures)
        if any(limit.is_passed_by([each.common for each in departures]) for limit in _RISEN):
            rise = np.mean([each.log_power for each in departures[-_USUAL_CHECKS:]])
            normaliser.amplify(rise * (self._is_power & self._extractor.usable))
            self._followed_until = self._frame + _FOLLOWED_FRAMES
            self._blocks.clear()
            self._departures.clear()

    def _gather(self, may_be_rest: bool, frames_muted: int) -> None:
        assert self._learnt is not None
        if frames_muted > _SETTLING_FRAMES and (may_be_rest or frames_muted > _LONGEST_WAIT_FRAMES):
            self._raw.append(self._extractor.raw)
        if len(self._raw) == _BASELINE_FRAMES:
            normaliser = self._extractor.normaliser
            before = normaliser.state[1].copy()
            learn_baseline(normaliser, np.array(self._raw), self._learnt, self._has_level)
            if all(map(is_binned, self._extractor.features)):
                shift = (normaliser.state[1] - before) * normaliser.scores_per_unit
                normaliser.shift(-speech_in(shift, self._learnt))
            self._gate.forget_baseline()
            self._test = None
            self._blocks.clear()
            self._baselines.clear()
            self._resume("A new baseline is learnt")

    def _resume(self, how: str) -> None:
        self._extractor.normaliser.is_held = False
        self._muted_at, self._resumed_at = None, self._frame
        self._departures.clear()
        if self._was_told:
            self._tell(Alert(f"{how}, and the voice is back."))

    def _cause(self) -> str:
        if sum(self._frame - at < _BASELINE_FRAMES for at in self._artifacts_at) > 1:
            return (
                "Artifacts come so often that they keep the voice silent. Check for movement, a "
                "loose cable or a change of gain."
            )
        departure, features = self._departures[-1], self._extractor.features
        order = np.argsort(-np.abs(departure.by_feature))
        odd = [k for k in order if abs(departure.by_feature[k]) > _STANDS_OUT]
        channels = list(dict.fromkeys(features[k].channel for k in odd))
        is_common = departure.common**2 > departure.overall**2 * len(features)
        if is_common or not 0 < len(channels) <= len(self._extractor.channels) / 2:
            way = "risen" if departure.common > 0 else "fallen"
            return (
                f"The power of many channels has {way} out of the range that the decoder learnt "
                "from. Check the amplifier's gain, the reference and the ground, and for artifacts."
            )
        return (
            f"The signals of {some_names(channels)} are far outside what the decoder learnt from. "
            "Check those channels for noise or a change of gain."
        )
