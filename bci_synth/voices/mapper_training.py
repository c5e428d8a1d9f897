"""Fitting the mapper to a corpus."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge

from bci_synth.synthesis.mapper import Mapper
from bci_synth.synthesis.mapper_inputs import LAGS, MapperInputs
from bci_synth.voices.network_training import train_by_epochs
from corpora.acoustics.analysis import MEL_COUNT, mel_cepstral_distortion
from corpora.acoustics.targets import Frames, Targets
from corpora.progress import Progress, no_progress

_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # for each frame
_HIDDEN = (128, 128, 128)
_MAX_EPOCHS, _PATIENCE, _FRAMES_PER_EPOCH = 120, 10, 30_000
# In standard deviations of a position. A noisy corpus does better with the second.
_INPUT_NOISES = (0.05, 0.3)
_LEVEL_WEIGHT = 0.4  # c0 varies far more than the other MELs, and would take over the loss
_MAX_ANCHOR_WIDTH = 0.4


def fit_linear(training: Sequence[Frames], validation: Sequence[Frames]) -> Mapper:
    """Ridge regression on the mapper's own features: the baseline, and the mapper's base."""
    inputs = _measure_inputs(training)
    features, mel = speech_frames(inputs, training)

    def fit(penalty: float) -> Mapper:
        ridge = Ridge(penalty * len(mel)).fit(features, mel)
        return _linear_mapper(inputs, np.vstack([ridge.coef_.T, ridge.intercept_]), mel)

    if not validation:
        return fit(0.1)
    return min(map(fit, _PENALTIES), key=lambda mapper: distortion_db(mapper, validation))


def mean_mapper(items: Sequence[Frames]) -> Mapper:
    """The mapper of a voice without coils: it takes no positions, and gives the mean MELs."""
    mel = np.concatenate([item.mel[item.speech] for item in items])
    weights = np.vstack([np.zeros(MEL_COUNT), mel.mean(axis=0)])
    return _linear_mapper(MapperInputs(*np.zeros((4, 0))), weights, mel)


def _linear_mapper(inputs: MapperInputs, weights: np.ndarray, mel: np.ndarray) -> Mapper:
    return Mapper(
        inputs,
        linear=weights,
        layers=(),
        anchors=np.zeros((0, len(weights) - 1)),
        anchor_widths=np.zeros(0),
        corrections=np.zeros((0, MEL_COUNT)),
        mel_low=mel.min(axis=0),
        mel_high=mel.max(axis=0),
    )


def fit_network(
    linear: Mapper,
    training: Sequence[Frames],
    validation: Sequence[Frames],
    progress: Progress = no_progress,
    noises: Sequence[float] = _INPUT_NOISES,
) -> Mapper:
    """Add a network for what `linear` misses, as far as it helps on the validation items."""
    if not validation:
        return linear
    examples = speech_frames(linear.inputs, training)
    checks = speech_frames(linear.inputs, validation)
    candidates, total = [linear], len(noises) * _MAX_EPOCHS
    for attempt, noise in enumerate(noises):
        best, best_db, best_epoch = linear, np.inf, 0
        for epoch, mapper in enumerate(islice(_epochs(linear, *examples, noise), _MAX_EPOCHS)):
            progress("Training the mapper", attempt * _MAX_EPOCHS + epoch, total)
            if (error_db := _distortion_db(mapper, *checks)) < best_db - 1e-3:
                best, best_db, best_epoch = mapper, error_db, epoch
            elif epoch - best_epoch >= _PATIENCE:
                break
        # On a small or noisy corpus, part of the network's correction is better than all of it.
        *hidden, last = best.layers
        candidates += [replace(best, layers=(*hidden, last * x)) for x in (0.25, 0.5, 0.75, 1)]
    progress("Training the mapper", total, total)
    return min(candidates, key=lambda mapper: _distortion_db(mapper, *checks))


def _epochs(
    linear: Mapper, features: np.ndarray, mel: np.ndarray, noise: float
) -> Iterator[Mapper]:
    """The mapper after each epoch of training, without end."""
    weights = np.r_[_LEVEL_WEIGHT, np.ones(MEL_COUNT - 1)]
    frames, rng = min(_FRAMES_PER_EPOCH, 4 * len(mel)), np.random.default_rng(0)

    def examples() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        while True:
            chosen = rng.integers(len(mel), size=frames)
            batch = _disturb(features[chosen], linear.inputs, noise, rng)
            yield batch, (mel[chosen] - batch @ linear.linear[:-1] - linear.linear[-1]) * weights

    for *hidden, last in train_by_epochs(examples(), _HIDDEN, penalty=0.01, batch_size=128):
        yield replace(linear, layers=(*(x.astype(float) for x in hidden), last / weights))


def anchor(mapper: Mapper, targets: Targets) -> Mapper:
    """Correct the map close to each held target, so that it gives that phoneme's MELs."""
    if not targets.phonemes:
        return mapper
    anchors = mapper.inputs.of_held(targets.positions, targets.voicing)
    distances = cdist(anchors, anchors) + np.diag(np.full(len(anchors), np.inf))
    widths = np.clip(distances.min(axis=1) / 2, 0.02, _MAX_ANCHOR_WIDTH)
    anchored = replace(mapper, anchors=anchors, anchor_widths=widths)
    unbounded = replace(mapper, mel_low=mapper.mel_low - np.inf, mel_high=mapper.mel_high + np.inf)
    missed = targets.mel - unbounded.predict(anchors)
    # The cut-off lets two phonemes with one articulation share their mean.
    corrections = np.linalg.lstsq(anchored.nearness(anchors), missed, rcond=0.05)[0]
    return replace(anchored, corrections=corrections)


