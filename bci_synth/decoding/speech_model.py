"""From aligned trials to the fit that speaks: its filter, its size, its pitch and its gate."""

from dataclasses import replace

import numpy as np
from scipy import stats

from bci_synth.core.model import Fit, Matrix, SpeechFit
from bci_synth.decoding.detector import CLOSES, OPENS
from bci_synth.decoding.kalman import kalman_model
from bci_synth.decoding.linear import LinearModel
from bci_synth.decoding.projection import Projection, whiten_rows
from bci_synth.decoding.ridge import ridge_model
from bci_synth.decoding.speech_alignment import SpeechAlignment
from bci_synth.decoding.spoken_trial import SpokenTrial
from bci_synth.decoding.sums import FOLDS
from calibration.alignment import STEP, Likeness
from calibration.trials import FRAME_RATE_HZ

_MOST_TESTED = 100  # trials, whose held-out output sets the filter and the gate
_LARGEST_BOOST = 2.0
_GATE_KEPT = 0.4  # of the gate's level, from one frame to the next
_REST_OPENS, _REST_CLOSES = 0.998, 0.97  # the quantiles of rest that the gate's levels lie above
_LOWEST_OPENS, _LOWEST_CLOSES = 0.3, 0.2  # where rest is 0 and speech is 1
_PITCH_LEVEL = 0.01


def speech_fit(alignment: SpeechAlignment) -> Fit:
    """The decoder for all trials that were kept."""
    alignment.finish()
    kept, settings = alignment.kept, alignment.settings
    # To a normalisation that has only seen rest, rest looks like average speech.
    if len(later := [trial for trial in kept if not trial.is_early]) >= 2:
        kept = later
    tested = kept[-_MOST_TESTED:]
    by_fold = [alignment.weights(fold) for fold in range(FOLDS)]
    held_out = [
        (alignment.inputs(t.example.features, 1) @ by_fold[t.fold]).astype(float) for t in tested
    ]
    shaper = _shaper(alignment, tested, [rows[:, :-1] for rows in held_out])
    outputs = [shaper.predict(rows[:, :-1])[::STEP] for rows in held_out]
    has_pitch = _pitch_is_decoded(alignment, tested, outputs)
    if not has_pitch:
        shaper.readout[:, alignment.space.pitch] = shaper.mean[alignment.space.pitch] = 0
        for rows in outputs:
            rows[:, alignment.space.pitch] = 0

    weights = alignment.weights().astype(float)
    gate = _gate(alignment, tested, [rows[:, -1:] for rows in held_out])
    at_rest = [t.example.features[::STEP][alignment.at_rest(t)] for t in kept]
    clean = np.concatenate([trial.clean for trial in tested])
    aligned = np.concatenate([trial.aligned for trial in tested])
    speech = SpeechFit(
        Likeness.fit(np.concatenate(outputs)[clean], aligned[clean]),
        np.sum([rows.sum(axis=0, dtype=float) for rows in at_rest], axis=0)
        / max(sum(map(len, at_rest)), 1),
        alignment.trials[-1].example.baseline,
        has_pitch,
    )
    return Fit(
        settings.model,
        _on_features(alignment, shaper, weights[:, :-1]),
        _on_features(alignment, gate, weights[:, -1:]),
        (),
        np.zeros((0, len(shaper.mean))),
        alignment.penalty,
        speech=speech,
    )


