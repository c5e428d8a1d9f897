"""From aligned trials to the fit that speaks: its filter, its size, its pitch and its gate."""

from dataclasses import replace

import numpy as np
from scipy import stats

from bci_synth.core.model import Fit, Matrix, SpeechFit
from bci_synth.decoding.decoders.kalman import kalman_model
from bci_synth.decoding.decoders.ridge import ridge_model
from bci_synth.decoding.linear.model import LinearModel
from bci_synth.decoding.linear.moving_regression import SpeechRegression
from bci_synth.decoding.linear.projection import Projection, whiten_rows
from bci_synth.decoding.linear.sums import FOLDS
from bci_synth.decoding.output.detector import CLOSES, OPENS
from bci_synth.decoding.targets import TargetSpace
from bci_synth.tasks.speech.aligner import SpeechAlignment
from bci_synth.tasks.speech.spoken_trial import Rows, SpokenTrial
from calibration.alignment import STEP, Likeness
from calibration.trials import FRAME_RATE_HZ

_MOST_TESTED = 100  # trials, whose held-out output sets the filter and the gate
_SOUND, _GATE = slice(-1), slice(-1, None)  # of a regression's outputs
_REST_ROWS_APART = 24
_LARGEST_BOOST = 2.0
_PITCH_KEPT = 0.8  # of the pitch, from one frame to the next
_GATE_KEPT = 0.4  # of the gate's level, from one frame to the next
_REST_OPENS, _REST_CLOSES = 0.998, 0.97  # the quantiles of rest that the gate's levels lie above
_UNSEEN_REST_ROWS = 250  # with so little rest, the distance to the opening level is doubled
_LOWEST_OPENS, _LOWEST_CLOSES = 0.3, 0.2  # where rest is 0 and speech is 1
_PITCH_LEVEL = 0.01


def speech_fit(alignment: SpeechAlignment) -> Fit:
    """The decoder for all trials that were kept."""
    kept, space = alignment.kept, alignment.space
    of_gate = alignment.regression
    of_gate.update(kept)
    of_sound = SpeechRegression(alignment.settings, space, _rows_of_speech)
    of_sound.fit(kept, alignment.usable)
    # To a normalisation that has only seen rest, rest looks like average speech.
    if len(later := [trial for trial in kept if not trial.is_early]) >= 2:
        kept = later
    tested = kept[-_MOST_TESTED:]
    held_out = _held_out(of_sound, tested, _SOUND)
    shaper = _shaper(alignment, tested, held_out)
    outputs = [shaper.predict(rows)[::STEP] for rows in held_out]
    has_pitch = _pitch_is_decoded(space, tested, outputs)
    if not has_pitch:
        shaper.readout[:, space.pitch] = shaper.mean[space.pitch] = 0
        for rows in outputs:
            rows[:, space.pitch] = 0

    gate = _gate(tested, _held_out(of_gate, tested, _GATE))
    latest = [trial for trial in kept if trial.example.age == kept[-1].example.age]
    at_rest = [t.features[::STEP][t.at_rest] for t in (latest if len(latest) > 1 else kept)]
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
        alignment.settings.model,
        _on_features(alignment, _with_steady_pitch(shaper, space.pitch), of_sound, _SOUND),
        _on_features(alignment, gate, of_gate, _GATE),
        (),
        np.zeros((0, len(shaper.mean))),
        of_sound.penalty,
        speech=speech,
    )


def _rows_of_speech(trial: SpokenTrial) -> Rows:
    """The gate silences the rest, so a fit to that would only cost the speech its precision."""
    token = trial.clean & (np.arange(len(trial.clean)) % _REST_ROWS_APART == 0)
    return np.flatnonzero(trial.spoken | token)


def _held_out(regression: SpeechRegression, trials: list[SpokenTrial], part: slice) -> list[Matrix]:
    """Each trial's outputs in every frame, from the fit that lacks it."""
    weights = [regression.weights(fold)[:, part] for fold in range(FOLDS)]
    return [(regression.inputs(t.features) @ weights[t.fold]).astype(float) for t in trials]