def distortion_db(mapper: Mapper, items: Sequence[Frames]) -> float:
    """The mean MCD over the items' frames of speech."""
    return _distortion_db(mapper, *speech_frames(mapper.inputs, items))


def speech_frames(inputs: MapperInputs, items: Sequence[Frames]) -> tuple[np.ndarray, np.ndarray]:
    """Features and MELs. Silence is left out: the loop's gain makes silence, not the mapper."""
    features = [inputs.of_movement(item.positions, item.voicing)[item.speech] for item in items]
    return np.concatenate(features), np.concatenate([item.mel[item.speech] for item in items])


def _distortion_db(mapper: Mapper, features: np.ndarray, mel: np.ndarray) -> float:
    blocks = np.array_split(features, 1 + len(features) // 2000)  # bounds the memory
    return mel_cepstral_distortion(np.concatenate([mapper.predict(x) for x in blocks]), mel)


def _measure_inputs(items: Sequence[Frames]) -> MapperInputs:
    positions = np.concatenate([item.positions[item.speech] for item in items])
    spread = positions.std(axis=0)
    # A sensor that hardly moves holds mostly noise, which standardising must not magnify.
    scale = np.maximum(spread, max(0.5 * np.median(spread), 1e-6))
    low, high = np.percentile(positions, [0.05, 99.95], axis=0)  # without a sensor's glitches
    moves = [
        np.concatenate([x.positions[lag:] - x.positions[:-lag] for x in items]) for lag in LAGS
    ]
    reach = np.concatenate([np.nanpercentile(np.abs(moved), 99.5, axis=0) for moved in moves])
    return MapperInputs(positions.mean(axis=0), scale, np.r_[low, -reach], np.r_[high, reach])


def _disturb(
    features: np.ndarray, inputs: MapperInputs, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """Make speech look more like a decoder's output, which is noisy, often still, and can jump."""
    k = len(inputs.centre)
    slowed, jumped = rng.random((2, len(features))) < [[0.2], [0.1]]
    jumps = np.tile(features[jumped, :k] - rng.permutation(features[jumped, :k]), len(LAGS))
    reach = inputs.high[k:] / np.tile(inputs.scale, len(LAGS))
    jumps[::2, :k] = 0  # a jump that the shorter lag has already passed
    features[jumped, k:-1] = jumps.clip(-reach, reach)
    features[slowed, k:-1] *= rng.random((slowed.sum(), 1)) ** 2
    size = noise * rng.exponential(size=(len(features), 1))
    return features + size * rng.standard_normal(features.shape)
