"""The switching Kalman decoder: it averages while the state holds, and lets go when it changes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from typing_extensions import override

from bci_synth.core.model import Mask, Matrix, Model
from bci_synth.decoding.decoder import Fitted
from bci_synth.decoding.decoders.switching_filter import AGES, FRESH, SwitchingModel
from bci_synth.decoding.linear.decoder import LinearDecoder
from bci_synth.decoding.linear.projection import Projection, fit_projection, whiten_rows
from bci_synth.decoding.linear.sums import TrainingSet
from bci_synth.settings import DecoderSettings

# By age: fresh, settled, held. The longer a sound has lasted, the longer it is expected to last.
_JUMPS = (0.01, 0.03, 0.002)
_AGEING = (0.1, 0.01, 0.0)
# Where a change leads: to a learnt target, half-way between two of them, or anywhere.
_DESTINATIONS = (0.68, 0.24, 0.08)
_NEIGHBOURS = 7  # of each target, that it has half-way points with
_WANDER_FRAMES = 80
_GLIDE_FRAMES = 300
_LEAST_WANDER = 0.01
_LONGEST_BLOCK = 15
_SLOW_FRAMES = 25  # a slow feature gives one independent value in this many
_SMOOTH = 0.3  # white noise changes as much in one frame as in four; a ramp, a sixteenth of that


class _Group(NamedTuple):
    """The estimates of the quick features, or of the slow ones. The arrays are by direction."""

    projection: Projection
    gain: Matrix
    noise: Matrix  # the variance of one frame, were frames independent
    wander: Matrix  # the variance of the error that a trial does not average out
    is_slow: bool


def fit_switching(
    training: TrainingSet, settings: DecoderSettings, usable: Mask | None = None
) -> tuple[SwitchingModel, float]:
    """The model and its penalty, from a training set whose rows are frames."""
    groups = _fit_groups(training, settings, usable)
    gain, noise, wander = (
        np.concatenate(part) for part in zip(*(group[1:4] for group in groups), strict=True)
    )
    projections = [group.projection for group in groups]
    _, colouring = whiten_rows(np.concatenate([trial.y for trial in training.trials]))
    targets, priors = _sources(training, projections[0].target_mean)
    anywhere = np.arange(len(targets)) == len(targets) - 1
    readout = np.zeros((AGES, len(noise), targets.shape[1]))
    readout[FRESH, : len(groups[0].noise)] = _readout(groups[:1], colouring)
    readout[FRESH + 1 :] = _readout(groups, colouring)
    model = SwitchingModel(
        weights=np.hstack([p.weights for p in projections]),
        offset=np.concatenate([-p.feature_mean @ p.weights for p in projections]),
        noise=noise,
        slow=np.concatenate([np.full(len(g.noise), float(g.is_slow)) for g in groups]),
        centres=gain * np.hstack([(targets - p.target_mean) @ p.encoder for p in projections]),
        spreads=wander + np.outer(anywhere, gain**2),
        persistence=np.exp(-1 / np.where(anywhere, _GLIDE_FRAMES, _WANDER_FRAMES)),
        priors=priors,
        jumps=np.array(_JUMPS),
        ageing=np.array(_AGEING),
        targets=targets,
        readout=readout,
        metric=projections[0].encoder / np.sqrt(projections[0].noise),
    )
    return model, projections[0].penalty


def slow_inputs(training: TrainingSet, lags: int) -> NDArray[np.bool_]:
    """Earlier frames, and features that change far less in one frame than in four."""
    inputs = training.trials[0].x.shape[1]
    near, far = np.zeros((2, inputs))
    for trial in training.trials:
        x = trial.x[:100]
        near += np.sum((x[4:] - x[3:-1]) ** 2, axis=0)
        far += np.sum((x[4:] - x[:-4]) ** 2, axis=0)
    return (near < _SMOOTH * far) | (np.arange(inputs) >= inputs // (lags + 1))


def _fit_groups(
    training: TrainingSet, settings: DecoderSettings, usable: Mask | None
) -> list[_Group]:
    frames = np.median([len(trial.x) for trial in training.trials])
    blocks = TrainingSet(int(np.clip(frames // 3, 2, _LONGEST_BLOCK)), training.steady)
    for trial in training.trials:
        blocks.add(trial.label, trial.x, trial.y)
    live = np.ptp(blocks.rows()[0], axis=0) > 0
    if usable is not None:
        live &= usable
    slow = live & slow_inputs(training, settings.lags)
    # With no quick feature, the slow ones are all that can tell of a change.
    masks = [live & ~slow, slow] if 0 < slow.sum() < live.sum() else [live]
    return [
        _measure(fit_projection(blocks, settings.penalty, mask, blocks.steady), blocks.block, k > 0)
        for k, mask in enumerate(masks)
    ]


def _measure(projection: Projection, block: int, is_slow: bool) -> _Group:
    """Split the error on held-out trials into what passes within a block and what stays."""
    estimates, truth = (np.concatenate(part) for part in zip(*projection.held_out, strict=True))
    gain = np.clip(np.sum(estimates * truth, axis=0) / (np.sum(truth**2, axis=0) + 1e-12), 0, 1)
    errors = [rows - gain * true for rows, true in projection.held_out]
    whole = np.mean(np.concatenate(errors) ** 2, axis=0) + 1e-9
    steps = np.concatenate([np.diff(rows, axis=0) for rows in errors])
    passing = np.minimum(np.mean(steps**2, axis=0) / 2 + 1e-9, whole) if len(steps) > 10 else whole
    wander = np.maximum(whole - passing, _LEAST_WANDER * whole)
    # From block means, not from frames, so that correlated frames count for less. A slow feature's
    # noise outlasts a block, so there the steps would understate it.
    noise = _SLOW_FRAMES * whole if is_slow else block * passing
    scale = projection.noise / whole  # the final fit has learnt from more than each fold's
    return _Group(projection, gain, noise * scale, wander * scale, is_slow)


def _sources(training: TrainingSet, mean: Matrix) -> tuple[Matrix, Matrix]:
    """Their targets, with the mean last for "anywhere", and the chance of a change to each."""
    labels = sorted({trial.label for trial in training.trials})
    if not training.steady or len(labels) < 2:
        return mean[None], np.ones(1)
    # The median, because in a sequence a sound's first and last frames glide.
    learnt = np.array(
        [
            np.median(np.concatenate([t.y for t in training.trials if t.label == label]), axis=0)
            for label in labels
        ]
    )
    places = learnt / np.maximum(learnt.std(axis=0), 1e-9)
    nearest = np.argsort(cdist(places, places), axis=1)[:, 1 : 1 + _NEIGHBOURS]
    pairs = sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest) for b in row})
    kinds = learnt, learnt[np.array(pairs)].mean(axis=1), mean[None]
    priors = [
        np.full(len(k), share / len(k)) for k, share in zip(kinds, _DESTINATIONS, strict=True)
    ]
    return np.vstack(kinds), np.concatenate(priors)


def _readout(groups: list[_Group], colouring: Matrix) -> Matrix:
    """(directions, coordinates): the least-squares target, given these groups' states."""
    seen = np.hstack([colouring @ group.projection.encoder * group.gain for group in groups])
    wander = np.concatenate([group.wander for group in groups])
    return np.linalg.solve(seen.T @ seen + np.diag(wander), seen.T) @ colouring


class Switching(LinearDecoder):
    needs_held_targets = True  # its modes are the phonemes' targets

    @staticmethod
    @override
    def load(arrays: Mapping[str, Matrix]) -> Model:
        return SwitchingModel.from_arrays(arrays)

    @override
    def fit_rows(self, training: TrainingSet, usable: Mask | None) -> Fitted:
        return Fitted(*fit_switching(training, self.settings, usable))

    @override
    def warm_up(self) -> None:
        training, inputs = TrainingSet(), np.random.default_rng(0).random((2, 20, 1), np.float32)
        for label, rows in enumerate(inputs):
            training.add(str(label), rows, np.full((len(rows), 1), float(label)))
        fit_switching(training, DecoderSettings())[0].stream().step(inputs[0, 0])


DECODER = Switching