def _shaper(
    alignment: SpeechAlignment, trials: list[SpokenTrial], whole: list[Matrix]
) -> LinearModel:
    """From the regression's output to the decoder's."""
    held_out, truths = [], []
    for trial, rows in zip(trials, whole, strict=True):
        spoken = np.flatnonzero(trial.spoken)
        span = slice(STEP * spoken[0], STEP * (spoken[-1] + 1)) if len(spoken) else slice(None)
        true = np.repeat(trial.targets, STEP, axis=0)[: len(rows)]
        held_out.append(rows[span])
        truths.append((true + np.r_[true[1:], true[-1:]])[span] / 2)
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
        alignment.regression.penalty, False, tuple(pairs[-30:]),
    )  # fmt: skip
    memory_frames = alignment.settings.memory_s * FRAME_RATE_HZ
    if alignment.settings.model == "kalman":
        model = kalman_model(projection, memory_frames or np.inf, 1, unshrink=False)
    else:
        model = ridge_model(projection, memory_frames, unshrink=False)
    # Least squares shrinks speech to a mumble, but to undo all of that turns the noise up too.
    boost = np.sqrt(y.std(axis=0) / (model.predict(x).std(axis=0) + 1e-12))
    return replace(model, readout=model.readout * np.minimum(boost, _LARGEST_BOOST))


def _with_steady_pitch(model: LinearModel, pitch: int) -> LinearModel:
    """With one more state, which smooths the pitch: no larynx jitters as an estimate does."""
    into = (1 - _PITCH_KEPT) * model.readout[:, [pitch]]
    readout = np.pad(model.readout, ((0, 1), (0, 0)))
    readout[:, pitch] = np.r_[np.zeros(len(into)), 1]
    transition = np.block(
        [[model.transition, model.transition @ into], [np.zeros(len(into)), _PITCH_KEPT]]
    )
    return replace(
        model,
        weights=np.hstack([model.weights, model.weights @ into]),
        offset=np.r_[model.offset, model.offset @ into],
        transition=transition,
        readout=readout,
    )


def _pitch_is_decoded(space: TargetSpace, trials: list[SpokenTrial], outputs: list[Matrix]) -> bool:
    """Whether, in voiced rows, the held-out pitch goes with its target in trial after trial."""
    products = []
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


def _gate(trials: list[SpokenTrial], held_out: list[Matrix]) -> LinearModel:
    """Smoothed, and scaled so that the detector's two levels lie above nearly all rest."""
    one = np.ones((1, 1))
    smoother = LinearModel(
        (1 - _GATE_KEPT) * one, np.zeros(1), _GATE_KEPT * one, one, np.zeros(1), one
    )
    rest = []
    for trial, rows in zip(trials, held_out, strict=True):
        # Rest before the cue is rest whatever the alignment, which favours rows that look like it.
        silent = trial.at_rest
        rest.append(
            (smoother.predict(rows)[::STEP, 0], silent, np.arange(len(silent)) < trial.first)
        )
    levels, silent, before_cue = (np.concatenate(part) for part in zip(*rest, strict=True))
    sure = silent & before_cue
    closes, opens = _levels_above(levels[sure if sure.sum() >= 500 else silent])
    scale = (OPENS - CLOSES) / (opens - closes)
    return replace(smoother, readout=scale * one, mean=np.array([CLOSES - scale * closes]))


def _levels_above(rest: Matrix) -> tuple[float, float]:
    """Where the gate closes and opens. A short rest has not yet shown how high rest can go."""
    if not len(rest):
        return _LOWEST_CLOSES, _LOWEST_OPENS
    usual, closes, opens = np.quantile(rest, [0.5, _REST_CLOSES, _REST_OPENS])
    opens += (opens - usual) * min(_UNSEEN_REST_ROWS / len(rest), 1)
    closes = max(closes, _LOWEST_CLOSES)
    return closes, max(opens, closes + 0.01, _LOWEST_OPENS)


def _on_features(
    alignment: SpeechAlignment, model: LinearModel, regression: SpeechRegression, part: slice
) -> LinearModel:
    """`model` after that `part` of a regression, as one model on every feature's windows."""
    weights = regression.weights()[:, part].astype(float)
    count = alignment.trials[0].example.features.shape[1]
    places = regression.columns + count * np.arange(alignment.settings.lags + 1)[:, None]
    joined = np.zeros((count * len(places), len(model.offset)))
    joined[places.ravel()] = weights[:-1] @ model.weights
    return replace(model, weights=joined, offset=model.offset + weights[-1] @ model.weights)
