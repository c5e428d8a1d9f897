"""A new baseline after a fault, under which rest looks as it did to the decoder."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from bci_synth.core.model import Mask, Matrix
from bci_synth.features.learnt_range import LearntRange
from bci_synth.features.normalisation import Normaliser

_SMOOTHED_FRAMES = 50
_QUIETEST = 0.15  # the quantile of the frames that is surely rest
# Of the way from rest to the mean of all frames, about half of which are speech. A lower limit
# would pick rest's own quietest moments, and a baseline that is too low opens the gate.
_NEAR_REST = 1.0
# A few seconds tell a spread no better than this, so a smaller change is taken for chance.
_CHANGED_SPREAD = 2.0


def learn_baseline(
    normaliser: Normaliser, raw: Matrix, learnt: LearntRange, is_power: Mask
) -> None:
    """Move the normaliser to these (frames, features) of raw values, which may hold some speech.

    A feature that is missing from any of them keeps its baseline.
    """
    aim, scale = normaliser.aim
    _, mean, variance = normaliser.state
    known = np.isfinite(raw).all(axis=0) & (learnt.rest_spread > 0) & (scale > 0)
    raw, per_score = raw[:, known], np.sqrt(variance[known]) / scale[known]
    rest, is_power = learnt.rest[known], is_power[known]
    # The spread of a root grows with its level.
    was_resting = mean[known] + (rest - aim[known]) * per_score
    is_root = normaliser.is_root[known] & (was_resting > 0)
    per_score[is_root] *= raw.mean(axis=0)[is_root] / was_resting[is_root]
    toward_speech = (learnt.mean[known] - rest) * is_power
    resting = raw[_quiet_frames(raw / np.maximum(per_score, 1e-12), toward_speech)]
    # A potential has no level of its own, so all that a gain changes is its spread.
    level = np.where(is_power, resting.mean(axis=0), 0.0)
    is_root &= level > 0
    per_score[is_root] *= level[is_root] / raw.mean(axis=0)[is_root]
    found = np.sqrt(np.mean((resting - level) ** 2, axis=0)) / learnt.rest_spread[known]
    is_changed = (found > _CHANGED_SPREAD * per_score) | (found < per_score / _CHANGED_SPREAD)
    per_score = np.where(is_changed & (found > 0), found, per_score)
    mean[known] = level - (rest - aim[known]) * per_score
    variance[known] = (per_score * scale[known]) ** 2


def _quiet_frames(scores: Matrix, toward_speech: Matrix) -> Mask:
    speech = scores @ toward_speech / max(float(toward_speech @ toward_speech), 1e-12)
    speech = uniform_filter1d(speech, _SMOOTHED_FRAMES)
    return speech <= np.quantile(speech, _QUIETEST) + _NEAR_REST