def _shaper(
    alignment: SpeechAlignment, trials: list[SpokenTrial], held_out: list[Matrix]
) -> LinearModel:
    """From the regression's output to the decoder's."""
    truths = [
        np.repeat(t.targets, STEP, axis=0)[: len(x)] for t, x in zip(trials, held_out, strict=True)
    ]
    truths = [(y + np.r_[y[1:], y[-1:]]) / 2 for y in truths]
    x, y = np.concatenate(held_out), np.concatenate(truths)
    whitening, colouring = whiten_rows(y)
    agreement = whitening.T @ (x - x.mean(axis=0)).T @ (y - y.mean(axis=0)) @ whitening / len(y)
    gain, directions = np.linalg.eigh((agreement + agreement.T) / 2)
    encoder = whitening @ directions
    weights = encoder / np.maximum(gain, 1e-3)
    pairs = [
        ((rows - x.mean(axis=0)) @ weights, (true - y.mean(axis=0)) @ encoder)
        for rows, true in zip(held_out, truths, strict=True)
    ]
    noise = np.concatenate([estimate - true for estimate, true in pairs]).var(axis=0) + 1e-6
    projection = Projection(
        x.mean(axis=0), weights, y.mean(axis=0), encoder, directions.T @ colouring, noise,
        alignment.penalty, False, tuple(pairs[-30:]),
    )  # fmt: skip
    memory_frames = alignment.settings.memory_s * FRAME_RATE_HZ
    if alignment.settings.model == "kalman":
        model = kalman_model(projection, memory_frames or np.inf, 1, unshrink=False)
    else:
        model = ridge_model(projection, memory_frames, unshrink=False)
    # Least squares shrinks speech to a mumble. Give each coordinate its variance back.
    boost = y.std(axis=0) / (model.predict(x).std(axis=0) + 1e-12)
    return replace(model, readout=model.readout * np.minimum(boost, _LARGEST_BOOST))


def _pitch_is_decoded(
    alignment: SpeechAlignment, trials: list[SpokenTrial], outputs: list[Matrix]
) -> bool:
    """Whether, in voiced rows, the held-out pitch goes with its target in trial after trial."""
    space, products = alignment.space, []
    for trial, output in zip(trials, outputs, strict=True):
        targets = trial.targets
        if (voiced := targets[:, space.voicing] > 0.5).sum() > 2:
            x, y = output[voiced, space.pitch], targets[voiced, space.pitch]
            products.append(np.mean((x - x.mean()) * (y - y.mean())))
    if len(products) < 3 or np.ptp(products) == 0:
        return False
    # Aligning by the output makes the two alike by itself, so from text the bar is higher.
    level = _PITCH_LEVEL if trials[0].example.trajectory is not None else _PITCH_LEVEL**3
    return bool(stats.ttest_1samp(products, 0, alternative="greater").pvalue < level)


def _gate(
    alignment: SpeechAlignment, trials: list[SpokenTrial], held_out: list[Matrix]
) -> LinearModel:
    """Smoothed, and scaled so that the detector's two levels lie above nearly all rest."""
    one = np.ones((1, 1))
    smoother = LinearModel(
        (1 - _GATE_KEPT) * one, np.zeros(1), _GATE_KEPT * one, one, np.zeros(1), one
    )
    rest = []
    for trial, rows in zip(trials, held_out, strict=True):
        # Rest before the cue is rest whatever the alignment, which favours rows that look like it.
        silent = alignment.at_rest(trial)
        rest.append(
            (smoother.predict(rows)[::STEP, 0], silent, np.arange(len(silent)) < trial.first)
        )
    levels, silent, before_cue = (np.concatenate(part) for part in zip(*rest, strict=True))
    sure = silent & before_cue
    at_rest = levels[sure if sure.sum() >= 500 else silent]
    closes, opens = np.quantile(at_rest, [_REST_CLOSES, _REST_OPENS]) if len(at_rest) else (0, 0)
    closes = max(closes, _LOWEST_CLOSES)
    opens = max(opens, closes + 0.01, _LOWEST_OPENS)
    scale = (OPENS - CLOSES) / (opens - closes)
    return replace(smoother, readout=scale * one, mean=np.array([CLOSES - scale * closes]))


def _on_features(alignment: SpeechAlignment, model: LinearModel, weights: Matrix) -> LinearModel:
    """`model` after the regression `weights`, as one model on every feature's windows."""
    count = alignment.trials[0].example.features.shape[1]
    places = alignment.columns + count * np.arange(alignment.settings.lags + 1)[:, None]
    joined = np.zeros((count * len(places), len(model.offset)))
    joined[places.ravel()] = weights[:-1] @ model.weights
    return replace(model, weights=joined, offset=model.offset + weights[-1] @ model.weights)
